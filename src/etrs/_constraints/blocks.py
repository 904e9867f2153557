"""Check the user's linear constraints, and name their rows."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._linalg.conversion import real_array
from .._linalg.layout import Layout
from .._linalg.short import Vector
from .._options import MAX_INEQUALITIES
from .._terms import index, term

# A message lists this many rows at most.
_LISTED = 12


class Block(NamedTuple):
    """lower ≤ matrix·x ≤ upper. The matrix is a stack or CSR, and may be the user's own."""

    name: str
    matrix: Any
    lower: Vector
    upper: Vector

    @property
    def equal(self) -> Any:
        return (self.lower == self.upper) & np.isfinite(self.upper)

    @property
    def unequal(self) -> Any:
        return ~self.equal & ((self.lower > -math.inf) | (self.upper < math.inf))


def check_constraints(cut: Block, constraints: Any, layout: Layout) -> list[Block]:
    """The cut, and then a block for each of the user's objects."""
    if constraints is None:
        constraints = []
    elif isinstance(constraints, str) or not isinstance(constraints, Sequence):
        constraints = [constraints]
    blocks = [cut]
    blocks += [_block(term(f"constraints[{i}]"), c, layout) for i, c in enumerate(constraints)]
    count = sum(int(block.unequal.sum()) for block in blocks)
    if count > MAX_INEQUALITIES:
        raise ValueError(
            f"{term('constraints')} has {count} inequality rows, counting any b; the limit is "
            f"{MAX_INEQUALITIES}"
        )
    return blocks


def name_rows(blocks: list[Block], rows: Iterable[int]) -> str:
    """Name rows that are numbered through all the blocks."""
    rows, names, start = sorted(set(rows)), [], 0
    for block in blocks:
        listed = (row - start for row in rows[:_LISTED])
        own = [str(index(row)) for row in listed if 0 <= row < len(block.lower)]
        start += len(block.lower)
        if own and block is blocks[0]:
            names.append("the cut given by b and c")
        elif own:
            names.append(f"{'rows' if len(own) > 1 else 'row'} {', '.join(own)} of {block.name}")
    if len(rows) > _LISTED:
        names.append(f"{len(rows) - _LISTED} more")
    return " and ".join(names)


def _block(name: str, constraint: Any, layout: Layout) -> Block:
    if isinstance(constraint, Block):  # the solver's own, which is checked already
        return constraint
    optimize = sys.modules.get("scipy.optimize")  # slow to import, and needed to make one
    if optimize is None or not isinstance(constraint, optimize.LinearConstraint):
        kind = type(constraint).__name__
        raise TypeError(f"{name} must be a scipy.optimize.LinearConstraint, not {kind}")
    if scipy.sparse.issparse(constraint.A):
        matrix = scipy.sparse.csr_array(constraint.A.reshape(-1, constraint.A.shape[-1]), copy=True)
        real_array(matrix.data, name)
        matrix = matrix.astype(np.float64, copy=False)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        entries = matrix.data
    else:
        entries = matrix = np.atleast_2d(real_array(constraint.A, name)).astype(float, copy=False)
    if matrix.ndim != 2 or matrix.shape[1] != layout.length:
        whose = f"rank {layout.rank}'s entries" if layout.spread else "unknowns"
        raise ValueError(
            f"{name} has shape {matrix.shape}, but needs a column for each of the "
            f"{layout.length} {whose}"
        )
    if not (np.isfinite(entries.min(initial=0)) and np.isfinite(entries.max(initial=0))):
        raise ValueError(f"{name} contains NaN or inf")
    lower, upper = (_bound(getattr(constraint, s), f"{s} of {name}", matrix) for s in ("lb", "ub"))
    if (crossed := np.flatnonzero(lower > upper)).size:
        row = crossed[0]
        raise ValueError(f"row {index(row)} of {name} has lb > ub: {lower[row]} > {upper[row]}")
    return Block(name, layout.rows_from_host(matrix, name), lower, upper)


def _bound(value: Any, name: str, matrix: Any) -> Vector:
    bound, rows = real_array(value, name).astype(np.float64).reshape(-1), matrix.shape[0]
    if len(bound) not in (1, rows):
        raise ValueError(f"{name} has {len(bound)} entries, but there are {rows} rows")
    if np.isnan(bound).any():
        raise ValueError(f"{name} contains NaN")
    return np.broadcast_to(bound, rows)
