"""A growing set of orthonormal long vectors."""

import math

import numpy as np

from .._vectors import kernels
from .._vectors.layout import Layout, Product
from .._vectors.short import EPS, Matrix, Vector, length_of

# A vector lies in the span if orthogonalisation leaves less than this share of it.
_DEPENDENT = 32 * EPS
# Storage grows by this share of itself, or by this many rows if that is more.
_GROWTH = 1 / 4
_LEAST_GROWTH = 7


class Span:
    """Rows V with V·M·V' = I, and their products U = V·M. Without a metric, M is the identity.

    A vector of the span is named by its coordinates y. The rows stay in the subspace on which
    `project` projects, and there are never more than `capacity` of them.
    """

    def __init__(
        self, layout: Layout, metric: Product | None, project: Product | None, capacity: int
    ) -> None:
        self.layout, self.metric, self.project = layout, metric, project
        self.capacity, self.size = capacity, 0
        # The largest squared Euclidean length of a row. It magnifies the errors of a product.
        self.stretch = 1.0
        self._stores = {name: np.empty((0, layout.length)) for name in ("VU" if metric else "V")}

    @property
    def V(self) -> Matrix:
        return self._stores["V"][: self.size]

    @property
    def U(self) -> Matrix:
        return self._stores.get("U", self._stores["V"])[: self.size]

    def add(self, z: Vector) -> Vector:
        """Extend the span to hold z, and return z's coordinates. A full span only projects z."""
        layout, y, q, kept = self.layout, np.zeros(self.size), z, 0.0
        if self.project is not None and self.metric is not None:
            q = self.project(z)  # a projection afterwards would spoil the orthogonality in M
        while True:
            removed = layout.overlaps(self.U, q)
            q = kernels.combine(-removed, self.V, onto=q)
            y += removed
            if self.size >= self.capacity:
                return y
            lost = length_of(removed)
            kept = kept or lost
            if self.project is not None:
                before, q = layout.dot(q, q), self.project(q)
                if layout.dot(q, q) < before / 2:
                    if layout.dot(q, q) <= _DEPENDENT**2 * layout.dot(z, z):
                        return y
                    continue
            Mq = q if self.metric is None else self.metric(q)
            square = layout.dot(q, Mq)
            if not square > (_DEPENDENT * kept) ** 2:
                return y
            if square >= lost * lost:  # little cancelled, so q is orthogonal to rounding
                break
        length, k = math.sqrt(square), self.size
        self._reserve(k + 1)
        np.multiply(q, 1 / length, out=self._stores["V"][k])
        if self.metric is not None:
            np.multiply(Mq, 1 / length, out=self._stores["U"][k])
            self.stretch = max(self.stretch, layout.dot(q, q) / square)
        del q, Mq
        self._admit(k + 1)
        return np.concatenate((y, (length,)))

    def rotate(self, keep: Matrix) -> Matrix:
        """Make the span that of the columns of `keep`. Returns the map of coordinates."""
        rotation: Matrix = self.layout.agreed(lambda: np.linalg.qr(keep)[0].T)
        for store in self._stores.values():
            kernels.rotate(rotation, store[: self.size])
        self.size = len(rotation)
        return rotation

    def _admit(self, size: int) -> None:
        """Take in the rows that have been written up to this size."""
        self.size = size

    def _reserve(self, rows: int) -> None:
        for name in self._stores:
            height, width = self._stores[name].shape
            if rows > height:
                height += max(_LEAST_GROWTH, int(_GROWTH * height))
                self._resize(name, (max(rows, min(height, self.capacity)), width))

    def _resize(self, name: str, shape: tuple[int, int]) -> None:
        try:
            self._stores[name].resize(shape)  # needs no second copy
        except ValueError:  # a debugger or a traceback holds a view
            old, self._stores[name] = self._stores[name], np.empty(shape)
            self._stores[name][: self.size] = old[: self.size]
