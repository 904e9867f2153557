"""The problem on the unit ball, and the way back to the user's units."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._endings import Unsolvable
from .._linalg.layout import LongVector, Stack
from .._linalg.short import Matrix
from .._proof.objective import Objective
from .feasible import Feasible
from .rows import Cuts, Rows
from .workspace import Workspace


@dataclass(frozen=True)
class Units:
    """What to multiply each of the scaled problem's quantities by to get the user's."""

    x: float
    gradient: float
    mu: float

    def value(self, value: float, length: float = 1.0) -> float:
        """The value value·length. With a very large radius, that product alone could underflow."""
        return (value * self.gradient) * (length * self.x)

    @staticmethod
    def of(space: Workspace, radius: float) -> "Units":
        """For this radius, once the first product has fixed the operator's unit."""
        gradient = space.operator.unit * radius
        if not 0 < gradient < math.inf:
            name = space.operator.source.name
            raise Unsolvable(f"radius times the norm of {name} is outside float64's range")
        return Units(radius, gradient, space.curvature_unit)


class Constraints(NamedTuple):
    """The equalities and the cuts, with a point that meets them."""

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
        objective: Objective,
        stand_in: bool = False,
    ) -> None:
        """`image` is A times the offset. a is overwritten.

        A `stand_in` has only one of the true problem's feasible points, so nothing is proven of it.
        """
        self.stand_in, self.objective = stand_in, objective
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
