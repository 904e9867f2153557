"""Walk downhill over the faces to a KKT point: a primal active-set method.

Each step goes to a minimiser of the current face if that is feasible, and otherwise as far as the
cuts allow. On a convex model the result is the global minimiser.
"""

import collections

import numpy as np

from .._linalg.short import EPS, Vector, norm
from .ball import Stationary
from .corner import leave_corner
from .model import CutSet, Face, Model, Point
from .proximal import proximal_step

# Proximal steps on one face. They converge slowly only where the objective is nearly level.
_PROXIMAL_STEPS = 200
# A face that is met this often has been reached by rounding alone.
_VISITS = 4
# A proximal step over all the cuts costs about as much as this many faces (empirical).
_FACES_PER_PROXIMAL_STEP = 12


def descend(model: Model, y: Vector, active: CutSet = ()) -> Point:
    """A KKT point that is no higher than the feasible y, at which `active` hold as equations."""
    visits: collections.Counter[CutSet] = collections.Counter()
    mu = 0.0
    for step in range(1, 20 * (len(model.c) + 1)):  # rounding could make it cycle
        if step % _FACES_PER_PROXIMAL_STEP == 0:
            y, active = proximal_step(model, y, mu) or (y, active)
        face = model.face(active)
        (y, mu), blocking = _descend_on(model, face, y)
        if blocking is not None:
            active = (*face.active, blocking)
            continue
        if exchanged := _better_conditioned(model, face, y):
            active = exchanged
            continue
        lam = face.multipliers(y, mu)
        if not (lam < 0).any():
            break
        visits[face.active] += 1
        if visits[face.active] == 1:
            lengths = np.linalg.norm(model.B[list(face.active)], axis=1)
            active = tuple(np.delete(face.active, np.argmin(lam * lengths)).tolist())
            continue
        # More cuts meet here than the face holds, and dropping one at a time has gone in a circle.
        corner = leave_corner(model, y)
        if isinstance(corner, Point):
            return corner
        if visits[face.active] > _VISITS:
            break
        y, active = corner
    face = model.face(active)
    lam = np.maximum(face.multipliers(y, mu), 0.0)
    return model.point(y, mu, face.active, lam, face.fixed_directions(mu))


def descend_towards(model: Model, y: Vector, hint: Vector) -> Point:
    """Descend from the last feasible point on the way from the feasible y to any other point."""
    goal = hint * (model.radius / max(norm(hint), model.radius))
    return descend(model, _advance(model, model.free, y, goal)[0])


def _advance(model: Model, face: Face, y: Vector, goal: Vector) -> tuple[Vector, int | None]:
    """Go from y towards a goal on the face. Returns the end, and the cut that stopped it if any."""
    if len(face.active) == len(model.c):
        return goal, None
    beyond = np.flatnonzero(model.violations(goal, face.active) > 0)
    if len(beyond):
        B, c = model.B[beyond], model.c[beyond]
        room = np.maximum(c - B @ y, 0.0)
        shares = room / (room + (B @ goal - c))
        for i in np.argsort(shares, kind="stable"):
            if face.varies(beyond[i]):
                return y + shares[i] * (goal - y), int(beyond[i])
    return goal, None


def _better_conditioned(model: Model, face: Face, y: Vector) -> CutSet:
    """Other active cuts for the same face, if its own are so near dependent that y exceeds a cut.

    An exchange multiplies the volume of the active normals by the coefficient, so it cannot cycle.
    """
    if len(face.active) < 2 or not (violated := model.most_violated(y, face.active)):
        return ()
    coefficients = np.abs(face.coefficients(violated[0]))
    if coefficients.max() <= 2:
        return ()
    return (*np.delete(face.active, np.argmax(coefficients)).tolist(), violated[0])


def _descend_on(model: Model, face: Face, y: Vector) -> tuple[Stationary, int | None]:
    """Go down on the face, to a stationary point of it or to the cut that is in the way."""
    goal, mu = face.minimiser
    end, blocking = _advance(model, face, y, goal)
    if blocking is None or face.convex:
        return Stationary(end, mu), blocking
    value, tol, local = model.value(y), model.value_tol(y), face.local_minimiser
    reachable = local is not None and _advance(model, face, y, local.y)[1] is None
    if local is not None and reachable and model.value(local.y) <= value + tol:
        return local, None
    if model.value(end) < value - tol:
        return Stationary(end, mu), blocking
    # The straight way leads over a ridge. The next face may still hold a lower point.
    beyond = model.face((*face.active, blocking))
    for point in () if beyond.empty else (beyond.minimiser, beyond.local_minimiser):
        if point and model.meets(point.y, beyond.active) and model.value(point.y) < value - tol:
            return point, blocking
    # Adding -θ₁·‖z - y‖² makes the face convex, so the way to that minimiser is downhill.
    for _ in range(_PROXIMAL_STEPS):
        goal, mu = face.modified_minimiser(-face.lowest, face.g - face.lowest * (y @ face.N))
        moved = norm(goal - y)
        y, blocking = _advance(model, face, y, goal)
        if blocking is not None or moved <= 8 * EPS * norm(y):
            break
    return Stationary(y, mu), blocking
