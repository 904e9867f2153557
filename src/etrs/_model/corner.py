"""A point where more cuts meet than any one face holds."""

import numpy as np

from .._problem.nearest import FORGIVEN, PLAY, nearest
from .._vectors.short import Vector, norm
from .model import Model, Point, Rows


def leave_corner(model: Model, y: Vector) -> Point | tuple[Vector, Rows]:
    """y as a KKT point if it is one; or else a step down from it, and the cuts that bind there.

    Projecting the gradient on the cone of all the normals there gives one or the other.
    """
    length, down = norm(y), model.g - model.H @ y
    room = model.c - model.B @ y
    active = np.flatnonzero(room <= 4 * FORGIVEN * model.reach * (length + model.beside))
    normals = model.B[active]
    if length >= model.radius * (1 - FORGIVEN):
        normals = np.vstack((normals, y / length))
    back, used, _ = nearest(normals, -normals @ down, norm(down))
    used.sort()
    d, rows = down + back, tuple(int(active[i]) for i in used if i < len(active))
    weights = np.maximum(np.linalg.lstsq(normals[used].T, down)[0], 0.0)
    rounding = FORGIVEN * (norm(down) + norm(model.g)) + PLAY * model.reach * weights.sum()
    if norm(d) <= rounding or not (square := float(d @ d)):
        mu = float(weights[-1] / length) if len(used) > len(rows) else 0.0
        return model.point(y, mu, rows, 2 * weights[: len(rows)], model.face(rows).held(mu))
    rates, curvature, along = model.B @ d, float(d @ model.H @ d), float(y @ d)
    rates[active] = 0.0
    to_cuts = np.divide(room, rates, out=np.full(len(room), np.inf), where=rates > 0)
    spare = max(model.radius**2 - length**2, 0.0)
    to_sphere = (np.sqrt(along**2 + square * spare) - along) / square
    # Half the way, so that no further cut binds.
    step = min(to_cuts.min() / 2, to_sphere / 2, square / curvature if curvature > 0 else np.inf)
    return y + step * d, rows
