"""The feasible point nearest the origin, found without a product with A."""

import math
from typing import NamedTuple

import numpy as np

from .._krylov.span import Span
from .._result import InfeasibleError
from .._vectors import kernels
from .._vectors.short import EPS, Vector, length_of
from .constraints import Block, name_rows
from .nearest import FORGIVEN, MISSING, PLAY, TOUCHING, Nearest, nearest
from .rows import Cuts, Rows
from .workspace import Workspace

# With a metric, a verdict this near to infeasible is checked with the most accurate solves.
_NEARLY = 1e-3


class Feasible(NamedTuple):
    """The point is offset + start.

    The offset solves the equalities, and is M-orthogonal to their null space. The rest of x lies in
    that space, within `radius`.
    """

    offset: Vector | None
    distance: float  # the offset's length
    start: Vector | None
    length: float  # the start's
    radius: float
    single: bool  # whether it is the only feasible point
    conflict: float = 0.0  # the distance by which rows gave way, since rounding kept them apart


def nearest_feasible(
    space: Workspace,
    blocks: list[Block],
    equalities: Rows,
    cuts: Cuts,
    *,
    radius: float,
    share: float,
    capacity: int,
) -> Feasible:
    """Raises InfeasibleError if there is none. Moves `cuts.c` so that it applies to x - offset.

    `share` is the accuracy of solves with a metric, and `capacity` the vectors that may be held.
    """

    def refuse(rows: list[int], distance: float | None = None) -> InfeasibleError:
        names = name_rows(blocks, rows)
        if distance is None:
            return InfeasibleError(f"no point is feasible: {names} cannot be met")
        return InfeasibleError(
            f"no point is feasible: to meet {names}, the radius must be {distance!r} times as large"
        )

    if hopeless := np.flatnonzero(cuts.c == -math.inf).tolist():
        raise refuse(cuts.origins(hopeless))
    if hopeless := equalities.origins[equalities.zero & (equalities.upper != 0)].tolist():
        raise refuse(hopeless)
    offset, distance = None, 0.0
    if equalities.upper.any():
        offset, distance, unmet = _offset(space, equalities, radius)
        if unmet:
            raise refuse(unmet)
        if distance > 1 + MISSING:
            raise refuse(equalities.origins[equalities.upper != 0].tolist(), distance)
        cuts.c = cuts.c - cuts.apply(offset[None])[:, 0]

    for accuracy in (share, EPS):
        start, found = _start(space, cuts, distance, accuracy, capacity)
        length = length_of(found.y)
        total = math.hypot(distance, length)
        if space.metric is None or (found.feasible and total < 1 - _NEARLY):
            break
    if not found.feasible or total > 1 + MISSING:
        rows = cuts.origins(found.rows) + _implicated(space, equalities, cuts, found)
        raise refuse(rows, total if found.feasible else None)
    # Rows that conflict only by rounding give way, so that the point is exactly feasible.
    cuts.c = np.maximum(cuts.c, 0.0 if start is None else cuts.apply(start[None])[:, 0])
    if total >= 1 - TOUCHING:
        return Feasible(offset, distance, start, length, length, True)
    room = math.sqrt((1 - distance) * (1 + distance))
    return Feasible(offset, distance, start, length, room, False)


def _offset(space: Workspace, rows: Rows, radius: float) -> tuple[Vector, float, list[int]]:
    """The shortest solution of the equalities, its length, and the rows that it cannot meet."""
    assert space.null is not None
    with np.errstate(over="ignore"):
        c = np.clip(rows.upper / rows.lengths / radius, -1 / EPS, 1 / EPS)
    x = space.null.shortest(c)
    size = space.layout.norm(x)
    misses = np.abs(rows.apply(x[None])[:, 0] - c)
    if misses.max() > FORGIVEN * max(size, np.abs(c).max()):
        return x, size, rows.origins[misses > misses.max() * _NEARLY].tolist()
    if space.metric is not None and size:
        x /= size
        for _ in range(2):  # the second solve corrects the first
            x -= space.project(space.steepest(space.project(space.metric.operator(x)), EPS**0.5))
        return x * size, size * math.sqrt(space.layout.dot(x, space.metric.operator(x))), []
    return x, size, []


def _start(
    space: Workspace, cuts: Cuts, beside: float, share: float, capacity: int
) -> tuple[Vector | None, Nearest]:
    """The shortest point that meets the cuts. It lies in the span of a few of their normals."""
    layout, basis = space.layout, space.basis
    span = Span(layout, basis.metric, basis.project, capacity)
    found, B = Nearest(np.zeros(0), [], True), np.zeros((len(cuts), 0))
    working: list[int] = []

    def exceeded() -> list[int]:
        excess = B @ found.y - cuts.c - PLAY * (length_of(found.y) + beside)
        excess[working] = 0.0
        return [j for j in np.argsort(-excess)[: len(working) + 1].tolist() if excess[j] > 0]

    def solve() -> Nearest:
        y, rows, feasible = nearest(B[working], cuts.c[working], beside)
        return Nearest(y, [working[i] for i in rows], feasible)

    while found.feasible and (new := layout.agreed(exceeded)):
        if span.size + len(new) > capacity and capacity < basis.dimension:
            working = found.rows
            B = B @ span.rotate(B[working].T).T
            new = new[: capacity - span.size]
            if not new:
                raise ValueError(f"max_memory is too small for {span.size + 1} binding constraints")
        for j in new:
            normal = space.project(cuts.add_to(np.zeros(layout.length), [j], 1.0))
            if layout.norm(normal) > FORGIVEN:  # or else the equalities fix this row's value
                span.add(space.steepest(space.project(normal), share))
        working = [*working, *new]
        B = np.hstack((B, cuts.apply(span.V[B.shape[1] :])))
        found = layout.agreed(solve)
    return kernels.combine(found.y, span.V) if found.y.any() else None, found


def _implicated(space: Workspace, equalities: Rows, cuts: Cuts, found: Nearest) -> list[int]:
    """The equalities that take part in a conflict between these cuts."""
    if space.null is None:
        return []
    weights = 1 + np.arange(len(found.rows)) / (len(found.rows) or 1)
    normal = cuts.add_to(np.zeros(space.layout.length), found.rows, weights)
    return list(equalities.origins[np.abs(space.null.coefficients(normal)) > EPS**0.5].tolist())
