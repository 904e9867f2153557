"""The last check of x against the user's own rows and radius.

It takes no product with A, and shares no code with the projections that made x.

Rounding moves x by a small multiple of eps·‖x‖, and so moves b'x by that times ‖b‖. Adding up a
row's k terms errs by at most k·eps·‖b‖·‖x‖ more. Anything beyond is a miss. The scale is x's own
length and not the radius, which would hide any miss in a very large ball.
"""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._linalg.layout import Layout, LongVector, Product
from .._linalg.short import EPS, Vector
from .blocks import Block
from .workspace import Workspace

# The rounding in x, over its length. A point of the small model may exceed a row by 1,600·eps.
_ROUNDING = 2048 * EPS
# No conflict between rows is put down to rounding beyond this share of the radius.
_LARGEST_CONFLICT = 1e-12
# Nor beyond this share of the problem's own lengths, where it would show in the six digits that
# `optimal` promises. That matters only in a very large ball.
_VISIBLE_CONFLICT = 1e-6


class BallNorm(NamedTuple):
    """The norm √(z'Kz), where z = x/scaling. None stands for the identity."""

    scaling: LongVector | None = None
    product: Product | None = None  # with K
    error: float = 0.0  # of that product, for a unit vector
    magnification: float = 1.0  # the largest z'z/z'Kz among the vectors that x was combined from


class Conflict(NamedTuple):
    """Rows that contradict each other by rounding cannot all be met. Both are shares of R."""

    distance: float = 0.0  # by which they were found to
    step: float = math.inf  # ‖a‖/‖A‖, a length that the problem still has where x is zero


class Missed(Enum):
    """The kind of constraint that a point misses."""

    range = auto()  # float64's
    ball = auto()
    dependent_rows = auto()
    conflicting_rows = auto()


class Violation(NamedTuple):
    """What x misses beyond rounding."""

    missed: Missed
    share: float  # by how much: of the radius for the ball, and of x's length for rows
    rows: tuple[int, ...] = ()  # numbered through all the blocks


EUCLIDEAN, NO_CONFLICT = BallNorm(), Conflict()


def ball_norm(space: Workspace) -> BallNorm:
    """The norm of the user's metric."""
    if space.metric is None:
        return BallNorm(space.scaling)
    M = space.metric.operator
    return BallNorm(space.scaling, M, M.error, space.basis.magnification)


def ball_length(x: LongVector, space: Workspace) -> float:
    """√(x'Mx), in the user's units."""
    return _lengths_of(x, space.layout, ball_norm(space))[0] * math.sqrt(space.metric_unit)


def violation(
    x: LongVector,
    blocks: list[Block],
    radius: float,
    layout: Layout,
    norm: BallNorm = EUCLIDEAN,
    conflict: Conflict = NO_CONFLICT,
) -> Violation | None:
    """What x misses of the radius and the rows, or None if it is feasible. Every process calls."""
    length, size = _lengths_of(x, layout, norm)
    if not math.isfinite(size):
        return Violation(Missed.range, math.inf)
    if length > radius * (1 + _ROUNDING + 4 * (norm.error * norm.magnification)):
        return Violation(Missed.ball, length / radius - 1)

    visible = _VISIBLE_CONFLICT * max(size, conflict.step * radius)
    given_way = min(min(conflict.distance, _LARGEST_CONFLICT) * radius, visible)
    missed: list[int] = []
    worst, start = 0.0, 0
    for block in blocks:
        if len(block.upper):
            distances, terms = _distances(x, size or 1.0, block, layout, norm.scaling)
            rows = np.flatnonzero(~(distances <= (_ROUNDING + terms * EPS) * size + given_way))
            missed += (start + rows).tolist()
            worst = max(worst, distances[rows].max(initial=0.0))
        start += len(block.upper)
    if not missed:
        return None
    cause = (
        Missed.conflicting_rows if conflict.distance * radius > visible else Missed.dependent_rows
    )
    return Violation(cause, worst / (size or radius), tuple(missed))


def _lengths_of(x: LongVector, layout: Layout, norm: BallNorm) -> tuple[float, float]:
    """x's length in the ball's norm, and the size to which its rounding is relative."""
    z = x if norm.scaling is None else x / norm.scaling
    size = layout.norm(z)
    if norm.product is None or not 0 < size < math.inf:
        return size, size
    z = z / size
    length = size * math.sqrt(max(layout.dot(z, norm.product(z)), 0.0))
    return length, max(size, length * math.sqrt(norm.magnification))


def _distances(
    x: LongVector, size: float, block: Block, layout: Layout, scaling: LongVector | None
) -> tuple[Vector, Vector]:
    """The distance from x to each row's limits, and the number of terms in each row's sum."""
    B, unit = block.matrix, x / size  # Bx itself could overflow
    here = Layout(layout.length) if layout.spread else layout
    if scipy.sparse.issparse(B):
        values, terms = B @ unit, np.diff(B.indptr)
    else:
        values, terms = here.overlaps(B, unit), np.full(B.shape[0], layout.length)
    values, terms = layout.total(np.array([values, terms], dtype=float))
    with np.errstate(over="ignore", divide="ignore"):
        excess = np.maximum(np.maximum(block.lower / size - values, values - block.upper / size), 0)
        if (rows := np.flatnonzero(excess)).size:
            parts = layout.gather(_lengths(B, rows, here, scaling))
            excess[rows] /= layout.agreed(lambda: np.hypot.reduce(parts, axis=0))
        excess *= size
    return excess, terms


def _lengths(B: Any, rows: Any, layout: Layout, scaling: LongVector | None) -> Vector:
    """The norms of these rows of B·diag(scaling)."""
    if not scipy.sparse.issparse(B):
        chosen = (B[i, :] for i in rows.tolist())
        return np.array([layout.norm(b if scaling is None else b * scaling) for b in chosen])
    entries = np.abs(B.data if scaling is None else B.data * scaling[B.indices])
    lengths, filled = np.zeros(B.shape[0]), np.diff(B.indptr) > 0
    lengths[filled] = np.hypot.reduceat(entries, B.indptr[:-1][filled])
    return np.asarray(lengths[rows])
