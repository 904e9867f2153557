"""A model of a symmetric operator that can be factorised, learnt from the operator's products.

The model is a diagonal, or a multiple of a known sparse matrix, plus a term of low rank from
Lanczos's method. It starts small, and grows when CG is slow. Once Lanczos has exhausted the
operator's range, or the operator has been read column by column, the model is *complete*: it equals
the operator to rounding, and stands in for its products.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..._linalg.short import EPS, Matrix, Vector

# Random vectors that measure what the term of low rank leaves out.
_SAMPLES = 4
# Lanczos's first run has this many steps. Each later one doubles the basis.
_FIRST_RANK = 8
# A Ritz value joins the model if it is this many times the size of the rest.
_OUTLIER = 4
# Rows whose sizes differ by less than this factor count as equal, since the samples are few.
_GRADED = 100
# A model is worth as many products as this many Newton steps take (empirical).
_STEPS_AHEAD = 8
# Lanczos's basis stays this many times smaller than the whole space, which is better read.
_BEFORE_READING = 4
# The spectrum decays if doubling the basis shrinks the rest by this factor. A basis of up to this
# many entries may grow even if it does not.
_DECAY, _SMALL_BASIS = 1.25, 2**21
# One part in this many of a budget may be spent although the rank is expected to be beyond it.
_ON_SPECULATION = 16
# Long vectors that a preconditioner holds for each of the model's.
COPIES = 5


class Approximation(NamedTuple):
    """diag(diagonal) + matrix + factor'·factor, which is positive semidefinite."""

    diagonal: Vector | float
    matrix: Any  # sparse, dense or None
    factor: Matrix

    def plus(self, weight: float, other: "Approximation") -> "Approximation":
        """This one plus a multiple of another."""
        matrix = self.matrix
        if other.matrix is not None:
            matrix = weight * other.matrix if matrix is None else matrix + weight * other.matrix
        factor = self.factor
        if len(other.factor):
            factor = np.vstack((factor, math.sqrt(weight) * other.factor))
        return Approximation(self.diagonal + weight * other.diagonal, matrix, factor)


class Model:
    """An operator's products, and an approximation to it. It takes no product until it is asked."""

    def __init__(
        self,
        multiply: Callable[[Vector], Vector],
        error: Callable[[], float],
        n: int,
        rng: np.random.Generator,
        room: int,
        like: Any = None,
    ) -> None:
        """`error` bounds that of a product with a unit vector, and `room` counts long vectors.

        The operator may be near a multiple of the matrix `like`.
        """
        self.multiply, self.error, self._n, self._rng = multiply, error, n, rng
        self._room, self._like = room, like
        self.norm = 0.0  # a lower bound
        self.lowest = math.inf  # the least curvature that CG has met, relative to the metric
        self.known: Any = None  # the operator's own entries
        self.floor: Vector | float = 0.0  # a curvature that rounding could fake
        self._approximation: Approximation | None = None
        self._complete: Callable[[Vector], Vector] | None = None
        self._samples: list[tuple[Vector, Vector]] = []
        self._V, self._T = np.zeros((0, n)), np.zeros((0, 0))  # Lanczos's basis, and VAV'
        self._next: Vector | None = None
        self._decays, self._expected_rank = True, 0.0

    def know(self, matrix: Any) -> None:
        """Take the entries of a positive definite operator, so that none has to be learnt."""
        self._finish(Approximation(0.0, matrix, self._V), self.multiply)
        self.norm, self.known = float(matrix.diagonal().max()), matrix

    @classmethod
    def identity(cls, n: int) -> "Model":
        model = cls(np.copy, lambda: 0.0, n, np.random.default_rng(0), 0)
        model._finish(Approximation(1.0, None, model._V), np.copy)
        model.norm = 1.0
        return model

    @property
    def is_complete(self) -> bool:
        return self._complete is not None

    def approximation(self) -> Approximation:
        if self._approximation is None:
            self.improve(_FIRST_RANK)
        assert self._approximation is not None
        return self._approximation

    def apply(self, v: Vector) -> Vector:
        """The operator's product, from the model if that is complete."""
        return (self._complete or self.multiply)(v)

    def improve(self, steps: int) -> None:
        """Grow, if that should pay when a Newton step takes this many steps of CG."""
        if self.is_complete:
            return
        promising = self._decays or self._n * self._next_rank <= _SMALL_BASIS
        if promising and len(self._V) < steps and self._can_grow():
            self._grow()
        elif self._can_read(_STEPS_AHEAD * steps):
            self._read_columns()
        elif self._approximation is None:
            self._grow()

    def complete_within(self, products: int) -> None:
        """Become complete if that seems possible with this many products, and else spend few."""
        while not self.is_complete and self._can_grow():
            rank = len(self._V)
            if self._expected_rank > products and _ON_SPECULATION * self._next_rank > products:
                break
            self._grow()
            if len(self._V) == rank:
                break
        if not self.is_complete and self._can_read(products):
            self._read_columns()

    @property
    def _next_rank(self) -> int:
        return min(max(2 * len(self._V), _FIRST_RANK), self._room // COPIES, self._n // 2)

    def _can_grow(self) -> bool:
        return len(self._V) < self._next_rank <= self._n // _BEFORE_READING

    def _can_read(self, products: int) -> bool:
        return self._n <= products and COPIES * self._n <= self._room

    def _grow(self) -> None:
        """Double the basis, and forecast the operator's rank from the fall in what is left out."""
        while len(self._samples) < _SAMPLES:
            signs = self._rng.choice([-1.0, 1.0], self._n)
            self._samples.append((signs, self.multiply(signs)))
        rank, before = len(self._V), _size(self._left_out(self._V, self._T))
        self._extend_basis(self._next_rank)
        rest = _size(self._left_out(self._V, self._T))
        self._decays, self._expected_rank = not rank or rest < before / _DECAY, math.inf
        if 0 < self.error() < rest < before:
            repeats = math.log(rest / self.error()) / math.log(before / rest)
            self._expected_rank = len(self._V) + repeats * (len(self._V) - rank)
        self._fit(rest)

    def _extend_basis(self, rank: int) -> None:
        """Lanczos's method with full reorthogonalisation, until it has exhausted the range."""
        while (k := len(self._V)) < rank:
            if self._next is None:  # start in the part of the range that the basis lacks
                left = self._left_out(self._V, self._T)
                if _size(left) <= self.error():
                    return
                self._next = self._orthogonalised(
                    left[0] + _size(left) * self._rng.random(self._n)
                )[0]
            v = self._next / np.linalg.norm(self._next)
            image = self.multiply(v)
            self._V, self._T = np.vstack((self._V, v)), np.pad(self._T, (0, 1))
            self._next, self._T[k] = self._orthogonalised(image)
            self._T[:, k] = self._T[k]
            if np.linalg.norm(self._next) <= self.error() / 4:
                self._next = None

    def _orthogonalised(self, v: Vector) -> tuple[Vector, Vector]:
        """v's part outside the basis, and its coordinates inside."""
        inside = self._V @ v
        v = v - inside @ self._V
        return v - (self._V @ v) @ self._V, inside

    def _left_out(self, V: Matrix, T: Matrix) -> Matrix:
        """The samples' products with the operator less V'TV."""
        return np.array([image - (T @ (V @ signs)) @ V for signs, image in self._samples])

    def _fit(self, rest: float) -> None:
        """Make the approximation from a basis that leaves out an operator of this size."""
        values, rotation = np.linalg.eigh(self._T)
        self.norm, self.floor = max(float(np.abs(values).max(initial=0)), rest), self.error() / 4
        complete = rest <= self.error()
        noise = np.where(values < 0, self.error(), 0.0)
        kept = np.abs(values) > (noise if complete else _OUTLIER * rest)
        values, vectors = values[kept], rotation[:, kept].T @ self._V
        factor, signs = np.sqrt(np.abs(values))[:, None] * vectors, np.sign(values)
        if complete:
            self._finish(
                Approximation(0.0, None, factor), lambda v: (signs * (factor @ v)) @ factor
            )
        else:
            self._approximation = Approximation(
                *self._simple_part(self._left_out(vectors, np.diag(values))), factor
            )

    def _simple_part(self, images: Matrix) -> tuple[Vector | float, Any]:
        """The diagonal, or the multiple of `like`, with about these products with the samples."""
        signs, size = np.array([signs for signs, _ in self._samples]), _size(images)
        row_sizes = np.sqrt((images * images).mean(axis=0))
        diagonal = row_sizes if row_sizes.max() > _GRADED * row_sizes.min() else size
        if self._like is not None:
            theirs = (self._like @ signs.T).T
            weight = size / _size(theirs)
            if _size(images - weight * theirs) < _size(images - diagonal * signs):
                return 0.0, weight * self._like
        return diagonal, None

    def _read_columns(self) -> None:
        n = self._n
        matrix = np.empty((n, n))
        for i in range(n):
            matrix[i] = self.multiply(np.eye(1, n, i)[0])
        matrix += matrix.T
        matrix /= 2
        self.norm = max(self.norm, float(np.linalg.norm(matrix, axis=0).max()))
        definite, self.floor = _definite_part(matrix, self.error() / (self.norm or 1.0))
        self._finish(Approximation(0.0, definite, np.zeros((0, n))), matrix.__matmul__)

    def _finish(self, approximation: Approximation, product: Callable[[Vector], Vector]) -> None:
        self._approximation, self._complete = approximation, product
        self._samples, self._V, self._next = [], np.zeros((0, self._n)), None


def _size(images: Matrix) -> float:
    """The root mean square of the entries: an operator's typical gain on vectors of signs."""
    return float(np.linalg.norm(images)) / math.sqrt(images.size)


def _definite_part(matrix: Matrix, precision: float) -> tuple[Matrix, Vector | float]:
    """The matrix with its eigenvalues in absolute value, and the diagonal that covers its rounding.

    If it is semidefinite to within each entry's own rounding, that diagonal follows its own. Then
    variables in very different units all keep their digits.
    """
    diagonal = np.abs(np.diag(matrix))
    roots = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    values = scipy.linalg.eigvalsh(matrix / roots / roots[:, None], overwrite_a=True)
    if values[0] >= -precision * values[-1]:
        return matrix, 2 * max(-values[0], EPS * values[-1]) * diagonal
    values, vectors = np.linalg.eigh(matrix)
    size = float(np.abs(values).max())
    if values[0] >= -precision * size:
        return matrix, 2 * max(-float(values[0]), EPS * size)
    vectors *= np.sqrt(np.abs(values))
    return vectors @ vectors.T, precision * size / 4
