"""Find a KKT point from one start or several, and keep the lowest point of them all."""

import enum
import math

import numpy as np

from .._linalg.layout import LongVector
from .._linalg.short import Vector
from .._method import Progress
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .projection import ProjectionFailed
from .tolerances import Tolerances
from .walk import Walk

# The search has stagnated after this many rounds without progress, plus half of all its rounds.
_PATIENCE = 50
# A limit on the rounds that take no product, which `max_matvecs` cannot end.
_FREE_ROUNDS = 2000
# A run from another start ends once its relative residual is the second of these at a higher value,
# or once it is back at the best point: nearer than the first of these times the part of a random
# step that lies along any one direction, which could be a way down.
_RETURNED, _SETTLED_HIGHER = 0.03, 1e-4


class End(enum.Enum):
    converged = enum.auto()  # as far as asked
    limited = enum.auto()  # by rounding or noise
    abandoned = enum.auto()  # for not leading below the best point


class EnvelopeSearch:
    """Keeps `best`, the lowest feasible point of all its runs, and records it in the history."""

    def __init__(self, problem: BoundedProblem, products: Products, memory: Memory) -> None:
        self._problem, self._products, self._layout = problem, products, problem.layout
        self._tolerances, self._memory = Tolerances(problem, products), memory
        self.best: BoundedPoint | None = None
        self.lowest = math.inf  # the least curvature seen among the feasible directions

    def descend(self, point: BoundedPoint) -> None:
        """The first run.

        A feasible origin has the value zero for free. No rule that is relative to |f| and ‖x‖ could
        end a run that tends to it, so it is the point to beat if the start is no lower.
        """
        problem = self._problem
        if point.length and point.value >= 0 and not self._layout.norm(problem.nearest):
            self.best = self.start(None)
            if self.run(point) is not End.abandoned:
                return
            point = self.best
        self.run(point)
        assert self.best is not None
        if not (problem.a_norm or self.best.length):  # the origin is stationary whatever A is
            self.try_both_ways(self.random_step(1.0))

    def random_step(self, share: float) -> LongVector:
        """A random vector whose length is this share of the feasible set's width."""
        assert self.best is not None
        step = self._layout.random(self._products.space.rng)
        return step * (share * self._problem.diameter(self.best.x) / self._layout.norm(step))

    def try_from(self, x: LongVector) -> bool:
        """Run from x's projection, and say whether that led below the best point."""
        return self.run(self.start(x)) is not End.abandoned

    def try_both_ways(self, step: LongVector) -> bool:
        """Start a step away from the best point. A bound may allow only the opposite step."""
        assert self.best is not None
        return self.try_from(self.best.x + step) or self.try_from(self.best.x - step)

    def start(self, x: LongVector | None) -> BoundedPoint:
        """The point at the projection of x, or else of the origin. Only zero takes no product."""
        problem = self._problem
        try:
            x = problem.nearest if x is None else problem.feasible.project(x).z
        except ProjectionFailed:
            x = problem.nearest
        return self._measured(x, 0.0, np.zeros(problem.polyhedron.count))

    def run(self, point: BoundedPoint, target: float = math.inf) -> End:
        """Go on from this point, until the residual meets `tol` and is below `target`."""
        tolerances = self._tolerances
        incumbent = None if self.best is None or self.best is point else self.best
        distance = 0.0 if incumbent is None else self._layout.norm(point.x - incumbent.x)
        walk: Walk | None = None
        stagnation, measured = _Stagnation(), math.inf
        while True:
            if incumbent is not None and point.value < incumbent.value - tolerances.value_tol(
                incumbent, point
            ):
                incumbent = None
            wanted = min(tolerances.target(point), target)
            converged = point.residual + self._products.error * point.drift <= wanted
            self._record(point, leading=incumbent is None, last=converged)
            if incumbent is not None and self._is_futile(point, incumbent, distance):
                return End.abandoned
            if converged:
                return End.converged if incumbent is None else End.abandoned
            stagnant = stagnation.is_stagnant(
                point, tolerances.value_tol(point), self._products.count
            )
            stagnant = stagnant and not (walk and walk.is_filling)
            if stagnant or point.residual <= max(wanted / 2, tolerances.least_residual(point)):
                # Replace the updated gradient by a true one, for as long as that helps.
                point = self._measured(point.x, point.mu, point.lam) if point.drift else point
                if point.residual <= wanted:
                    continue
                if point.residual >= measured / 2:
                    self._record(point, leading=incumbent is None, last=True)
                    return End.limited if incumbent is None else End.abandoned
                stagnation, measured = _Stagnation(), point.residual
                walk = None if stagnant else walk  # its products may be what misleads it
            walk = walk or Walk(self._problem, self._products, self._memory)
            point = walk.step(point)
            self.lowest = min(self.lowest, walk.lowest)
            self._products.check_curvature(walk.subspace.lowest)

    def refine(self, point: BoundedPoint, target: float = math.inf) -> None:
        """Go on from the best point, or from one like it. If that fails, the best point stays."""
        before, self.best = self.best, point
        try:
            self.run(point, target)
        finally:
            if not self._tolerances.is_stationary(self.best):
                self.best = before

    def is_stationary(self) -> bool:
        """Whether the best point is a KKT point. Noise is judged beside ‖A‖, so that is checked."""
        assert self.best is not None
        if self._tolerances.is_stationary(self.best):
            return True
        return self._products.A.explore() and self._tolerances.is_stationary(self.best)

    def _measured(self, x: LongVector, mu: float, lam: Vector) -> BoundedPoint:
        return self._problem.point(x, self._products.multiply(x) - self._problem.a, mu, lam, 0.0)

    def _is_futile(self, point: BoundedPoint, incumbent: BoundedPoint, distance: float) -> bool:
        if self._layout.norm(point.x - incumbent.x) <= _RETURNED * distance / self._layout.n**0.5:
            return True
        if point.residual <= self._products.error * point.length:  # no product can lead it lower
            return True
        settled = point.residual <= _SETTLED_HIGHER * self._tolerances.scale(point)
        return settled and point.value - 4 * point.residual * distance > incumbent.value

    def _record(self, point: BoundedPoint, leading: bool, last: bool) -> None:
        """A run's values fall but for rounding, so a later point wins a tie, and the last wins."""
        best, problem = self.best, self._problem
        if best is None or (
            leading
            and (last or point.value <= best.value + self._tolerances.value_tol(best, point))
        ):
            self.best = best = point
        has_cut = len(problem.given.blocks[0].upper) and best.lam.any()
        cut = float(problem.row_multipliers(best.lam)[0]) if has_cut else 0.0
        value, residual = problem.value_to_users(best.value), self._tolerances.relative(best)
        self._products.goal.observe(Progress(value, residual, best.mu, cut, self._best_x))

    def _best_x(self) -> LongVector:
        assert self.best is not None
        return self._problem.to_users(self.best.x)


class _Stagnation:
    """Notices when neither the residual nor the value falls any more."""

    def __init__(self) -> None:
        self._rounds = self._last = self._free = self._products = 0
        self._residual = self._value = math.inf

    def is_stagnant(self, point: BoundedPoint, value_tol: float, products: int) -> bool:
        self._rounds += 1
        self._free, self._products = self._free + (products == self._products), products
        if point.residual < 0.9 * self._residual or point.value < self._value - value_tol:
            self._residual, self._value, self._last = point.residual, point.value, self._rounds
        idle = self._rounds - self._last
        return idle > _PATIENCE + self._rounds / 2 or self._free > _FREE_ROUNDS
