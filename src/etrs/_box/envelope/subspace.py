"""The search's basis, with its products and the step size γ."""

import math

import numpy as np

from ..._linalg.layout import LongVector, Stack
from ..._linalg.short import EPS, Matrix, Vector, length_of, padded
from ..._linalg.span import Span
from ..products import Products

# γ is this share of 1/‖A‖, for which the envelope has the problem's minimisers.
_STEP = 0.95
# When the estimate of ‖A‖ grows, γ changes only once γ‖A‖ exceeds this.
_LONGEST_STEP = 0.99
# A direction is new if this share of it lies outside the basis. Less could be rounding.
_NEW = 64 * EPS


class Subspace(Span):
    """Orthonormal rows V, and W = V - γ·VA. They give A's product with any combination."""

    def __init__(self, products: Products, capacity: int, least_norm: float) -> None:
        """`least_norm` stands in for ‖A‖ if that is smaller, so that γ is finite."""
        super().__init__(products.space.layout, None, None, capacity)
        self._products, self._stacks["W"] = products, self.layout.stack(0)
        self._reserve(capacity)
        self.H: Matrix = np.zeros((0, 0))  # VAV'
        self.lowest = math.inf  # the least Ritz value so far
        self.gamma = _STEP / max(least_norm, products.norm)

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

    def coordinates(self, v: LongVector, guess: Vector) -> Vector:
        """Make v a combination of the rows, at one product or none, and return its coordinates.

        Subtracting a `guess` of them first often spares a second orthogonalisation. A guess over
        twice as long as v is further from v than zero is. It goes unused, since its rounding could
        swamp v.
        """
        y, length = padded(guess, self.size), self.layout.norm(v)
        if length_of(y) > 2 * length or not length:
            y = np.zeros(self.size)
        rest = self.layout.combine(-y, self.V, onto=v)
        rest /= length or 1.0
        return self.add(rest, negligible=_NEW) * length + padded(y, self.size)

    def restart(self, kept: list[Vector]) -> Matrix:
        """Keep only the span of these combinations. Returns the map to the new coordinates."""
        columns = np.array([padded(y / (length_of(y) or 1.0), self.size) for y in kept]).T
        rotation = self.rotate(columns)
        self.H = rotation @ self.H @ rotation.T
        return rotation

    def _admit(self, size: int) -> None:
        layout, k, V = self.layout, self.size, self._stacks["V"]
        image, H = self._products.multiply(V[k, :]), np.empty((size, size))
        H[:k, :k] = self.H
        H[k] = H[:, k] = layout.overlaps(V[:size, :], image)
        values = layout.agreed(lambda: np.linalg.eigvalsh(H))
        self.lowest = min(self.lowest, float(values[0]))
        self._shorten_step(max(-float(values[0]), float(values[-1]), self._products.norm))
        image *= -self.gamma
        image += V[k, :]
        self._stacks["W"][k, :] = image
        self.size, self.H = size, H

    def _shorten_step(self, norm: float) -> None:
        if self.gamma * norm > _LONGEST_STEP:
            ratio = _STEP / norm / self.gamma
            for i in range(self.size):
                self._stacks["W"][i, :] = ratio * self.W[i, :] + (1 - ratio) * self.V[i, :]
            self.gamma *= ratio
