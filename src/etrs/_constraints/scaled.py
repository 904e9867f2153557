"""The problem on the unit ball, and the way back to the user's units."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._input.inputs import Form
from .._linalg.layout import LongVector, Stack
from .._linalg.short import Matrix
from .feasible import Feasible
from .rows import Cuts, Rows
from .workspace import Workspace


@dataclass(frozen=True)
class Units:
    """What to multiply each of the scaled problem's quantities by to get the user's."""

    x: float
    gradient: float
    mu: float
    weight: float

    def fun(self, value: float, length: float = 1.0) -> float:
        """The objective value·length. In a vast ball, that product alone could underflow."""
        return (self.weight * value * self.gradient) * (length * self.x)

    @staticmethod
    def of(form: Form, radius: float, A: float, M: float) -> "Units":
        """From the units of x, A and the metric."""
        gradient = A * radius
        if not 0 < gradient < math.inf:
            raise ValueError(f"radius times the norm of {form.matrix} is outside float64's range")
        return Units(radius, gradient, A / M, form.weight)


class Constraints(NamedTuple):
    equalities: Rows
    cuts: Cuts
    feasible: Feasible


class ScaledProblem:
    """Minimise x'Ax - 2a'x on the unit ball, with max(‖A‖, ‖a‖) near one.

    x is offset + z. The objective is z'Az - 2g'z plus a constant, and z lies in the equalities'
    null space, within `feasible.radius`, and inside the cuts.
    """

    def __init__(
        self,
        space: Workspace,
        a: LongVector,
        image: LongVector | None,
        constraints: Constraints,
        units: Units,
        stand_in: bool = False,
    ) -> None:
        """`image` is A times the offset. a is overwritten.

        A `stand_in` has only one of the true problem's feasible points, so nothing is proven of it.
        """
        self.stand_in = stand_in
        self.equalities, self.cuts, self.feasible = constraints
        self.units, self._layout = units, space.layout
        a /= units.gradient
        self.a_norm = self.users_a_norm = space.layout.norm(a)
        if space.scaling is not None:
            self.users_a_norm = space.layout.norm(a / space.scaling)
        self.g, self.offset = a, self.feasible.offset
        self.M_offset = self.offset
        self.offset_value_per_length = 0.0  # the constant, over the offset's length
        if self.offset is not None and image is not None:
            direction = self.offset / self.feasible.distance
            self.offset_value_per_length = space.layout.dot(direction, image - 2 * a)
            self.g -= image
            if space.metric is not None:
                self.M_offset = space.metric.operator(self.offset)

    def functionals(self, X: Stack) -> Matrix:
        """The products of g, and then of each cut's b, with each row of X.

        The basis watches these, so `Basis.watched` holds the model's g and then its B.
        """
        return np.vstack((self._layout.overlaps(X, self.g), self.cuts.apply(X)))
