"""Choose how to solve the equalities Ex = c, whose rows have about unit length.

There are three kinds of row. A row with one entry pins a variable, short rows go to a sparse
factorisation, and dense rows get an orthonormal basis. Dense rows among the others are a low-rank
correction to those others' projection.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._endings import Unsolvable
from .._linalg.layout import Layout, LongVector
from .._linalg.oblique import MOST_ROWS
from .._linalg.short import Vector
from .dense_nullspace import CorrectedNullSpace, DenseNullSpace, dense_bytes
from .equations import NullSpace, Unresolved
from .rows import Indices, Rows
from .sparse_nullspace import SparseNullSpace
from .splitting import scaled_columns

# All rows count as dense if E has no more places than this, where a dense SVD takes milliseconds.
_SMALL = 100_000
# A row is dense if this share of it is filled. The BLAS then beats a sparse product.
_FILLED = 0.2
# So are rows of more than this many times √n entries (COLAMD's rule), if there are this few. A
# sparse factorisation may fill in with the square of such a row's length.
_LONG, _FEW = 10, 8

_UNRESOLVED = (
    "the equalities in constraints are too ill-conditioned for float64: their condition number is "
    "above about 1e13, so rounding hides which rows are independent. Remove any redundant rows, "
    "use a coarser grid, or write a high derivative as a system of lower ones"
)


class Footprint(NamedTuple):
    """The memory that the equalities take, in bytes on each process."""

    held: int
    peak: int  # while factorising


def footprint(rows: Rows, layout: Layout) -> Footprint:
    """The memory for the dense rows. That of sparse factors takes work to find."""
    return Footprint(*dense_bytes(len(_dense_rows(rows, layout)), layout))


def null_space(rows: Rows, layout: Layout, limit: float) -> NullSpace:
    """The cheapest factorisation that resolves the rows within `limit` bytes, or ValueError."""
    every, dense = np.arange(len(rows)), _dense_rows(rows, layout)
    short = np.setdiff1d(every, dense, assume_unique=True)

    def by_kind() -> NullSpace:
        pins = rows.nonzeros[short].max() <= 1
        inner = PinnedNullSpace(rows, short) if pins else SparseNullSpace(rows, short, limit)
        return CorrectedNullSpace(rows, short, inner, dense, layout) if len(dense) else inner

    methods: list[Callable[[], NullSpace]] = [by_kind] if len(short) else []
    if dense_bytes(len(rows), layout)[1] <= limit:
        methods.append(lambda: DenseNullSpace(rows, layout))
    elif len(short) and len(dense):
        methods.append(lambda: SparseNullSpace(rows, every, limit))
    cause = ""
    for method in methods:
        try:
            return method()
        except Unresolved as error:
            cause = str(error)
    raise Unsolvable(cause or _UNRESOLVED)


def _dense_rows(rows: Rows, layout: Layout) -> Indices:
    if len(rows) * layout.n <= _SMALL or not layout.suits_eigensolvers:  # SciPy needs whole vectors
        return np.arange(len(rows))
    long = rows.nonzeros > _LONG * math.sqrt(layout.n)
    filled = rows.nonzeros >= max(_FILLED * layout.n, 2)
    if filled.any() and len(rows) <= MOST_ROWS:  # a preconditioner is then restricted exactly
        return np.arange(len(rows))
    return np.flatnonzero(filled | long if (long & ~filled).sum() <= _FEW else filled)


class PinnedNullSpace:
    """The null space of rows with at most one entry each. Several may pin one variable."""

    rounding = 1.0

    def __init__(self, rows: Rows, chosen: Indices) -> None:
        E = scaled_columns(rows.sparse(chosen), rows.scaling)
        self._pinned, which = np.unique(E.indices, return_inverse=True)
        E.data /= np.bincount(which, E.data**2)[which]
        self._inverse = E  # the transpose of E's pseudoinverse, since E'E is diagonal
        self.rank: int | None = len(self._pinned)
        self.size = 32 * len(chosen)

    def shortest(self, c: Vector) -> LongVector:
        return np.asarray(self._inverse.T @ c)

    def project(self, z: LongVector) -> LongVector:
        z = z.copy()
        z[self._pinned] = 0.0
        return z

    def coefficients(self, r: LongVector) -> Vector:
        return np.asarray(self._inverse @ r)
