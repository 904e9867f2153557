"""The feasible point nearest the origin, found without a product with A.

Lengths are in units of the radius, and in the metric's norm.
"""

import math
from typing import NamedTuple

import numpy as np

from .._endings import TooLittleMemory
from .._linalg.layout import LongVector
from .._linalg.short import EPS, Vector, length_of, power_of_two
from .._linalg.span import Span
from .._result import InfeasibleError
from .._terms import term
from .blocks import Block, name_rows
from .nearest import CONFLICT_TOL, OUTSIDE_TOL, ROW_TOL, SPHERE_TOL, Nearest, nearest
from .rows import Cuts, Rows
from .workspace import Workspace

# With a metric, a verdict this near to infeasible is checked with the most accurate solves.
_NEARLY = 1e-3
# A row is named in a conflict if its part in it is this share of the largest.
_NAMED = 1e-2
# A radius that is advised is larger than the least by this share, to cover rounding.
_ADVICE_MARGIN = 1e-12


class Feasible(NamedTuple):
    """A short feasible point, which is offset + start.

    The offset solves the equalities, and is M-orthogonal to their null space. The rest of x lies in
    that space, within `radius`.
    """

    offset: LongVector | None
    distance: float  # the offset's length
    start: LongVector | None
    length: float  # the start's
    radius: float
    single: bool  # whether it is the only feasible point
    conflict: float = 0.0  # the distance by which rows gave way, since rounding kept them apart


class _Unmet(NamedTuple):
    """Rows that no point of the ball meets."""

    rows: list[int]  # numbered through all the blocks
    distance: float  # to the nearest point that meets them, or inf if there is none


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
    found = _locate(space, equalities, cuts, radius, share, capacity)
    if isinstance(found, Feasible):
        return found
    # Other rows may bind or conflict in a larger ball, so a radius is tried before it is advised.
    factor, rows = 1.0, []
    while isinstance(found, _Unmet):
        factor *= found.distance * (1 + _ADVICE_MARGIN)
        rows += found.rows
        if (larger := radius * factor) == math.inf:
            names = name_rows(blocks, found.rows)
            raise InfeasibleError(f"no point is feasible: {names} cannot be met")
        every_cut = Cuts(cuts.rows, larger, math.inf)
        found = _locate(space, equalities, every_cut, larger, share, capacity)
    names = name_rows(blocks, rows)
    raise InfeasibleError(
        f"no point is feasible: to meet {names}, the radius must be {factor!r} times as large"
    )


def _locate(
    space: Workspace, equalities: Rows, cuts: Cuts, radius: float, share: float, capacity: int
) -> Feasible | _Unmet:
    hopeless = cuts.origins(np.flatnonzero(cuts.c == -math.inf).tolist())
    hopeless += equalities.origins[equalities.zero & (equalities.upper != 0)].tolist()
    if hopeless:
        return _Unmet(hopeless, math.inf)
    offset, distance, conflict = None, 0.0, 0.0
    if equalities.upper.any():
        solved = _offset(space, equalities, radius)
        if isinstance(solved, _Unmet):
            return solved
        offset, distance, conflict = solved
        if distance > 1 + OUTSIDE_TOL:
            return _Unmet(equalities.origins[equalities.upper != 0].tolist(), distance)
        cuts.c = cuts.c - cuts.apply(offset[None, :])[:, 0]
        if not distance:
            offset = None

    for accuracy in (share, EPS):
        start, found = _start(space, cuts, distance, accuracy, capacity)
        length = length_of(found.y)
        total = math.hypot(distance, length) if found.feasible else math.inf
        if space.metric is None or total < 1 - _NEARLY:
            break
    if total > 1 + OUTSIDE_TOL:
        return _Unmet(cuts.origins(found.rows) + _implicated(space, equalities, cuts, found), total)
    # Rows that conflict only by rounding give way, so that the point is exactly feasible.
    met = np.maximum(cuts.c, 0.0 if start is None else cuts.apply(start[None, :])[:, 0])
    moved = met > cuts.c
    conflict, cuts.c = max(conflict, (met[moved] - cuts.c[moved]).max(initial=0.0)), met
    single = total >= 1 - SPHERE_TOL
    room = length if single else math.sqrt((1 - distance) * (1 + distance))
    return Feasible(offset, distance, start, length, room, single, conflict)


def _largest_conflict(rows: Rows, length: float) -> float:
    """By how much unit rows can conflict through rounding alone, at a point of this length.

    A right-hand side may have been computed at any point of the ball, as in an optimiser's step,
    and a sum of k terms errs by up to k·eps of their size.
    """
    return CONFLICT_TOL * max(1.0, length) + rows.terms * EPS * length


def _offset(
    space: Workspace, rows: Rows, radius: float
) -> tuple[LongVector, float, float] | _Unmet:
    """The shortest solution of the equalities, its length, and the most by which it misses one."""
    assert space.null is not None
    with np.errstate(over="ignore"):
        c = rows.upper / rows.lengths
    largest = float(np.abs(c).max())
    if largest > radius / EPS:  # far outside the ball, where x could overflow
        return _Unmet(rows.origins[rows.upper != 0].tolist(), largest * EPS**0.5 / radius)
    # Ill-conditioned rows would magnify any rounding of c, so it is scaled by a power of two.
    unit = power_of_two(largest)
    x = space.null.shortest(c / unit)
    misses = (rows.apply(x[None, :])[:, 0] - c / unit) * (unit / radius)
    x *= unit / radius
    size, conflict = space.layout.norm(x), float(np.abs(misses).max())
    if conflict > _largest_conflict(rows, size):
        return _Unmet(_conflicting(space, rows, misses / conflict), math.inf)
    conflict *= math.sqrt(2)  # the rows' lengths are one only to this factor
    if space.metric is not None and size:
        x /= size
        for _ in range(2):  # the second solve corrects the first
            x -= space.project(space.steepest(space.project(space.metric.operator(x)), EPS**0.5))
        return x * size, size * math.sqrt(space.layout.dot(x, space.metric.operator(x))), conflict
    return x, size, conflict


def _conflicting(space: Workspace, rows: Rows, misses: Vector) -> list[int]:
    """The equalities that are missed, and those of which they are combinations."""
    assert space.null is not None
    named = np.abs(misses) > _NAMED
    normal = rows.add_to(space.layout.zeros(), np.flatnonzero(named).tolist(), misses[named])
    return list(rows.origins[named | (np.abs(space.null.coefficients(normal)) > _NAMED)].tolist())


def _start(
    space: Workspace, cuts: Cuts, distance: float, share: float, capacity: int
) -> tuple[LongVector | None, Nearest]:
    """The shortest point that meets the cuts. It lies in the span of a few of their normals.

    `distance` is the length of the offset, whose rounding has gone into the cuts' c.
    """
    layout, basis = space.layout, space.basis
    span = Span(layout, basis.metric, basis.project, capacity)
    found, B = Nearest(np.zeros(0), [], True), np.zeros((len(cuts), 0))
    working: list[int] = []

    def exceeded() -> list[int]:
        excess = B @ found.y - cuts.c - ROW_TOL * (length_of(found.y) + distance)
        excess[working] = 0.0
        return [j for j in np.argsort(-excess)[: len(working) + 1].tolist() if excess[j] > 0]

    def solve() -> Nearest:
        c = cuts.c[working]
        conflict = _largest_conflict(cuts.rows, distance - c.min(initial=0.0))
        y, rows, feasible = nearest(B[working], c, distance, conflict)
        return Nearest(y, [working[i] for i in rows], feasible)

    while found.feasible and (new := layout.agreed(exceeded)):
        if span.size + len(new) > capacity and capacity < basis.dimension:
            working = found.rows
            B = B @ span.rotate(B[working].T).T
            new = new[: capacity - span.size]
            if not new:
                raise TooLittleMemory(
                    f"{term('max_memory')} is too small for {span.size + 1} binding constraints"
                )
        for j in new:
            normal = space.project(cuts.add_to(layout.zeros(), [j], 1.0))
            if layout.norm(normal) > CONFLICT_TOL:  # or else the equalities fix this row's value
                span.add(space.steepest(space.project(normal), share))
        working = [*working, *new]
        B = np.hstack((B, cuts.apply(span.V[B.shape[1] :, :])))
        found = layout.agreed(solve)
    return layout.combine(found.y, span.V) if found.y.any() else None, found


def _implicated(space: Workspace, equalities: Rows, cuts: Cuts, found: Nearest) -> list[int]:
    """The equalities that take part in a conflict between these cuts."""
    if space.null is None:
        return []
    weights = 1 + np.arange(len(found.rows)) / (len(found.rows) or 1)  # unequal, so none cancel
    normal = cuts.add_to(space.layout.zeros(), found.rows, weights)
    return list(equalities.origins[np.abs(space.null.coefficients(normal)) > EPS**0.5].tolist())
