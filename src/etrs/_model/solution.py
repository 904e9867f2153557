"""Solve the model as globally as is cheap: exactly for one row, and by descent for several."""

from typing import NamedTuple

from .._vectors.short import EPS, Vector, norm
from .branch import candidates, lowest_point
from .descent import advance, descend
from .model import Model, Point, Rows

# The work, in tiny faces, of a search that only steers the descent.
STEERING_WORK = 40


class Solution(NamedTuple):
    point: Point
    rivals: list[Vector]  # other local minimisers
    lowest: float  # H's least eigenvalue
    highest: float


def solve_one_row(model: Model, y: Vector, rows: Rows) -> Solution:
    """The global minimiser, when the cuts cannot meet. y is feasible, and lies on `rows`."""
    if not len(model.c):
        y, mu = model.whole.minimiser
        return _solution(model, model.point(y, mu, (), y[:0], model.H[:, :0]), [])
    if rows:  # most often the cut still binds, and duality is strong
        face = model.face(rows)
        end, mu = face.minimiser
        lam = face.multipliers(end, mu)
        if lam[0] >= 0 and model.whole.lowest + mu >= 0 and not face.empty:
            return _solution(model, model.point(end, mu, rows, lam, face.held(mu)), [])
    found = candidates(model)
    point = descend(model, *(found[0][1:] if found else (y,)))
    return _solution(model, point, [rival.y for rival in found[1:2]])


def solve_locally(
    model: Model, y: Vector, rows: Rows, hints: list[Vector], budget: float | None
) -> Solution:
    """The best of the descents from the feasible y, on `rows`, and from each hint.

    If that point's Lagrangian is not convex, a budget buys a search for a lower one. A budget of
    zero tries only the convex relaxation, which finds the minimiser whenever duality is strong.
    """
    best = descend(model, y, rows)

    def improve(start: Vector, on: Rows) -> Point:
        point = descend(model, start, on)
        return point if model.value(point.y) < model.value(best.y) - model.tie(best.y) else best

    for hint in hints:
        if model.whole.lowest + best.mu < -model.flat:
            goal = hint * (model.radius / max(norm(hint), model.radius))
            best = improve(advance(model, model.whole, best.y, goal)[0], ())
    if best.defect > EPS**0.5 * (norm(model.g) + best.mu * best.length):  # it is stuck on a level
        budget = max(budget or 0, STEERING_WORK)
    if budget is not None and model.whole.lowest + best.mu < -model.flat:
        ceiling = model.value(best.y) - model.tie(best.y)
        if lower := lowest_point(model, ceiling, best.rows, budget).best:
            best = improve(lower.y, lower.rows)
    return _solution(model, best, [])


def _solution(model: Model, point: Point, rivals: list[Vector]) -> Solution:
    theta = model.whole.theta
    return Solution(point, rivals, model.whole.lowest, float(theta[-1]) if len(theta) else 0.0)
