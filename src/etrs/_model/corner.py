"""A degenerate vertex: a point where more cuts meet than any one face holds."""

import numpy as np

from .._constraints.nearest import CONFLICT_TOL, ROW_TOL, nearest
from .._linalg.short import Vector, norm
from .model import CutSet, Model, Point


def leave_corner(model: Model, y: Vector) -> Point | tuple[Vector, CutSet]:
    """y as a KKT point if it is one; or else a step down from it, and the cuts active there.

    The steepest descent direction is the sum of its projections on the cone of the normals at y and
    on the cone of feasible directions (Moreau). The first gives multipliers, and the second a step.
    """
    length, steepest = norm(y), model.g - model.H @ y
    room = model.c - model.B @ y
    meeting = np.flatnonzero(
        room <= 4 * CONFLICT_TOL * model.row_norm * (length + model.offset_length)
    )
    normals = model.B[meeting]
    if length >= model.radius * (1 - CONFLICT_TOL):
        normals = np.vstack((normals, y / length))
    correction, used, _ = nearest(normals, -normals @ steepest, norm(steepest))
    used.sort()
    d, active = steepest + correction, tuple(int(meeting[i]) for i in used if i < len(meeting))
    weights = np.maximum(np.linalg.lstsq(normals[used].T, steepest, rcond=None)[0], 0.0)
    rounding = (
        CONFLICT_TOL * (norm(steepest) + norm(model.g)) + ROW_TOL * model.row_norm * weights.sum()
    )
    if norm(d) <= rounding or not (square := float(d @ d)):
        mu = float(weights[-1] / length) if len(used) > len(active) else 0.0
        fixed = model.face(active).fixed_directions(mu)
        return model.point(y, mu, active, 2 * weights[: len(active)], fixed)
    rates, curvature, outward = model.B @ d, float(d @ model.H @ d), float(y @ d)
    rates[meeting] = 0.0
    to_cuts = np.divide(room, rates, out=np.full(len(room), np.inf), where=rates > 0)
    spare = max(model.radius**2 - length**2, 0.0)
    to_sphere = (np.sqrt(outward**2 + square * spare) - outward) / square
    # Half the way, so that no further cut becomes active.
    step = min(to_cuts.min() / 2, to_sphere / 2, square / curvature if curvature > 0 else np.inf)
    return y + step * d, active
