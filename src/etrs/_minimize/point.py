"""An iterate, and how far it is from being stationary."""

from dataclasses import dataclass

import numpy as np

from .._vectors.short import Vector
from .region import Region

# f is trusted to this many rounding errors of its size.
_F_ROUNDING = 100
# Rounding x, and keeping it feasible, moves each variable by up to this many rounding errors.
_X_ROUNDING = 8


@dataclass(frozen=True)
class Point:
    """A feasible x, with f, its gradient and the rows' multipliers v."""

    x: Vector
    blur: Vector  # x carries the rounding of a vector of this size, from the step that led here
    value: float
    gradient: Vector
    v: Vector
    projected: Vector  # gradient + B'v

    @staticmethod
    def at(
        region: Region, x: Vector, blur: Vector, value: float, gradient: Vector, weights: Vector
    ) -> "Point":
        """With the multipliers that make weights·projected shortest."""
        v = region.multipliers(x, blur, gradient, weights)
        return Point(x, blur, value, gradient, v, gradient + region.B.T @ v)

    @property
    def optimality(self) -> float:
        return float(np.abs(self.projected).max())

    def rounding(self, eps: float) -> float:
        """A change in f that rounding can explain."""
        moved = float(np.abs(self.gradient) @ np.abs(self.x))
        return eps * (_F_ROUNDING * abs(self.value) + _X_ROUNDING * moved)
