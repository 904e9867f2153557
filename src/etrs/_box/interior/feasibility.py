"""Find a feasible point, or a certificate that there is none. It takes no product with A.

The search minimises ‖x‖ on the box and the rows, without the ball. Any multipliers y for the rows
and w for the bounds give a cut that every such x obeys:

    c'x ≤ h,     where c = B'y + w, and h sums each multiplier times the limit on its side.

If h < 0, no such x is shorter than -h/‖c‖, with c's norm in M⁻¹. Once that exceeds the radius, y
and w are a certificate in the sense of Farkas's lemma.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._linalg.short import EPS, Vector
from .model import Model
from .path import Path
from .program import MET, Program, norm
from .schedule import follow

# Rows and limits that conflict by this share of their terms may do so by rounding alone.
_CONFLICT = 1024 * EPS
# The search ends at a feasible point that is at most this many times as long as the shortest.
_NEARLY_SHORTEST = 4


class Found(NamedTuple):
    """A point of the box. If the search gave up, it misses a row or the ball."""

    x: Vector
    is_feasible: bool = True


class Infeasible(NamedTuple):
    """The rows' multipliers in a certificate that has been checked."""

    y: Vector


def find_feasible(
    program: Program, dual_norm: Callable[[Vector], float] = norm
) -> Found | Infeasible:
    """Search from the box's point nearest the origin. `dual_norm` bounds √(c'M⁻¹c) from above."""
    n, radius = program.n, program.radius
    x = program.clip(np.zeros(n))
    distance, certificate, last = 0.0, np.zeros(program.rows.size), x

    def watch(path: Path, unit: float) -> bool:
        nonlocal distance, certificate, last
        bound = least_length(program, path.y, path.bound_multipliers[:n], dual_norm)
        if bound > distance:
            distance, certificate = bound, path.y
        last = program.clip(path.x * unit)
        return distance > path.radius * unit / 2

    # The search takes the problem's size from its start, so that must show what the rows ask for.
    start = x + program.row_miss(x) / math.sqrt(n)
    shortest = program._replace(a=np.zeros(n), radius=math.inf)
    found = None
    for point in follow(shortest, program.metric or Model.identity(n), start, 0.5, watch):
        if distance > radius * (1 + MET):
            return Infeasible(certificate)
        if point is not None and (length := program.length(point.x)) <= radius * (1 + MET):
            found = point.x
            if not point.drift or length <= _NEARLY_SHORTEST * distance:
                break
    return Found(last, is_feasible=False) if found is None else Found(found)


def least_length(
    program: Program, y: Vector, w: Vector, dual_norm: Callable[[Vector], float] = norm
) -> float:
    """A lower bound on ‖x‖ within the box and the rows, which is infinite if they conflict.

    It is the better of two: with the guess w, and with the w that cancels most of B'y. An entry of
    c that is only its terms' rounding counts as zero, since such a change of B would remove it.
    """
    n, rows = program.n, program.rows
    y = _allowed(y, program.lower[n:], program.upper[n:])
    scale = max(norm(y), norm(w))
    if not 0 < scale < math.inf:
        return 0.0
    y, w = y / scale, w / scale
    pull, best = rows.combine(y), 0.0
    sizes = rows._replace(sparse=abs(rows.sparse) if rows.split else None, dense=np.abs(rows.dense))
    rounding = 16 * EPS * sizes.combine(np.abs(y))
    fixed = program.lower[:n] == program.upper[:n]
    for guess in (np.where(fixed, w - pull, w), -pull):
        w = _allowed(guess, program.lower[:n], program.upper[:n])
        both = np.concatenate((w, y))
        terms = both * np.where(both > 0, program.upper, np.where(both < 0, program.lower, 0.0))
        if (h := float(terms.sum() + _CONFLICT * np.abs(terms).sum())) < 0:
            c = np.where(np.abs(pull + w) <= rounding, 0.0, pull + w)
            best = max(best, -h / dual_norm(c) if c.any() else math.inf)
    return best


def _allowed(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """Without those that belong to a side that has no limit."""
    return np.where(np.isfinite(np.where(multipliers > 0, upper, lower)), multipliers, 0.0)
