"""The problem with bounds in the search's variables, and its points."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._constraints.blocks import Block, name_rows
from .._constraints.rows import Rows
from .._constraints.workspace import Workspace
from .._input.problem import Problem
from .._linalg.layout import LongVector
from .._linalg.short import EPS, Vector, power_of_two
from .._result import InfeasibleError
from .box import Box
from .dual_step import short_dot
from .polyhedron import Polyhedron

# The projection takes the cut and this many other rows.
MOST_ROWS = 50
# The polyhedron still meets the ball if it misses by this share of the radius, which is rounding.
MISSING = 64 * EPS
# A point is on a unit row or the sphere if it misses by this share of its length.
_ON_IT = 256 * EPS
# A row of more than this many times √n entries would fill a sparse factorisation (COLAMD's rule),
# and one with this share of all the entries is quicker dense (empirical).
_LONG, _FILLED = 10, 0.25
# With these the squares of an ordinary x and of the longest one both stay within float64's range.
_LARGEST_UNIT, _LARGEST_REACH = 2.0**350, 2.0**490


class BoundedPoint(NamedTuple):
    """A feasible x with its multipliers. The residual is r = g + μMx + B'λ + w.

    So λ and w are half the multipliers of f = x'Ax - 2a'x.
    """

    x: LongVector
    g: LongVector  # Ax - a
    mu: float
    lam: Vector
    value: float  # f
    length: float  # ‖x‖
    ball_length: float  # √(x'Mx)
    residual: float  # ‖r‖
    drift: float  # the error that updates have added to g, over the error of a unit product


class BoundedProblem:
    """Minimise x'Ax - 2a'x on a polyhedron, with x'Mx ≤ radius².

    The user's variables are unit·scaling times these. The scaling turns a diagonal metric into the
    identity, and gives any other a norm near one. The unit keeps squares in range, both of the
    radius and of a far shorter x. Norms are Euclidean, unless they are called the ball's.
    """

    def __init__(self, given: Problem, space: Workspace) -> None:
        """A metric must have been proven definite."""
        assert given.box is not None
        self.given, self.users_box, self.metric = given, (box := given.box), space.metric
        self.layout = layout = given.layout
        scaling = space.scaling
        self.stretch = space.stretch  # no vector's norm is more times its ball norm
        if self.metric is not None:
            scaling = layout.zeros() + (1.0 if scaling is None else scaling)
            scaling /= math.sqrt(space.metric_unit)
        self.scaling = scaling
        self.unit = power_of_two(min(given.radius, math.sqrt(given.radius), _LARGEST_UNIT))
        self.radius = given.radius / self.unit
        self.reach = min(self.radius, _LARGEST_REACH)  # the radius that a search keeps to
        self.a = (given.a if scaling is None else given.a * scaling) / self.unit
        self.a_norm = layout.norm(self.a)
        with np.errstate(over="ignore"):
            self.box = Box(self.from_users(box.lower), self.from_users(box.upper), layout)
        self.has_fixed = not layout.everywhere(layout.xp.all(box.lower < box.upper))
        self.suits_projection = not beyond_the_projection(given, space)
        self.polyhedron, self.origins, self.lengths = self._polyhedron()
        cone = self.polyhedron if self.suits_projection else Polyhedron.of_box(self.box)
        self.free_share = cone.free_share(self.a)

    def weigh(self, x: LongVector) -> LongVector:
        """Mx. It may be x itself."""
        return x if self.metric is None else self.metric.operator(x)

    def ball_norm(self, x: LongVector) -> float:
        """√(x'Mx)."""
        length = self.layout.norm(x)
        if self.metric is None or not length:
            return length
        x = x / length
        return length * math.sqrt(max(self.layout.dot(x, self.weigh(x)), 0.0))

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
        length = layout.norm(x)
        ball_length = length if self.metric is None else self.ball_norm(x)
        point = BoundedPoint(x, g, mu, lam, value, length, ball_length, math.inf, drift)
        return point._replace(residual=layout.norm(self.residual(point)))

    def residual(self, point: BoundedPoint) -> LongVector:
        """r, for the w that makes it shortest."""
        return self._less_bounds(point.x, self._lagrangian_gradient(point))

    def bound_multipliers(self, point: BoundedPoint) -> LongVector:
        """That w."""
        gradient = self._lagrangian_gradient(point)
        return self._less_bounds(point.x, gradient) - gradient

    def complementarity(self, point: BoundedPoint) -> tuple[float, float]:
        """μ(x'Mx - R²) and 2λ'(Bx - c), which are zero but for rounding."""
        gaps = self.polyhedron.gaps(self.polyhedron.values(point.x), point.lam)
        ball = point.mu * (point.ball_length - self.radius) * (point.ball_length + self.radius)
        return ball if point.mu else 0.0, 2 * short_dot(point.lam, gaps)

    def holds(self, x: LongVector, on_sphere: bool, lam: Vector) -> bool:
        """Whether x is feasible, and lies on the constraints that have multipliers."""
        polyhedron, length = self.polyhedron, self.layout.norm(x)
        if len(lam) != polyhedron.count or not self.box.contains(x):
            return False
        gaps = polyhedron.gaps(polyhedron.values(x), lam)
        beyond = self.ball_norm(x) / self.radius - 1
        on_rows = bool((np.abs(gaps) <= _ON_IT * length).all())
        return on_rows and (abs(beyond) if on_sphere else beyond) <= _ON_IT

    def widths(self, x: LongVector) -> LongVector:
        """How far each entry of a feasible point can be from x's."""
        xp, ball = self.layout.xp, self.layout.zeros() + self._farthest
        below, above = x - xp.maximum(self.box.lower, -ball), xp.minimum(self.box.upper, ball) - x
        return xp.maximum(below, above)  # type: ignore[no-any-return]

    def diameter(self, x: LongVector) -> float:
        """No feasible point is further from x."""
        return min(self._farthest + self.layout.norm(x), self.layout.norm(self.widths(x)))

    def ball_diameter(self, point: BoundedPoint) -> float:
        """The same in the ball's norm."""
        if self.metric is None:
            return self.diameter(point.x)
        return self.radius * (1 + 2 * MISSING) + point.ball_length

    @property
    def _farthest(self) -> float:
        """No feasible point is longer."""
        return self.radius * (1 + 2 * MISSING) * self.stretch

    def _lagrangian_gradient(self, point: BoundedPoint) -> LongVector:
        gradient = self.layout.copy(point.g)
        if point.mu:
            self.layout.add_multiple(gradient, point.mu, self.weigh(point.x))
        return self.polyhedron.rows.add_to(gradient, point.lam)

    def _less_bounds(self, x: LongVector, gradient: LongVector) -> LongVector:
        """The gradient without the entries that push x against a bound."""
        held = ((x <= self.box.lower) & (gradient > 0)) | ((x >= self.box.upper) & (gradient < 0))
        return self.layout.xp.where(held, self.layout.xp.zeros_like(x), gradient)  # type: ignore[no-any-return]

    def _polyhedron(self) -> tuple[Polyhedron, NDArray[np.intp], Vector]:
        """With each row's number among the user's, and the length by which it is divided."""
        blocks, n, scaling = self.given.blocks, self.layout.n, self.scaling
        rows = Rows(blocks, list(map(_limited, blocks)), self.layout, scaling)
        missed = rows.zero & ((rows.lower > 0) | (rows.upper < 0))
        if (hopeless := missed | (rows.lower == math.inf) | (rows.upper == -math.inf)).any():
            names = name_rows(blocks, rows.origins[hopeless].tolist())
            raise InfeasibleError(f"no point is feasible: {names} cannot be met")

        short = np.zeros(len(rows), dtype=bool)
        if len(rows) > MOST_ROWS + 1:
            short = rows.nonzeros <= min(_LONG * math.sqrt(n), _FILLED * n)
        order = np.argsort(~short, kind="stable")
        sparse = rows.sparse(np.flatnonzero(short)) if short.any() else None
        B = rows.dense(np.flatnonzero(~short))
        if scaling is not None:
            B *= scaling
            if sparse is not None:
                sparse.data *= scaling[sparse.indices]
        # A limit beyond the ball acts like any other there, and this one cannot overflow.
        far = 2 * self.radius * self.stretch
        with np.errstate(over="ignore"):
            limits = np.array([rows.lower, rows.upper]) / rows.lengths / self.unit
        lower, upper = np.clip(limits[:, order], -far, far)
        polyhedron = Polyhedron(self.box, B, lower, upper, sparse)
        return polyhedron, rows.origins[order], rows.lengths[order]


def beyond_the_projection(problem: Problem, space: Workspace) -> str:
    """Why the envelope's projection cannot take this problem, or "" if it can."""
    if space.metric is not None:
        return "the metric is not diagonal"
    rows = int((limited_rows(problem.blocks) >= len(problem.blocks[0].upper)).sum())
    if rows > MOST_ROWS:
        return f"constraints has {rows} rows, which is more than {MOST_ROWS}"
    return ""


def limited_rows(blocks: list[Block]) -> NDArray[np.intp]:
    """The rows that have a limit, numbered through all the blocks."""
    return np.flatnonzero(np.concatenate([_limited(block) for block in blocks]))


def _limited(block: Block) -> NDArray[np.bool_]:
    return (block.lower > -math.inf) | (block.upper < math.inf)
