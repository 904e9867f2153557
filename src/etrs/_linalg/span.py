"""A growing set of orthonormal long vectors."""

import math

import numpy as np

from .layout import Layout, LongVector, Product, Stack
from .short import EPS, Matrix, Vector, length_of

# A vector lies in the span if orthogonalisation leaves less than this share of it.
_DEPENDENT = 32 * EPS
# Storage grows by a quarter, or by this many rows if that is more.
_LEAST_GROWTH = 7


class Span:
    """Rows V with V·M·V' = I, and their products MV. Without a metric, M is the identity.

    A vector of the span is named by its coordinates y. The rows stay in the subspace on which
    `project` projects, and there are never more than `capacity` of them.
    """

    def __init__(
        self, layout: Layout, metric: Product | None, project: Product | None, capacity: int
    ) -> None:
        self.layout, self.metric, self.project = layout, metric, project
        self.capacity, self.size = capacity, 0
        # The largest squared Euclidean length of a row. An error of e in a product with a unit
        # vector is at most this times e in M's norms. Without a metric it is one.
        self.magnification = 1.0
        self._stacks = {"V": layout.stack(0)}
        if metric is not None:
            self._stacks["MV"] = layout.stack(0)

    @property
    def V(self) -> Stack:
        return self._stacks["V"][: self.size, :]

    @property
    def MV(self) -> Stack:
        return self._stacks.get("MV", self._stacks["V"])[: self.size, :]

    def add(self, z: LongVector, negligible: float = 0.0) -> Vector:
        """Extend the span to hold z, and return z's coordinates. A full span only projects z.

        This is Gram-Schmidt, repeated until a pass cancels less than it leaves. What is left is
        then orthogonal to rounding (Daniel, Gragg, Kaufman and Stewart). A rest that is no
        longer than `negligible` is left out.
        """
        layout, y, q, first_removed = self.layout, np.zeros(self.size), z, 0.0
        if self.project is not None and self.metric is not None:
            q = self.project(z)  # a projection afterwards would spoil the orthogonality in M
        while True:
            overlaps = layout.overlaps(self.MV, q)
            q = layout.combine(-overlaps, self.V, onto=q)
            y += overlaps
            if self.size >= self.capacity:
                return y
            removed = length_of(overlaps)
            first_removed = first_removed or removed
            if self.project is not None:
                before, q = layout.dot(q, q), self.project(q)
                if (after := layout.dot(q, q)) < before / 2:
                    if after <= _DEPENDENT**2 * layout.dot(z, z):
                        return y
                    continue
            Mq = q if self.metric is None else self.metric(q)
            square = layout.dot(q, Mq)
            if not square > max(_DEPENDENT * first_removed, negligible) ** 2:
                return y
            if square >= removed * removed:
                break
        length, k = math.sqrt(square), self.size
        self._reserve(k + 1)
        layout.set_multiple(self._stacks["V"][k, :], 1 / length, q)
        if self.metric is not None:
            layout.set_multiple(self._stacks["MV"][k, :], 1 / length, Mq)
            self.magnification = max(self.magnification, layout.dot(q, q) / square)
        del q, Mq  # the product that follows needs their memory
        self._admit(k + 1)
        return np.concatenate((y, (length,)))

    def rotate(self, keep: Matrix) -> Matrix:
        """Make the span that of the columns of `keep`. Returns the map of coordinates."""
        rotation: Matrix = self.layout.agreed(lambda: np.linalg.qr(keep)[0].T)
        for stack in self._stacks.values():
            self.layout.rotate(rotation, stack[: self.size, :])
        self.size = len(rotation)
        return rotation

    def trim(self, rows: int) -> None:
        """Free any storage beyond this many rows, which must be no fewer than the size."""
        for name in self._stacks:
            if self._stacks[name].shape[0] > rows:
                self.layout.resize(self._stacks, name, rows)

    def stored_rows(self, size: int) -> int:
        """The rows of storage that the span will hold once it has grown to this size."""
        height: int = self._stacks["V"].shape[0]
        if size <= height:
            return height
        return max(size, min(height + max(_LEAST_GROWTH, height // 4), self.capacity))

    def _admit(self, size: int) -> None:
        """Take in the rows that have been written up to this size."""
        self.size = size

    def _reserve(self, rows: int) -> None:
        height = self.stored_rows(rows)
        for name in self._stacks:
            if self._stacks[name].shape[0] < rows:
                self.layout.resize(self._stacks, name, height)
