"""Two sparse factorisations that give (EE' + τ²I)⁻¹r, for rows of about unit length.

The shift τ² keeps the matrix regular when rows are dependent. Each τ is just above what its
factorisation's rounding can resolve.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu, splu

from .._endings import TooLittleMemory
from .._linalg import superlu
from .._linalg.short import Matrix, Vector
from .._linalg.superlu import ENTRY_BYTES, WORK_BYTES
from .._terms import term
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
# A matrix is held this many times over while it is built and ordered.
_COPIES = 3
# Counting a factor's entries takes this much for each entry of a Boolean pattern (measured).
_PATTERN_BYTES = 20

_TOO_LARGE = "{} is too small to factorise the equalities, which takes over {} bytes"
_BEYOND_SUPERLU = (
    "constraints has too many equalities for SciPy's sparse factorisation, which {}. Eliminate "
    "some of them by a change of variables, or use a coarser grid"
)


class Room(NamedTuple):
    """The bytes that a factorisation may take, beside those that are `held` already."""

    limit: float
    held: int = 0

    @property
    def free(self) -> float:
        return self.limit - self.held

    def beside(self, size: int) -> "Room":
        return Room(self.limit, self.held + size)

    def require(self, size: int, error: type[Exception] = TooLittleMemory) -> None:
        if size > self.free:
            raise error(_TOO_LARGE.format(term("max_memory"), self.held + size))


class NormalSolver:
    """The normal equations. Long columns C stay out of EE', and return by Woodbury's identity.

    Raises ValueError, before it factorises, if the factors and the work would not fit in `room`.
    """

    def __init__(self, E: Any, room: Room) -> None:
        self.rows = m = E.shape[0]
        long = np.bincount(E.indices, minlength=E.shape[1]) > _LONG * math.sqrt(m)
        long &= 4 * long.sum() <= m  # or else the correction is as large as a full EE'
        correction = 3 * 8 * m * int(long.sum())
        room.require(correction)
        self._factors, self._order = _factorise_gram(E[:, ~long] if long.any() else E, room)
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
    """The augmented system [τI, E'; E, -τI]. It has E's condition number, and EE' its square.

    It needs pivoting, so the size of its factors can only be estimated. Raises Unresolved if that
    estimate does not fit in `room`.
    """

    def __init__(self, E: Any, room: Room) -> None:
        self.rows, self._width = E.shape
        matrix_bytes = ENTRY_BYTES * (2 * E.nnz + sum(E.shape))
        room = room.beside(matrix_bytes + WORK_BYTES * sum(E.shape))
        room.require(_COPIES * matrix_bytes, Unresolved)
        top, bottom = (_AUGMENTED_TAU * scipy.sparse.eye_array(k) for k in (self._width, self.rows))
        K = scipy.sparse.block_array([[top, E.T], [E, -bottom]], format="csc")
        require_pivoted(K, room)
        self._factors = _factorise(splu, K)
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


def _factorise_gram(E: Any, room: Room) -> tuple[Any, Any]:
    """The LU factors of EE' + τ²I, and the order in which they take its rows.

    The matrix is definite, so it needs no pivoting, and its factors' size follows from its pattern.
    """
    m = E.shape[0]
    room = room.beside(WORK_BYTES * m)
    room.require(_gram_bytes(E, _COPIES * ENTRY_BYTES, room))
    gram = (E @ E.T + _NORMAL_TAU**2 * scipy.sparse.eye_array(m)).tocsc()
    room = room.beside(ENTRY_BYTES * gram.nnz)
    symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    if ENTRY_BYTES * m * m <= room.free:
        return _factorise(splu, gram, permc_spec="MMD_AT_PLUS_A", **symmetric), slice(None)
    order = _ordering(gram, permc_spec="MMD_AT_PLUS_A", **symmetric)
    gram = gram[order][:, order]
    room.require(2 * ENTRY_BYTES * cholesky_entries(gram))
    return _factorise(splu, gram, permc_spec="NATURAL", **symmetric), order


def require_pivoted(K: Any, room: Room) -> None:
    """Raise Unresolved unless a symmetric K's pivoted LU factors are likely to fit.

    Whatever the pivots are, U lies within the Cholesky factor of K'K (George and Ng). L and U
    together are usually near that size. Like the ordering, this leaves out very long rows.
    """
    size = K.shape[0]
    if ENTRY_BYTES * size * size <= room.free:
        return
    pattern = K.astype(bool)
    order = _ordering(pattern + size * scipy.sparse.eye_array(size), permc_spec="COLAMD")
    pattern = pattern[:, np.diff(K.indptr) <= _LONG * math.sqrt(size)].tocsr()[order]
    room.require(_gram_bytes(pattern, _PATTERN_BYTES, room), Unresolved)
    room.require(ENTRY_BYTES * cholesky_entries(pattern @ pattern.T), Unresolved)


def _gram_bytes(E: Any, each: int, room: Room) -> int:
    """At `each` bytes an entry, a bound on EE' that fits in `room`, or a count that does not."""
    return each * gram_entries(E, int(room.free / each))


def _ordering(matrix: Any, **options: Any) -> Any:
    """SciPy gives an ordering only with a factorisation, so this one drops all that it can."""
    return np.argsort(_factorise(spilu, matrix, drop_tol=1e300, fill_factor=1, **options).perm_c)


def _factorise(method: Callable[..., Any], matrix: Any, **options: Any) -> Any:
    """Run `splu` or `spilu`, and name the cause if the matrix is too large for them."""
    for kind, count, most in (
        ("rows", matrix.shape[0], superlu.MOST_ROWS),
        ("entries", matrix.nnz, superlu.MOST_ENTRIES),
    ):
        if count > most:
            cause = f"takes at most {most} {kind}, where these need {count}"
            raise ValueError(_BEYOND_SUPERLU.format(cause))
    try:
        return method(matrix.tocsc(), **superlu.NARROW_PANEL, **options)
    except (RuntimeError, MemoryError) as error:
        if "singular" in str(error):
            raise Unresolved from None
        if isinstance(error, MemoryError) or "malloc" in str(error).lower():
            raise ValueError(_BEYOND_SUPERLU.format("could not allocate its arrays")) from error
        raise
