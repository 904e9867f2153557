"""Walk downhill over the faces to a KKT point: a primal active-set method.

Each step goes to a minimiser of the current face if that is feasible, and otherwise as far as the
cuts allow. On a convex model the result is the global minimiser.
"""

import numpy as np

from .._vectors.short import EPS, Vector, norm
from .ball import Stationary
from .corner import leave_corner
from .leap import leap
from .model import Face, Model, Point, Rows

# Proximal steps on one face. They converge slowly only where the objective is nearly level.
_PROXIMAL_STEPS = 200
# A face that is met this often has been reached by rounding alone.
_VISITS = 4
# With this many cuts, a leap is tried whenever the faces since the last have cost about as much as
# one does (empirical).
_MANY = 30
_WALK, _WALK_PER_ROW = 8, 0.03


def descend(model: Model, y: Vector, rows: Rows = ()) -> Point:
    """A KKT point that is no higher than the feasible y, at which `rows` hold as equations."""
    visits: dict[Rows, int] = {}
    mu, walked = 0.0, 0
    for _ in range(20 * (len(model.c) + 1)):
        walked += 1
        if walked > _WALK + len(rows) * _WALK_PER_ROW and len(model.c) > _MANY:
            (y, rows), walked = leap(model, y, mu) or (y, rows), 0
        face = model.face(rows)
        (y, mu), blocking = _cross(model, face, y)
        if blocking is not None:
            rows = (*face.rows, blocking)
            continue
        if better := _exchanged(model, face, y):
            rows = better
            continue
        lam = face.multipliers(y, mu)
        negative = np.flatnonzero(lam < 0)
        if not len(negative):
            return model.point(y, mu, face.rows, lam, face.held(mu))
        visits[face.rows] = visits.get(face.rows, 0) + 1
        if visits[face.rows] == 1:
            lengths = np.linalg.norm(model.B[list(face.rows)][negative], axis=1)
            rows = tuple(
                np.delete(face.rows, negative[np.argmin(lam[negative] * lengths)]).tolist()
            )
            continue
        # More cuts meet here than the face holds, and dropping one at a time has gone in a circle.
        corner = leave_corner(model, y)
        if isinstance(corner, Point) or visits[face.rows] > _VISITS:
            return corner if isinstance(corner, Point) else _clipped(model, face, y, mu)
        y, rows = corner
    return _clipped(model, model.face(rows), y, mu)


def _clipped(model: Model, face: Face, y: Vector, mu: float) -> Point:
    lam = np.maximum(face.multipliers(y, mu), 0.0)
    return model.point(y, mu, face.rows, lam, face.held(mu))


def advance(model: Model, face: Face, y: Vector, goal: Vector) -> tuple[Vector, int | None]:
    """Go from y towards a goal on the face. Returns the end, and the cut that stopped it if any."""
    if len(face.rows) == len(model.c):
        return goal, None
    beyond = np.flatnonzero(model.exceeded(goal) > 0)
    if len(beyond):
        B, c = model.B[beyond], model.c[beyond]
        room = np.maximum(c - B @ y, 0.0)
        shares = room / (room + (B @ goal - c))
        for i in np.argsort(shares, kind="stable"):
            if beyond[i] not in face.rows and face.crosses(beyond[i]):
                return y + shares[i] * (goal - y), int(beyond[i])
    return goal, None


def feasible(model: Model, face: Face, y: Vector) -> bool:
    """Whether a point of the face meets the other cuts."""
    excess = model.exceeded(y)
    excess[list(face.rows)] = 0.0
    return bool(excess.max(initial=0.0) <= 0)


def _exchanged(model: Model, face: Face, y: Vector) -> Rows:
    """Other rows for the same face, if its own are so near dependent that y exceeds a cut."""
    if len(face.rows) < 2:
        return ()
    excess = model.exceeded(y)
    excess[list(face.rows)] = 0.0
    if excess.max() <= 0:
        return ()
    shares = np.abs(face.shares(worst := int(np.argmax(excess))))
    return (*np.delete(face.rows, np.argmax(shares)).tolist(), worst) if shares.max() > 2 else ()


def _cross(model: Model, face: Face, y: Vector) -> tuple[Stationary, int | None]:
    """Go down on the face, to a stationary point of it or to another cut."""
    goal, mu = face.minimiser
    end, blocking = advance(model, face, y, goal)
    if blocking is None or face.convex:
        return Stationary(end, mu), blocking
    value, tie = model.value(y), model.tie(y)
    for local in face.minimisers[1:]:
        if advance(model, face, y, local.y)[1] is None and model.value(local.y) <= value + tie:
            return local, None
    if model.value(end) < value - tie:
        return Stationary(end, mu), blocking
    # The straight way leads over a ridge. The next face may still hold a lower point.
    beyond = model.face((*face.rows, blocking))
    for point in [] if beyond.empty else beyond.minimisers:
        if feasible(model, beyond, point.y) and model.value(point.y) < value - tie:
            return point, blocking
    # Adding shift·‖z - y‖² makes the face convex, so the way to that minimiser is downhill.
    for _ in range(_PROXIMAL_STEPS):
        goal, mu = face.shifted(-face.lowest, face.g - face.lowest * (y @ face.N))
        moved = norm(goal - y)
        y, blocking = advance(model, face, y, goal)
        if blocking is not None or moved <= 8 * EPS * norm(y):
            break
    return Stationary(y, mu), blocking
