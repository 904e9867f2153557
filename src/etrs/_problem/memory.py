"""Share out `max_memory` between the basis and everything else."""

import math
from typing import NamedTuple

from .._krylov.pencil import Eigensolver
from .nullspace import footprint
from .rows import Rows
from .workspace import Workspace

# The default limit is this many bytes, or this many vectors if that is more.
_DEFAULT_BYTES = 2**30
_DEFAULT_VECTORS = 100
# Long vectors in use at once beside the basis and the eigensolver's (all measured): always, and for
# each of a scaling, a metric, a preconditioner and equalities.
_WORK = 14
_FOR_SCALING = 1
_FOR_METRIC = 3
_FOR_PRECONDITIONER = 4
_FOR_EQUALITIES = 6
# Small matrices in use at once, in units of H's size: without cuts, and with them.
_SQUARES = 6
_SQUARES_WITH_CUTS = 12
# The basis needs this many rows to converge at all, or one more with cuts. It needs this many to be
# worth an eigensolver's vectors (empirical).
LEAST_ROWS = 7
_ROWS_FOR_EIGENSOLVER = 12


class Allowance(NamedTuple):
    rows: int  # of the basis
    eigensolver: Eigensolver | None  # None if its vectors do not fit, or are spread over ranks
    limit: int  # in bytes


def allowance(
    limit: int | None,
    space: Workspace,
    eigensolver: Eigensolver,
    equalities: Rows,
    inequalities: Rows,
    factors: int = 0,
) -> Allowance:
    """What fits in `limit` bytes on each process. Raises ValueError if too little does.

    `factors` is the size of the equalities' factorisation, once that is known.
    """
    layout, n = space.layout, space.layout.n
    vector, stores = 8 * layout.longest, 2 if space.metric is None else 3
    parts = (
        (_FOR_SCALING, space.scaling),
        (_FOR_METRIC, space.metric),
        (_FOR_PRECONDITIONER, space.preconditioner),
    )
    fixed = vector * (_WORK + sum(count for count, part in parts if part is not None))
    fixed += 8 * max(layout.gather(equalities.copied + inequalities.copied))
    least_rows = min(LEAST_ROWS + bool(len(inequalities)), n)
    factorising = 0  # the peak, while there is no basis
    if len(equalities):
        fixed += vector * _FOR_EQUALITIES
        held, factorising = footprint(equalities, layout)
        fixed += max(held, factors)
    squares = 8 * (_SQUARES_WITH_CUTS if len(inequalities) else _SQUARES)
    each = stores * vector + 64 * len(inequalities)
    least = max(fixed + least_rows * (each + squares * least_rows), factorising)
    if limit is None:
        limit = max(_DEFAULT_BYTES, _DEFAULT_VECTORS * vector)
    if limit < least:
        raise ValueError(f"max_memory is too small for this problem, which needs {least} bytes")

    def rows(free: int) -> int:
        return (math.isqrt(each**2 + 4 * squares * max(free, 0)) - each) // (2 * squares)

    with_eigensolver = rows(limit - fixed - eigensolver.vectors * vector)
    if not layout.spread and with_eigensolver >= min(_ROWS_FOR_EIGENSOLVER, n):
        return Allowance(with_eigensolver, eigensolver, limit)
    return Allowance(rows(limit - fixed), None, limit)
