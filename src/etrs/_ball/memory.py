"""Share out `max_memory` between the basis and everything else."""

import math
from typing import NamedTuple

from .._constraints.nullspace import footprint
from .._constraints.rows import Rows
from .._constraints.workspace import Workspace
from .._endings import TooLittleMemory
from .._linalg.pencil import Eigensolver

# The default limit is this many bytes, or this many vectors if that is more.
DEFAULT_BYTES = 2**30
_DEFAULT_VECTORS = 100
# Long vectors in use at once beside the basis and the eigensolver's (all measured): always, and for
# each of a scaling, a metric, a preconditioner, equalities and cuts.
_WORK = 11
_FOR_SCALING = 1
_FOR_METRIC = 6
_FOR_PRECONDITIONER = 5
_FOR_EQUALITIES = 6
_FOR_CUTS = 3
# Small matrices in use at once, in units of H's size: without cuts, and with them.
_SQUARES = 6
_SQUARES_WITH_CUTS = 14
# A gap's lower model has as many, each twice as large each way, beside the model's own.
_SQUARES_IN_A_GAP = 4 * _SQUARES_WITH_CUTS + _SQUARES
# The basis needs this many rows to converge at all, without cuts and with them. It needs the third
# figure to be worth an eigensolver's vectors (empirical).
_LEAST_ROWS_IN_A_BALL = 4
LEAST_ROWS = 8
_ROWS_FOR_EIGENSOLVER = 12


class Allowance(NamedTuple):
    """What one solve in the ball may hold within `max_memory`."""

    rows: int  # of the basis
    eigensolver: Eigensolver | None  # None if its vectors do not fit, or are not whole NumPy arrays
    limit: int  # in bytes
    gap_rows: int  # the most that leave room for a proof in a duality gap
    whole_space: bool  # whether a basis of the whole space fits


def allowance(
    limit: int | None,
    space: Workspace,
    eigensolver: Eigensolver | None,
    equalities: Rows,
    inequalities: Rows,
    factors: int = 0,
) -> Allowance:
    """What fits in `limit` bytes on each process. Raises TooLittleMemory if too little does.

    `factors` is the size of the equalities' factorisation, once that is known.
    """
    layout, n = space.layout, space.layout.n
    vector, stores = 8 * layout.longest, 2 if space.metric is None else 3
    parts = (
        (_FOR_SCALING, space.scaling),
        (_FOR_METRIC, space.metric),
        (_FOR_PRECONDITIONER, space.preconditioner),
        (_FOR_PRECONDITIONER, space.metric and space.metric.inverse),
    )
    fixed = vector * (_WORK + sum(count for count, part in parts if part is not None))
    fixed += vector * space.held
    fixed += 8 * max(layout.gather(equalities.copied + inequalities.copied))
    fixed += vector * _FOR_CUTS * bool(len(inequalities))
    least_rows = min(LEAST_ROWS if len(inequalities) else _LEAST_ROWS_IN_A_BALL, n)
    factorising = 0  # the peak, while there is no basis
    if len(equalities):
        fixed += vector * _FOR_EQUALITIES
        held, factorising = footprint(equalities, layout)
        fixed += max(held, factors)
    squares = 8 * (_SQUARES_WITH_CUTS if len(inequalities) else _SQUARES)
    each = int(layout.overhead * stores * vector) + 64 * len(inequalities)
    least = max(fixed + least_rows * (each + squares * least_rows), factorising)
    if limit is None:
        limit = int(layout.overhead * max(DEFAULT_BYTES, _DEFAULT_VECTORS * vector))
    if limit < least:
        raise TooLittleMemory.needing(least)

    def most_rows(free: int, squares: int) -> int:
        """The largest k with each·k + squares·k² ≤ free."""
        return (math.isqrt(each**2 + 4 * squares * max(free, 0)) - each) // (2 * squares)

    rows = most_rows(limit - fixed, squares)
    if eigensolver is not None:
        beside = most_rows(limit - fixed - eigensolver.vectors * vector, squares)
        if layout.suits_eigensolvers and beside >= min(_ROWS_FOR_EIGENSOLVER, n):
            rows = beside
        else:
            eigensolver = None
    gap_rows = rows
    if len(inequalities):
        gap_rows = min(rows, max(most_rows(limit - fixed, 8 * _SQUARES_IN_A_GAP), least_rows))
    whole_space = space.can_fill and space.basis.dimension <= rows
    return Allowance(rows, eigensolver, limit, gap_rows, whole_space)
