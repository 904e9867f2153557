"""An orthonormal basis that remembers the operator's product with each of its vectors."""

import math

import numpy as np

from .kernels import combine, dot, overlaps
from .operator import Operator
from .vectors import EPS, Matrix, Product, Vector

# Vectors held at most. Each is stored two times, or three with a metric.
_CAPACITY = 28
_CAPACITY_WITH_METRIC = 20
# Storage starts at this share of the capacity and doubles, so a short solve needs little memory.
_FIRST_ALLOCATION = 1 / 4
# A vector lies in the span if orthogonalisation leaves less than this share of it.
_DEPENDENT = 32 * EPS
# A restart rewrites the vectors in place, this many entries at a time: too few to wake threads.
_CHUNK = 512


class Basis:
    """Rows V with V·M·V' = I, their products W = V·A and U = V·M, and H = V·A·V'.

    Without a metric, M is the identity. A vector of the span is named by its coordinates y.
    """

    def __init__(self, operator: Operator, metric: Product | None) -> None:
        self.operator = operator
        self.metric = metric
        self.n = operator.n
        self.capacity = min(self.n, _CAPACITY if metric is None else _CAPACITY_WITH_METRIC)
        self.H: Matrix = np.zeros((0, 0))
        # The largest squared Euclidean length of a row. It magnifies the errors in H.
        self.stretch = 1.0
        self._stores = [np.empty((0, self.n)) for _ in range(2 if metric is None else 3)]
        self.watch([])

    @property
    def size(self) -> int:
        return len(self.H)

    @property
    def V(self) -> Matrix:
        return self._stores[0][: self.size]

    @property
    def W(self) -> Matrix:
        return self._stores[1][: self.size]

    @property
    def U(self) -> Matrix:
        return self.V if self.metric is None else self._stores[2][: self.size]

    def watch(self, vectors: list[Vector]) -> None:
        """From now on keep `watched_coordinates[i]` equal to V·vectors[i]."""
        self._watched = vectors
        self.watched_coordinates = [overlaps(self.V, w) for w in vectors]

    def add(self, z: Vector) -> Vector:
        """Extend the span to hold z, at one product unless it does already.

        Returns z's coordinates. The product is taken after orthogonalisation, so it is accurate
        however little of z is new. A full basis stays as it is, and projects z.
        """
        y = np.zeros(self.size)
        q = z
        while True:
            removed = overlaps(self.U, q)
            rest = combine(-removed, self.V)
            rest += q
            q = rest
            y += removed
            Mq = q if self.metric is None else self.metric(q)
            square = dot(q, Mq)
            if self.size == self.capacity or square <= _DEPENDENT**2 * (y @ y):
                return y
            if square >= removed @ removed:  # little cancelled, so q is orthogonal to rounding
                break
        length = math.sqrt(square)
        q /= length
        rows = [q, self.operator(q)]
        if self.metric is not None:
            rows.append(Mq / length)
            self.stretch = max(self.stretch, dot(q, q))
        self._append(rows)
        return np.append(y, length)

    def fill(self) -> None:
        """Extend the span to the whole space, whatever the capacity was."""
        self.capacity = self.n
        for z in np.linalg.qr(self.U.T, mode="complete")[0].T[self.size :]:
            self.add(z)

    def restart(self, keep: Matrix) -> Matrix:
        """Shrink to the span of the columns of `keep`. Returns the map of coordinates."""
        rotation: Matrix = np.linalg.qr(keep)[0].T
        for store in self._stores:
            for start in range(0, self.n, _CHUNK):
                block = store[: self.size, start : start + _CHUNK]
                block[: len(rotation)] = rotation @ block
        H = rotation @ self.H @ rotation.T
        self.H = (H + H.T) / 2
        self.watched_coordinates = [rotation @ overlap for overlap in self.watched_coordinates]
        return rotation

    def _append(self, rows: list[Vector]) -> None:
        k = self.size
        for i, row in enumerate(rows):
            if k == len(self._stores[i]):
                height = 2 * k or math.ceil(_FIRST_ALLOCATION * self.capacity)
                grown = np.empty((min(height, self.capacity), self.n))
                grown[:k] = self._stores[i]
                self._stores[i] = grown
            self._stores[i][k] = row
        H = np.empty((k + 1, k + 1))
        H[:k, :k] = self.H
        H[k] = H[:, k] = overlaps(self._stores[0][: k + 1], rows[1])
        self.watched_coordinates = [
            np.append(overlap, dot(rows[0], w))
            for overlap, w in zip(self.watched_coordinates, self._watched, strict=True)
        ]
        self.H = H
