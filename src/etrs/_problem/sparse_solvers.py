"""Two sparse factorisations that give (EE' + τ²I)⁻¹r, for rows of about unit length.

The shift τ² keeps the matrix regular when rows are dependent. Each τ is just above what its
factorisation's rounding can resolve.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu, splu

from .._vectors.short import Matrix, Vector
from .equations import Unresolved
from .fill import cholesky_entries, gram_entries

_NORMAL_TAU = math.sqrt(1e-13)
_AUGMENTED_TAU = 1e-14
# A redundant row's pivot in the augmented matrix is τ times its coefficients in the earlier rows.
_REDUNDANT_PIVOT = 16 * _AUGMENTED_TAU
# A column of more than this many times √m entries would fill EE' (COLAMD's rule).
_LONG = 10
# SciPy and SuperLU hold a value and an index for each entry.
ENTRY_BYTES = 12
# EE' is held this many times over while it is ordered.
_GRAM_COPIES = 3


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

    It needs pivoting, so the size of its factors cannot be known in advance.
    """

    def __init__(self, E: Any) -> None:
        self.rows, self._width = E.shape
        top, bottom = (_AUGMENTED_TAU * scipy.sparse.eye_array(k) for k in (self._width, self.rows))
        self._factors = _factorise(scipy.sparse.block_array([[top, E.T], [E, -bottom]]))
        self.size = ENTRY_BYTES * self._factors.nnz

    def solve(self, r: Vector) -> Vector:
        solution: Vector = self._factors.solve(np.concatenate((np.zeros(self._width), r)))
        return solution[self._width :] / -_AUGMENTED_TAU

    def redundant(self) -> Any:
        """A mask of the rows that seem to be combinations of those eliminated before them."""
        pivots = self._factors.U.diagonal()[self._factors.perm_c[self._width :]]
        return np.abs(pivots) <= _REDUNDANT_PIVOT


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
    # SciPy gives an ordering only with a factorisation, so this one drops every entry that it can.
    rough = spilu(gram, drop_tol=1e300, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **symmetric)
    order = np.argsort(rough.perm_c)
    del rough
    gram = gram[order][:, order]
    _require(2 * ENTRY_BYTES * cholesky_entries(gram), limit)
    return _factorise(gram, permc_spec="NATURAL", **symmetric), order


def _factorise(matrix: Any, **options: Any) -> Any:
    try:
        return splu(matrix.tocsc(), **options)
    except RuntimeError as error:
        if "singular" in str(error):
            raise Unresolved from None
        raise


def _require(size: int, limit: float) -> None:
    if size > limit:
        raise ValueError(
            f"max_memory is too small to factorise the equalities, which takes over {size} bytes"
        )
