"""The search's basis, with its products and the step size γ."""

import math

import numpy as np

from .._linalg.layout import LongVector, Stack
from .._linalg.short import EPS, Matrix, Vector, length_of, padded
from .products import Products

# γ is this share of 1/‖A‖, for which the envelope has the problem's minimisers.
_STEP = 0.95
# When the estimate of ‖A‖ grows, γ changes only once γ‖A‖ exceeds this.
_LONGEST_STEP = 0.99
# A direction is new if this share of it lies outside the basis. Less could be rounding.
_NEW = 64 * EPS
# What still cancels in the last of this many passes of Gram-Schmidt is only rounding.
_PASSES = 3


class Subspace:
    """Orthonormal rows V, and W = V - γ·VA. They give A's product with any combination."""

    def __init__(self, products: Products, capacity: int, least_norm: float) -> None:
        """`least_norm` stands in for ‖A‖ if that is smaller, so that γ is finite."""
        self._products, self.layout = products, products.operators.layout
        self._stacks = {name: self.layout.stack(capacity) for name in "VW"}
        self.capacity, self.size = capacity, 0
        self.H: Matrix = np.zeros((0, 0))  # VAV'
        self.lowest = math.inf  # the least Ritz value so far
        self.gamma = _STEP / max(least_norm, products.norm)

    @property
    def V(self) -> Stack:
        return self._stacks["V"][: self.size, :]

    @property
    def W(self) -> Stack:
        return self._stacks["W"][: self.size, :]

    @property
    def error(self) -> float:
        """Of a row's product."""
        return self._products.error

    def image(self, v: LongVector, y: Vector) -> LongVector:
        """A·v, for v = y·V."""
        image = self.layout.combine(-y, self.W, onto=v)
        image /= self.gamma
        return image

    def add(self, v: LongVector, guess: Vector) -> Vector:
        """Make v a combination of the rows, at one product or none, and return its coordinates.

        Subtracting a `guess` of them first often spares a second orthogonalisation. A guess over
        twice as long as v is further from v than zero is. It goes unused, since its rounding could
        swamp v.
        """
        layout, y, whole = self.layout, padded(guess, self.size), self.layout.norm(v)
        if length_of(y) > 2 * whole:
            y = np.zeros(self.size)
        v = layout.combine(-y, self.V, onto=v) if y.any() else layout.copy(v)
        length, orthogonal = layout.norm(v), not self.size
        for _ in range(_PASSES):
            if orthogonal or length <= _NEW * whole:
                break
            overlaps = layout.overlaps(self.V, v)
            layout.subtract_combination(v, overlaps, self.V)
            y, length = y + overlaps, layout.norm(v)
            orthogonal = length > length_of(overlaps)  # since little cancelled
        if not orthogonal or length <= _NEW * whole or self.size == layout.n:
            return y
        v /= length
        self._append(v, self._products.multiply(v))
        return np.append(y, length)

    def restart(self, kept: list[Vector]) -> Matrix:
        """Keep only the span of these combinations. Returns the map to the new coordinates."""
        columns = np.array([padded(y / (length_of(y) or 1.0), self.size) for y in kept]).T
        rotation = self.layout.agreed(lambda: np.ascontiguousarray(np.linalg.qr(columns)[0].T))
        self.layout.rotate(rotation, self.V)
        self.layout.rotate(rotation, self.W)
        self.size, self.H = len(rotation), rotation @ self.H @ rotation.T
        return rotation

    def enlarge(self, capacity: int) -> None:
        for name in "VW":
            self.layout.resize(self._stacks, name, capacity)
        self.capacity = capacity

    def _append(self, v: LongVector, image: LongVector) -> None:
        layout, k = self.layout, self.size
        self._stacks["V"][k, :] = v
        H = np.empty((k + 1, k + 1))
        H[:k, :k] = self.H
        H[k] = H[:, k] = layout.overlaps(self._stacks["V"][: k + 1, :], image)
        values = layout.agreed(lambda: np.linalg.eigvalsh(H))
        self.lowest = min(self.lowest, float(values[0]))
        self._shorten_step(max(-float(values[0]), float(values[-1]), self._products.norm))
        image *= -self.gamma
        image += v
        self._stacks["W"][k, :] = image
        self.size, self.H = k + 1, H

    def _shorten_step(self, norm: float) -> None:
        if self.gamma * norm > _LONGEST_STEP:
            ratio = _STEP / norm / self.gamma
            for i in range(self.size):
                self._stacks["W"][i, :] = ratio * self.W[i, :] + (1 - ratio) * self.V[i, :]
            self.gamma *= ratio
