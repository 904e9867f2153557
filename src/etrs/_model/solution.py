"""Solve the model as globally as is cheap: exactly for one row, and by descent for several."""

from .._linalg.short import EPS, Vector, norm
from .branch import lowest_point
from .descent import descend, descend_towards
from .model import CutSet, Model, Point

# The budget of a search over faces that need not be complete.
BRIEF_SEARCH = 40


def solve_one_row(model: Model, y: Vector, active: CutSet) -> Point:
    """The global minimiser, when no two cuts can meet. y is feasible, and lies on `active`."""
    if active:  # most often the cut still binds, and the Lagrangian is convex
        face = model.face(active)
        end, mu = face.minimiser
        lam = face.multipliers(end, mu)
        if lam[0] >= 0 and model.lowest + mu >= 0 and not face.empty:
            return model.point(end, mu, active, lam, face.fixed_directions(mu))
    if not model.single_point and model.meets(model.free.minimiser.y):
        return model.point(*model.free.minimiser, (), y[:0])
    found = _feasible_minimisers(model)
    return descend(model, *min(found, key=lambda pair: model.value(pair[0]), default=(y, ())))


def solve_locally(
    model: Model, y: Vector, active: CutSet, hints: list[Vector], budget: float | None
) -> Point:
    """The best of the descents from the feasible y, on `active`, and from each hint.

    If that point's Lagrangian is not convex, a budget buys a search for a lower one. A budget of
    zero tries only the convex relaxation, which finds the minimiser whenever duality is strong.
    """

    def in_doubt() -> bool:
        return model.lowest + best.mu < -model.curvature_tol

    def ceiling() -> float:
        return model.value(best.y) - model.value_tol(best.y)

    def better(point: Point) -> Point:
        return point if model.value(point.y) < ceiling() else best

    best = descend(model, y, active)
    for hint in hints:
        if in_doubt():
            best = better(descend_towards(model, best.y, hint))
    if best.residual > EPS**0.5 * (norm(model.g) + best.mu * best.length):
        budget = max(budget or 0, BRIEF_SEARCH)  # the descent is stuck where f is nearly level
    if budget is not None and in_doubt():
        lower = lowest_point(model, ceiling(), best.active, budget).best
        if lower is not None:
            best = better(descend(model, lower.y, lower.active))
    return best


def _feasible_minimisers(model: Model) -> list[tuple[Vector, CutSet]]:
    """The candidates when the ball's own minimiser is cut off, with their active cuts."""
    free = model.free
    faces = [model.face((j,)) for j in range(len(model.c)) if free.varies(j)]
    found = [(face.minimiser.y, face.active) for face in faces if not face.empty]
    local = None if model.single_point else free.local_minimiser
    if local is not None and model.meets(local.y):
        found.append((local.y, ()))
    return found
