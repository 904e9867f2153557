"""Bounds on which the gradient is infinite or nearly so, as that of x·log(x) is at 0.

The quadratic model is useless on such a bound, so it is treated as in an interior-point method:
a step covers only a share of the distance to it, and the variables are rescaled as it changes.
"""

import numpy as np
from numpy.typing import NDArray

from .._linalg.short import EPS, Vector

Mask = NDArray[np.bool_]

# The share of the distance to a singular bound that one step may cover. This is the usual value
# (Nocedal and Wright, Numerical Optimization, 19.2).
TO_BOUNDARY = 0.99
# A curvature is taken to be unbounded if it grows by this factor over that share of the distance.
# The factor is 1 for a smooth function, 10 for x^1.5 at 0, and 100 for x·log(x).
STEEPER = 4


class SingularBounds:
    """The bounds that a run has found to be singular. Each pair is for the lower and the upper."""

    def __init__(self, box: tuple[Vector, Vector]) -> None:
        self._box = box
        self._sides = np.zeros((2, len(box[0])), dtype=bool)
        # The distances and the curvatures at the last review, of the variables that were singular
        self._reviewed = np.full((2, len(box[0])), np.nan)

    def __bool__(self) -> bool:
        return bool(self._sides.any())

    @property
    def variables(self) -> Mask:
        """Those that have a singular bound."""
        return np.asarray(self._sides.any(axis=0))

    def add(self, x: Vector, variables: Mask) -> None:
        """Record as singular the bounds that these variables are on."""
        self._sides |= variables & (x == np.array(self._box))

    def is_due(self, x: Vector) -> bool:
        """Whether a singular bound is new, or half or twice as far as at the last review."""
        if not self:
            return False
        now, then = self.distance(x)[self.variables], self._reviewed[0, self.variables]
        return not np.all((then <= 2 * now) & (now <= 2 * then))

    def review(self, x: Vector, curvatures: Vector) -> None:
        """Release the variables that have come as near as one step allows, and found no steeper f.

        In log(x₁ + x₂), neither bound is singular once the other variable has left its own. Such a
        variable would approach its bound for ever, and drown the differences in rounding.
        """
        distance, (farther, before) = self.distance(x), self._reviewed
        approached = distance <= 2 * (1 - TO_BOUNDARY) * farther
        self._sides &= ~(approached & (curvatures / STEEPER < before))
        self._reviewed = np.where(self.variables, [distance, curvatures], np.nan)

    def ahead(self, gradient: Vector) -> Mask:
        """The variables that a step down this gradient moves towards a singular bound."""
        return np.asarray(np.where(gradient > 0, self._sides[0], self._sides[1]))

    def distance(self, x: Vector) -> Vector:
        """From each variable to its nearest singular bound, which is infinite if it has none."""
        return np.asarray(np.where(self._sides, np.abs(x - self._box), np.inf).min(axis=0))

    def limits(self, x: Vector) -> tuple[Vector, Vector]:
        """The box that a step from x must stay in."""
        if not self:
            return self._box
        box = np.array(self._box)
        bound, start = box[self._sides], np.array([x, x])[self._sides]
        gap = (1 - TO_BOUNDARY) * (start - bound)
        box[self._sides] = np.nextafter(bound + gap, start)
        return box[0], box[1]

    def reached(self, x: Vector, value: float, gradient: Vector, pull: Vector) -> Mask:
        """The variables for which f would fall by less than its rounding on the rest of the way.

        `pull` is the gradient with the rows' terms. Such a variable counts as on its bound.
        """
        ahead = self.ahead(pull)
        if not ahead.any():
            return ahead
        gaps = np.where(ahead, x - np.where(pull > 0, *self._box), 0.0)
        rounding = EPS * (abs(value) + float(np.abs(gradient) @ np.abs(x)))
        return np.asarray(ahead & (pull * gaps <= rounding))
