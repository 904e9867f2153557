"""Two sparse factorisations that give (EE' + τ²I)⁻¹r, for rows of about unit length.

The shift τ² keeps the matrix regular when rows are dependent. Each τ is just above what its
factorisation's rounding can resolve.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu, splu

from .._linalg.short import Matrix, Vector
from .equations import Unresolved
from .fill import cholesky_entries, gram_entries

_NORMAL_TAU = math.sqrt(1e-13)
_AUGMENTED_TAU = 1e-14
# The largest pivot of a row that is a combination of a few others.
_REDUNDANT_PIVOT = 16 * _AUGMENTED_TAU
# A row with less than this share of the largest weight is in a dependence only by rounding.
_IN_DEPENDENCE = 1e-3
# A column of more than this many times √m entries would fill EE' (COLAMD's rule).
_LONG = 10
# SciPy and SuperLU hold a value and an index for each entry.
ENTRY_BYTES = 12
# EE' is held this many times over while it is ordered.
_GRAM_COPIES = 3

_TOO_LARGE = "max_memory is too small to factorise the equalities, which takes over {} bytes"


class NormalSolver:
    """The normal equations. Long columns C stay out of EE', and return by Woodbury's identity.

    Raises ValueError, before it factorises, if that would take more than `limit` bytes.
    """

    def __init__(self, E: Any, limit: float) -> None:
        self.rows = m = E.shape[0]
        long = np.bincount(E.indices, minlength=E.shape[1]) > _LONG * math.sqrt(m)
        long &= 4 * long.sum() <= m  # or else the correction is as large as a full EE'
        correction = 3 * 8 * m * int(long.sum())
        _require(correction, limit)
        self._factors, self._order = _factorise_gram(E[:, ~long] if long.any() else E, limit)
        self._correction: tuple[Matrix, Matrix] | None = None
        if long.any():
            C = E[:, long].toarray()
            images = self.solve(C)
            weights = np.linalg.lstsq(np.eye(C.shape[1]) + C.T @ images, C.T, None)[0]
            self._correction = images, weights
        self.size = ENTRY_BYTES * self._factors.nnz + correction

    def solve(self, r: Vector) -> Vector:
        v = np.empty_like(r)
        v[self._order] = self._factors.solve(r[self._order])
        if self._correction is not None:
            images, weights = self._correction
            v -= images @ (weights @ v)
        return v


class AugmentedSolver:
    """[τI, E'; E, -τI] has E's condition number, where EE' has its square.

    It needs pivoting, so the size of its factors can only be estimated. Raises Unresolved if that
    estimate is above `limit` bytes.
    """

    def __init__(self, E: Any, limit: float) -> None:
        self.rows, self._width = E.shape
        top, bottom = (_AUGMENTED_TAU * scipy.sparse.eye_array(k) for k in (self._width, self.rows))
        K = scipy.sparse.block_array([[top, E.T], [E, -bottom]], format="csc")
        if (size := _pivoted_bytes(K, limit)) > limit:
            raise Unresolved(_TOO_LARGE.format(size))
        self._factors = _factorise(K)
        self.size = ENTRY_BYTES * self._factors.nnz

    def solve(self, r: Vector) -> Vector:
        solution: Vector = self._factors.solve(np.concatenate((np.zeros(self._width), r)))
        return solution[self._width :] / -_AUGMENTED_TAU

    def redundant(self, dependence: Vector | None = None) -> Any:
        """A mask of the rows that seem to be combinations of those eliminated before them.

        Such a row's pivot is about τ times the count of rows in the combination. Long combinations
        are looked for only within a known `dependence`, a v with E'v = 0.
        """
        pivots = np.abs(self._factors.U.diagonal()[self._factors.perm_c[self._width :]])
        if dependence is None:
            return pivots <= _REDUNDANT_PIVOT
        weights = np.abs(dependence) / np.abs(dependence).max()
        small = (weights > _IN_DEPENDENCE) & (pivots <= _REDUNDANT_PIVOT * self.rows)
        return small if small.any() else np.arange(self.rows) == weights.argmax()


def _factorise_gram(E: Any, limit: float) -> tuple[Any, Any]:
    """The LU factors of EE' + τ²I, and the order in which they take its rows.

    The matrix is definite, so it needs no pivoting, and its factors' size follows from its pattern.
    """
    m, gram_bytes = E.shape[0], _GRAM_COPIES * ENTRY_BYTES
    _require(gram_bytes * gram_entries(E, int(limit / gram_bytes)), limit)
    gram = (E @ E.T + _NORMAL_TAU**2 * scipy.sparse.eye_array(m)).tocsc()
    symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    if ENTRY_BYTES * m * m <= limit:
        return _factorise(gram, permc_spec="MMD_AT_PLUS_A", **symmetric), slice(None)
    order = _ordering(gram, permc_spec="MMD_AT_PLUS_A", **symmetric)
    gram = gram[order][:, order]
    _require(2 * ENTRY_BYTES * cholesky_entries(gram), limit)
    return _factorise(gram, permc_spec="NATURAL", **symmetric), order


def _pivoted_bytes(K: Any, limit: float) -> int:
    """About the size of a symmetric K's pivoted LU factors, or zero if they must fit in `limit`.

    Whatever the pivots are, U lies within the Cholesky factor of K'K (George and Ng). L and U
    together are usually near that size. Like the ordering, this leaves out very long rows.
    """
    size, gram_bytes = K.shape[0], _GRAM_COPIES * ENTRY_BYTES
    if ENTRY_BYTES * size * size <= limit:
        return 0
    pattern = abs(K).sign()
    order = _ordering(pattern + size * scipy.sparse.eye_array(size), permc_spec="COLAMD")
    pattern = pattern[:, np.diff(K.indptr) <= _LONG * math.sqrt(size)].tocsr()[order]
    if (entries := gram_entries(pattern, int(limit / gram_bytes))) * gram_bytes > limit:
        return entries * gram_bytes
    return ENTRY_BYTES * cholesky_entries(pattern @ pattern.T)


def _ordering(matrix: Any, **options: Any) -> Any:
    """SciPy gives an ordering only with a factorisation, so this one drops all that it can."""
    return np.argsort(spilu(matrix.tocsc(), drop_tol=1e300, fill_factor=1, **options).perm_c)


def _factorise(matrix: Any, **options: Any) -> Any:
    try:
        return splu(matrix.tocsc(), **options)
    except RuntimeError as error:
        if "singular" in str(error):
            raise Unresolved from None
        raise


def _require(size: int, limit: float) -> None:
    if size > limit:
        raise ValueError(_TOO_LARGE.format(size))
