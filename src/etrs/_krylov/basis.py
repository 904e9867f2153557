"""An orthonormal basis that remembers the operator's product with each of its vectors."""

import math
from collections.abc import Callable

import numpy as np

from .._operators.operator import Operator
from .._vectors import kernels
from .._vectors.layout import Product
from .._vectors.short import Matrix, Vector, length_of, padded
from .span import Span

# The whole space is filled this many rows at a time.
_BLOCK = 64
# Each pass of orthogonalising a block squares its error.
_PASSES = 3


class Basis(Span):
    """A span with the products W = V·A, and H = V·A·V'.

    A product is taken after orthogonalisation, so it is accurate however little of a vector is
    new. `marks` holds coordinates that must follow the basis through its rotations.
    """

    def __init__(
        self, operator: Operator, metric: Product | None, project: Product | None, dimension: int
    ) -> None:
        super().__init__(operator.layout, metric, project, 0)
        self.operator, self.dimension = operator, dimension
        self._stores["W"] = np.empty((0, self.layout.length))
        self.H: Matrix = np.zeros((0, 0))
        self.version = 0  # changes whenever the basis does
        self.rotation: Matrix = self.H  # the latest
        self.marks: dict[str, Vector] = {}
        self.watch(lambda rows: np.zeros((0, len(rows))))

    @property
    def W(self) -> Matrix:
        return self._stores["W"][: self.size]

    @property
    def whole(self) -> bool:
        """Whether it spans the whole space."""
        return self.size == self.dimension

    def watch(self, measure: Callable[[Matrix], Matrix]) -> None:
        """Choose the linear map whose values on the rows are the columns of `coordinates`."""
        self._measure, self._coordinates = measure, measure(self.V)

    @property
    def coordinates(self) -> Matrix:
        known = self._coordinates.shape[1]
        if known < self.size:
            self._coordinates = np.hstack((self._coordinates, self._measure(self.V[known:])))
        return self._coordinates

    def mark(self, name: str) -> Vector:
        """The coordinates under this name, or zeros."""
        return padded(self.marks.get(name, np.zeros(0)), self.size)

    def rotate(self, keep: Matrix) -> Matrix:
        coordinates, marks = self.coordinates, {name: self.mark(name) for name in self.marks}
        rotation = super().rotate(keep)
        H = rotation @ self.H @ rotation.T
        self.H, self._coordinates = (H + H.T) / 2, coordinates @ rotation.T
        self.marks = self.layout.agreed(lambda: {name: rotation @ y for name, y in marks.items()})
        self.version, self.rotation = self.version + 1, rotation
        return rotation

    def refresh(self, y: Vector, factor: float) -> float:
        """Make y's direction the first row, and replace its stored product by a new one.

        Returns the distance between the two. The operator sees the row times `factor`, so that it
        rounds differently each time.
        """
        if not y.any():
            return 0.0
        self._reflect(y)
        image = self.operator(self.V[0] * factor)
        image /= factor
        change = self.layout.norm(image - self.W[0])
        self.W[0] = image
        self.H[0] = self.H[:, 0] = self.layout.overlaps(self.V, image)
        return change

    def fill(self, rng: np.random.Generator) -> None:
        """Extend the span to the whole space."""
        self.capacity, total = self.dimension, self.layout.total
        self._reserve(self.dimension)
        while not self.whole:
            rows = slice(self.size, min(self.size + _BLOCK, self.dimension))
            Z = MZ = rng.standard_normal(out=self._stores["V"][rows])
            for _ in range(_PASSES):
                Z -= total(Z @ self.U.T) @ self.V
                if self.project is not None:
                    Z[:] = [self.project(z) for z in Z]
                if self.metric is not None:
                    MZ = np.array([self.metric(z) for z in Z])
                whitening = self._whitening(total(Z @ MZ.T))
                if self.metric is not None:
                    self._stores["U"][rows] = whitening @ MZ
                Z[:] = whitening @ Z
            self.stretch = max(self.stretch, float(total(np.einsum("ij,ij->i", Z, Z)).max()))
            self._admit(rows.stop)

    def _reflect(self, y: Vector) -> None:
        """Make y's direction the first row, by a reflection: a rotation would cost k times more."""
        v = y / length_of(y)
        v[0] += math.copysign(1.0, v[0])
        w, coordinates = v / abs(v[0]), self.coordinates
        for store in self._stores.values():
            along = kernels.combine(v, store[: self.size])
            for row, weight in zip(store, w, strict=False):
                kernels.add_multiple(row, -weight, along)
        self._coordinates = coordinates - np.outer(coordinates @ v, w)
        self.H -= np.outer(w, v @ self.H)
        self.H -= np.outer(self.H @ v, w)
        self.H = (self.H + self.H.T) / 2
        marks = {name: self.mark(name) for name in self.marks}
        self.marks = self.layout.agreed(lambda: {key: m - (v @ m) * w for key, m in marks.items()})
        self.version += 1

    def _whitening(self, gram: Matrix) -> Matrix:
        values, vectors = self.layout.agreed(lambda: np.linalg.eigh(gram))
        return np.asarray((vectors / np.sqrt(np.abs(values))).T)

    def _admit(self, size: int) -> None:
        V, W, k = self._stores["V"], self._stores["W"], self.size
        for i in range(k, size):
            W[i] = self.operator(V[i], 1.0 if self.metric is None else None)
        H = np.empty((size, size))
        H[:k, :k] = self.H
        if size == k + 1:
            H[k] = H[:, k] = self.layout.overlaps(V[:size], W[k])
        else:
            H[k:] = new = self.layout.total(W[k:size] @ V[:size].T)
            H[:k, k:], H[k:, k:] = new[:, :k].T, (new[:, k:] + new[:, k:].T) / 2
        self.H, self.size = H, size
        self.version += 1
