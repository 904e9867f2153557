"""Factorise the saddle-point matrix [G, B'; B, -E], for a positive definite G and a diagonal E > 0.

G's diagonal and E span thirty orders of magnitude near the end of the path. The sparse part of the
matrix is factorised first. Dense rows then border it, and so does G's term of low rank U'U, as rows
U with E = 1.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from ..._constraints.equations import Unresolved
from ..._constraints.sparse_solvers import NormalSolver, Room
from ..._linalg.short import EPS, Matrix, Vector
from ..._linalg.superlu import NARROW_PANEL
from ..rows import RowMatrix
from .model import Approximation

# A Gram matrix of a larger condition number than this has lost too many digits. Its rows are then
# orthogonalised with its factor, in at most this many passes (the shifted Cholesky QR method).
_WELL_CONDITIONED, _PASSES = 1e10, 3
# A unit diagonal is raised by this much against rounding. If that is too little for Cholesky's
# method, it grows by this factor, at most this many times.
_LEAST_SHIFT, _SHIFT_GROWTH, _SHIFTS = 4 * EPS, 32, 12

SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}

Solve = Callable[[Matrix], Matrix]


class Breakdown(Exception):
    """Rounding has left no usable step."""


class SaddleFactors:
    """Solves with the matrix, for the variables that are free. The others do not move."""

    def __init__(
        self, G: Approximation, free: NDArray[np.bool_], rows: RowMatrix, E: Vector, pivots: bool
    ) -> None:
        """G's diagonal must be a vector. Sparse rows beside a sparse matrix in G need `pivots`."""
        self._free, self._count = np.flatnonzero(free), rows.size
        self._n, self._diagonal = len(free), np.asarray(G.diagonal)[free]
        self._matrix = None if G.matrix is None else G.matrix[self._free][:, self._free]
        split = rows.split
        self._sparse = rows.sparse[:, self._free] if split else None
        border = [rows.dense[:, self._free], G.factor[:, self._free]]
        if isinstance(self._matrix, np.ndarray) and self._sparse is not None:
            border, self._sparse, split = [self._sparse.toarray(), *border], None, 0
        self._C, self._split = np.vstack(border), split
        self._E = np.concatenate((E, np.ones(len(G.factor))))
        self._inner = self._factorise_inner(pivots)
        self._orthogonalise_border()

    def solve(self, r: Vector, miss: Vector) -> tuple[Vector, Vector]:
        """The dx and dy with G·dx + B'dy = r and B·dx - E·dy = miss, after one refinement."""
        r, miss = r[self._free], np.concatenate((miss, np.zeros(len(self._E) - len(miss))))
        dx, dy = self._solve(r, miss)
        if len(miss):
            split, C = self._split, self._C
            r, miss = r - self._diagonal * dx - dy[split:] @ C, miss + self._E * dy
            miss[split:] -= C @ dx
            if self._matrix is not None:
                r -= self._matrix @ dx
            if self._sparse is not None:
                r -= dy[:split] @ self._sparse
                miss[:split] -= self._sparse @ dx
            more = self._solve(r, miss)
            dx, dy = dx + more[0], dy + more[1]
        whole = np.zeros(self._n)
        whole[self._free] = dx
        return whole, dy[: self._count]

    def _solve(self, r: Vector, miss: Vector) -> tuple[Vector, Vector]:
        size, split = len(r), self._split
        inner, y = self._inner(np.concatenate((r, miss[:split]))[:, None])[:, 0], miss[split:]
        if len(y):
            for L in self._triangles:
                y = _triangular(L, y)
            y = _triangular(self._last, self._Q @ inner[:size] - y)
            y = _triangular(self._last, y, "T")
            inner -= self._Z @ y
            for L in reversed(self._triangles):
                y = _triangular(L, y, "T")
        return inner[:size], np.concatenate((inner[size:], y))

    def _factorise_inner(self, pivots: bool) -> Solve:
        """Of the matrix without its border."""
        diagonal, matrix = self._diagonal, self._matrix
        if (matrix is None or not len(diagonal)) and self._sparse is None:
            return lambda right: right / diagonal[:, None]
        if isinstance(matrix, np.ndarray):
            L = _cholesky(matrix + np.diag(diagonal))[0]
            return lambda right: scipy.linalg.cho_solve((L, True), right, check_finite=False)
        G = _sparse_diagonal(diagonal) if matrix is None else matrix + _sparse_diagonal(diagonal)
        if self._sparse is None:
            return _lu(G, diag_pivot_thresh=0, **SYMMETRIC)
        if pivots:
            return _pivoted(G, self._sparse, self._E[: self._split])
        return _by_normal_equations(diagonal, self._sparse, self._E[: self._split])

    def _orthogonalise_border(self) -> None:
        """Find rows Q that span the border's, and have a well-conditioned Schur complement."""
        self._Q, self._triangles = self._C, list[Matrix]()
        if not len(self._C):
            return
        size, roots = len(self._free), np.diag(np.sqrt(self._E[self._split :]))
        compliance = roots * roots
        while True:
            self._Z = self._inner(np.vstack((self._Q.T, np.zeros((self._split, len(roots))))))
            self._last, condition = _cholesky(self._Q @ self._Z[:size] + compliance)
            if condition <= _WELL_CONDITIONED or len(self._triangles) + 1 == _PASSES:
                return
            self._triangles.append(self._last)
            self._Q, roots = _triangular(self._last, self._Q), _triangular(self._last, roots)
            compliance = roots @ roots.T


def _triangular(L: Matrix, right: Any, transposed: str = "N") -> Any:
    return scipy.linalg.lapack.dtrtrs(L, right, lower=1, trans=int(transposed == "T"))[0]


def _cholesky(matrix: Matrix) -> tuple[Matrix, float]:
    """The factor, and the condition number at a unit diagonal. It overwrites the matrix.

    If rounding has made the matrix indefinite, its diagonal is raised by a small share.
    """
    roots = np.sqrt(np.abs(np.diag(matrix)))
    matrix /= roots
    matrix /= roots[:, None]
    for attempt in range(_SHIFTS):
        np.fill_diagonal(matrix, 1 + _LEAST_SHIFT * _SHIFT_GROWTH**attempt)
        L, failed = scipy.linalg.lapack.dpotrf(matrix, lower=1, clean=1)
        if not failed and np.isfinite(L[-1, -1]):
            reciprocal = scipy.linalg.lapack.dpocon(L, 1.0, uplo="L")[0]
            L *= roots[:, None]
            return L, 1 / reciprocal if reciprocal else math.inf
    raise Breakdown


def _pivoted(G: Any, B: Any, E: Vector) -> Solve:
    """Sparse LU factors with pivoting, after a scaling that makes G's entries as small as E's.

    Pivots then come from B where they can, so that B's condition number is not squared.
    """
    size = G.shape[0]
    scale = math.sqrt(E.min() / np.median(G.diagonal())) if size else 1.0
    solve = _lu(scipy.sparse.bmat([[scale * G, B.T], [B, _sparse_diagonal(-E / scale)]]))
    before = np.concatenate((np.full(size, scale), np.ones(len(E))))[:, None]
    return lambda right: solve(right * before) * (before / scale)


def _by_normal_equations(diagonal: Vector, B: Any, E: Vector) -> Solve:
    """For a diagonal G, the factors of BG⁻¹B' + E.

    That squares B's condition number. But with pivoting, a row of B joins all its variables to each
    other, so these factors can be hundreds of times smaller.
    """
    roots = scipy.sparse.hstack((B @ _sparse_diagonal(diagonal**-0.5), _sparse_diagonal(E**0.5)))
    lengths = np.sqrt(roots.multiply(roots) @ np.ones(roots.shape[1]))[:, None]
    unit_rows = scipy.sparse.csr_array(_sparse_diagonal(1 / lengths[:, 0]) @ roots)
    try:
        normal = NormalSolver(unit_rows, Room(sys.maxsize))  # `plan_factors` has checked the size
    except Unresolved:
        raise Breakdown from None

    def solve(right: Matrix) -> Matrix:
        r, miss = right[: len(diagonal)], right[len(diagonal) :]
        y = normal.solve((B @ (r / diagonal[:, None]) - miss) / lengths) / lengths
        return np.vstack(((r - B.T @ y) / diagonal[:, None], y))

    return solve


def _lu(matrix: Any, **options: Any) -> Solve:
    try:
        return splu(scipy.sparse.csc_matrix(matrix), **NARROW_PANEL, **options).solve  # type: ignore[no-any-return]
    except RuntimeError as error:
        if "singular" in str(error):
            raise Breakdown from None
        raise


def _sparse_diagonal(entries: Vector) -> Any:
    return scipy.sparse.dia_array((entries[None, :], [0]), shape=(len(entries),) * 2)
