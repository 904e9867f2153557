"""The problem with bounds in the search's variables, and its points."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._constraints.blocks import Block, name_rows
from .._constraints.rows import Rows
from .._input.problem import Problem
from .._linalg.layout import LongVector
from .._linalg.short import EPS, Vector, power_of_two
from .._result import InfeasibleError
from .box import Box
from .dual_step import short_dot
from .polyhedron import Polyhedron
from .projection import FeasibleSet, ProjectionFailed

# The polyhedron still meets the ball if it misses by this share of the radius, which is rounding.
_MISSING = 64 * EPS


class BoundedPoint(NamedTuple):
    """A feasible x with its multipliers. The residual is r = g + μx + B'λ + w.

    So λ and w are half the multipliers of f = x'Ax - 2a'x.
    """

    x: LongVector
    g: LongVector  # Ax - a
    mu: float
    lam: Vector
    value: float  # f
    length: float  # ‖x‖
    residual: float  # ‖r‖
    drift: float  # the error that updates have added to g, over the error of a unit product


class BoundedProblem:
    """Minimise x'Ax - 2a'x over a `FeasibleSet`. Raises InfeasibleError if that is empty,
    and ProjectionFailed if no point of it was found but there is no proof that it is empty.

    The user's variables are unit·scaling times these, where the scaling turns a diagonal metric
    into the identity. The unit keeps squares in range, both of the radius and of a far shorter x.
    """

    def __init__(self, given: Problem, scaling: LongVector | None) -> None:
        assert given.box is not None
        self.given, self.users_box, self.scaling = given, (box := given.box), scaling
        self.layout = layout = given.layout
        self.unit = power_of_two(min(given.radius, math.sqrt(given.radius)))
        self.radius = given.radius / self.unit
        self.a = (given.a if scaling is None else given.a * scaling) / self.unit
        self.a_norm = layout.norm(self.a)
        with np.errstate(over="ignore"):
            self.box = Box(self.from_users(box.lower), self.from_users(box.upper), layout)
        self.has_fixed = not layout.everywhere(layout.xp.all(box.lower < box.upper))
        rows = Rows(given.blocks, list(map(_limited, given.blocks)), layout, scaling)
        self.origins, self.lengths = rows.origins, rows.lengths
        self.polyhedron = self._polyhedron(rows)
        self.free_share = self.polyhedron.free_share(self.a)
        self.nearest = self._nearest()
        self.feasible = FeasibleSet(
            self.polyhedron, max(self.radius, layout.norm(self.nearest) * (1 + 2 * EPS))
        )

    def from_users(self, x: LongVector) -> LongVector:
        return (x if self.scaling is None else x / self.scaling) / self.unit

    def to_users(self, x: LongVector) -> LongVector:
        """An entry at a bound is exactly at the user's, and none is beyond."""
        xp, users = self.layout.xp, self.users_box
        y = users.clip((x if self.scaling is None else x * self.scaling) * self.unit)
        y = xp.where(x <= self.box.lower, users.lower, y)
        return xp.where(x >= self.box.upper, users.upper, y)  # type: ignore[no-any-return]

    def value_to_users(self, value: float) -> float:
        return value * self.unit * self.unit

    def value_from_users(self, value: float) -> float:
        return value / self.unit / self.unit

    def row_multipliers(self, lam: Vector) -> Vector:
        """In the user's units, for the rows of all the blocks."""
        v = np.zeros(sum(len(block.lower) for block in self.given.blocks))
        v[self.origins] = lam * (2 * self.unit) / self.lengths
        return v

    def point(
        self, x: LongVector, g: LongVector, mu: float, lam: Vector, drift: float
    ) -> BoundedPoint:
        layout = self.layout
        value = layout.dot(x, g) - layout.dot(x, self.a)
        point = BoundedPoint(x, g, mu, lam, value, layout.norm(x), math.inf, drift)
        return point._replace(residual=layout.norm(self.residual(point)))

    def residual(self, point: BoundedPoint) -> LongVector:
        """r, for the w that makes it shortest."""
        return self._less_bounds(point.x, self._lagrangian_gradient(point))

    def bound_multipliers(self, point: BoundedPoint) -> LongVector:
        """That w."""
        gradient = self._lagrangian_gradient(point)
        return self._less_bounds(point.x, gradient) - gradient

    def complementarity(self, point: BoundedPoint) -> tuple[float, float]:
        """μ(‖x‖² - R²) and 2λ'(Bx - c), which are zero but for rounding."""
        gaps = self.polyhedron.gaps(self.polyhedron.values(point.x), point.lam)
        ball = point.mu * (point.length - self.radius) * (point.length + self.radius)
        return ball if point.mu else 0.0, 2 * short_dot(point.lam, gaps)

    def widths(self, x: LongVector) -> LongVector:
        """How far each entry of a feasible point can be from x's."""
        xp, ball = self.layout.xp, self.layout.zeros() + self.feasible.radius
        below, above = x - xp.maximum(self.box.lower, -ball), xp.minimum(self.box.upper, ball) - x
        return xp.maximum(below, above)  # type: ignore[no-any-return]

    def diameter(self, x: LongVector) -> float:
        """No feasible point is further from x."""
        return min(self.feasible.radius + self.layout.norm(x), self.layout.norm(self.widths(x)))

    def _lagrangian_gradient(self, point: BoundedPoint) -> LongVector:
        gradient = self.layout.copy(point.g)
        self.layout.add_multiple(gradient, point.mu, point.x)
        if point.lam.any():
            self.layout.subtract_combination(gradient, -point.lam, self.polyhedron.B)
        return gradient

    def _less_bounds(self, x: LongVector, gradient: LongVector) -> LongVector:
        """The gradient without the entries that push x against a bound."""
        held = ((x <= self.box.lower) & (gradient > 0)) | ((x >= self.box.upper) & (gradient < 0))
        return self.layout.xp.where(held, self.layout.xp.zeros_like(x), gradient)  # type: ignore[no-any-return]

    def _polyhedron(self, rows: Rows) -> Polyhedron:
        missed = rows.zero & ((rows.lower > 0) | (rows.upper < 0))
        if (hopeless := missed | (rows.lower == math.inf) | (rows.upper == -math.inf)).any():
            names = name_rows(self.given.blocks, rows.origins[hopeless].tolist())
            raise InfeasibleError(f"no point is feasible: {names} cannot be met")
        B = rows.dense(np.arange(len(rows)))
        if self.scaling is not None:
            B *= self.scaling
        # A limit beyond the ball acts like any other there, and this one cannot overflow.
        with np.errstate(over="ignore"):
            limits = np.array([rows.lower, rows.upper]) / rows.lengths / self.unit
        lower, upper = np.clip(limits, -2 * self.radius, 2 * self.radius)
        return Polyhedron(self.box, B, lower, upper)

    def _nearest(self) -> LongVector:
        """The shortest point of the polyhedron, which must be in the ball."""
        layout, polyhedron, farthest = self.layout, self.polyhedron, self.radius * (1 + _MISSING)
        z, names = self.box.clip(layout.zeros()), "the bounds"
        if layout.norm(z) <= farthest and polyhedron.count:
            _, z, lam, met = polyhedron.project(
                layout.zeros(), np.zeros(polyhedron.count), farthest
            )
            missed = polyhedron.gaps(polyhedron.values(z), lam)
            rows = self.origins[(lam != 0) | (missed != 0)].tolist()
            names += f" and {name_rows(self.given.blocks, rows)}"
            if not met:
                proven = polyhedron.dual(z, lam) > farthest * farthest
                error = InfeasibleError if proven else ProjectionFailed
                raise error(f"no point is feasible: {names} cannot be met in the ball")
            polyhedron.admit(z)
        if (length := layout.norm(z)) > farthest:
            raise InfeasibleError(
                f"no point is feasible: to meet {names}, the radius must be "
                f"{length / self.radius!r} times as large"
            )
        return z


def limited_rows(blocks: list[Block]) -> NDArray[np.intp]:
    """The rows that have a limit, numbered through all the blocks."""
    return np.flatnonzero(np.concatenate([_limited(block) for block in blocks]))


def _limited(block: Block) -> NDArray[np.bool_]:
    return (block.lower > -math.inf) | (block.upper < math.inf)
