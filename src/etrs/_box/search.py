"""Find a KKT point from one start or several, and keep the lowest point of them all.

A run walks on the envelope if the feasible set has a projection. If it has none, or if the walk
makes too little progress, the interior-point method takes over.
"""

import contextlib
import enum
import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._linalg.layout import LongVector
from .._linalg.short import Vector
from .._method import Progress
from .interior import InteriorPoints, Points
from .memory import Memory
from .pace import Pace
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .projection import ProjectionFailed
from .region import Region
from .tolerances import Tolerances
from .walk import Walk

# A run from another start ends once its relative residual is the second of these at a higher value,
# or once it is back at the best point: nearer than the first of these times the part of a random
# step that lies along any one direction, which could be a way down.
_RETURNED, _SETTLED_HIGHER = 0.03, 1e-4
# A central path starts this share of its ball's radius from the bounds: from afar, which is best
# for a convex problem, and then ever nearer to the best point, if it has ended above that.
_AFAR, _NEAR, _NEAREST = 0.5, 1e-2, 1e-5
# It is left after this many KKT points in a row that have not halved the residual.
_SETBACKS = 3
# The callback hears of the best point at least once in this many products.
_QUIET_PRODUCTS = 10


class End(enum.Enum):
    """Why one run of the search has ended."""

    converged = enum.auto()  # as far as asked
    limited = enum.auto()  # by rounding or noise
    slow = enum.auto()
    dependent_rows = enum.auto()
    abandoned = enum.auto()  # for not leading below the best point


class Search:
    """Keeps `best`, the lowest feasible point of all its runs, and records it in the history."""

    def __init__(
        self,
        problem: BoundedProblem,
        region: Region,
        products: Products,
        memory: Memory,
        interior: InteriorPoints | None,
    ) -> None:
        self._problem, self._products, self._layout = problem, products, problem.layout
        self._tolerances, self._memory = Tolerances(problem, products), memory
        self._region, self._interior = region, interior
        self._walks = region.projection is not None  # whether a walk can refine the best point
        if interior is not None:
            interior.on_product = self._keep_in_touch
        self._interior_steps = self._recorded_at = 0
        self.best: BoundedPoint | None = None
        self.end = End.converged  # of the last run that led
        self.lowest = math.inf  # the least curvature seen among the feasible directions

    @property
    def effort(self) -> int:
        """The products so far, and the interior-point steps, which may take none."""
        return self._products.count + self._interior_steps

    def descend(self, point: BoundedPoint, is_guess: bool) -> None:
        """The first run. `is_guess` says whether the point may be near a solution.

        A feasible origin has the value zero for free. No rule that is relative to |f| and ‖x‖ could
        end a run that tends to it, so it is the point to beat if the start is no lower.
        """
        if point.length and point.value >= 0 and not self._layout.norm(self._region.point):
            self.best = self.start(None)
            if self._walks and self._run(point) is not End.abandoned:
                return
            point, is_guess = self.best, False
        self._run(point, is_near=is_guess)
        assert self.best is not None
        if not (self._problem.a_norm or self.best.length):  # the origin is stationary whatever A is
            self.try_both_ways(self.random_step(1.0))

    def random_step(self, share: float) -> LongVector:
        """A random vector whose length is this share of the feasible set's width."""
        assert self.best is not None
        step = self._layout.random(self._products.space.rng)
        return step * (share * self._problem.diameter(self.best.x) / self._layout.norm(step))

    def try_from(self, x: LongVector) -> bool:
        """Run from near x, and say whether that led below the best point."""
        if self._region.projection is None:
            return self._follow([self._path(x, _NEAR)], self.best) is not End.abandoned
        return self._finish(self._walk(self.start(x))) is not End.abandoned

    def try_both_ways(self, step: LongVector) -> bool:
        """Start a step away from the best point. A bound may allow only the opposite step."""
        assert self.best is not None
        return self.try_from(self.best.x + step) or self.try_from(self.best.x - step)

    def start(self, x: LongVector | None) -> BoundedPoint:
        """A feasible point near x if one is found, or else near the origin. Zero costs nothing."""
        projection, near = self._region.projection, None
        if x is not None and projection is not None:
            with contextlib.suppress(ProjectionFailed):
                near = projection.project(x).z
        elif x is not None and self._interior is not None and self._region.is_feasible:
            near = self._interior.feasible_near(x)
        lam = np.zeros(self._problem.polyhedron.count)
        return self._measured(self._region.point if near is None else near, 0.0, lam)

    def _run(self, point: BoundedPoint, target: float = math.inf, *, is_near: bool = False) -> End:
        """Go on from this point, until the residual meets `tol` and is below `target`."""
        if self._walks:
            return self._finish(self._walk(point, target), target)
        self._record(point, leading=True, last=False)
        self.end = self._follow(self._attempts(is_near), None, target)
        return self.end

    def _finish(self, end: End, target: float = math.inf) -> End:
        """Hand a walk's point to the interior-point method, if that could do better."""
        if end is End.abandoned:
            return end
        settled = end is End.converged or (end is End.limited and self._is_at_its_limit())
        self.end, self._walks = end, settled or not self._can_hand_over()
        if not self._walks:
            self.end = self._follow(self._attempts(is_near=False), None, target)
        return self.end

    def _is_at_its_limit(self) -> bool:
        """Whether no method could do better, for rounding or noise in the products."""
        return self.is_stationary() or self._products.A.noisy

    def _can_hand_over(self) -> bool:
        return self._interior is not None and self._interior.fits

    def _has_exact_model(self, rounds: int) -> bool:
        """Whether A can be learnt at about the cost of these rounds.

        Interior-point steps then take no product. Otherwise each needs CG, which is as slow as the
        walk, so only a walk that has stagnated hands over.
        """
        return self._interior is not None and self._interior.fits and self._interior.learn(rounds)

    def _attempts(self, is_near: bool) -> Iterator[Points]:
        """The interior-point method's ways to a KKT point that is no higher than the best point."""
        assert self._interior is not None
        assert self.best is not None
        if is_near:
            yield self._interior.on_face(self.best)
        for spread in (_AFAR, _NEAR, _NEAREST):
            yield self._path(self.best.x, spread)

    def _path(self, x: LongVector, spread: float) -> Points:
        assert self._interior is not None
        return self._interior.on_path(x, spread)

    def _follow(
        self, attempts: Iterable[Points], incumbent: BoundedPoint | None, target: float = math.inf
    ) -> End:
        """Make each attempt, until one ends at a KKT point. It must be below any `incumbent`."""
        interior, tolerances = self._interior, self._tolerances
        assert interior is not None
        assert self.best is not None
        if incumbent is None and self._is_accurate(self.best, target):
            return End.converged
        higher = None
        try:
            for points in attempts:
                if (point := self._kkt_point(points, incumbent, target)) is None:
                    continue
                doubt = tolerances.value_tol(self.best, point) + tolerances.allowance(point)
                if incumbent is not None and point.value >= incumbent.value - doubt:
                    break
                if point.value <= self.best.value + doubt:
                    self._record(point, leading=True, last=True)
                    return End.converged
                higher = point
        finally:
            self.lowest = min(self.lowest, interior.lowest)
            interior.release()
        if incumbent is not None:
            return End.abandoned
        if higher is not None and not tolerances.is_stationary(self.best):
            self._record(higher, leading=True, last=True)
            return End.converged
        return End.limited

    def _kkt_point(
        self, points: Points, incumbent: BoundedPoint | None, target: float
    ) -> BoundedPoint | None:
        """The most accurate KKT point among these, which are read only as far as need be."""
        found, setbacks = None, 0
        for point in points:
            self._interior_steps += 1
            assert self.best is not None
            self._record(point or self.best, leading=incumbent is None, last=False)
            if point is not None and not point.drift and self._tolerances.is_stationary(point):
                if self._is_accurate(point, target):
                    return point
                setbacks = (
                    0 if found is None or point.residual < found.residual / 2 else setbacks + 1
                )
                found = point if found is None or point.residual < found.residual else found
                if setbacks == _SETBACKS:
                    break
        return found

    def _is_accurate(self, point: BoundedPoint, target: float) -> bool:
        """Whether the residual suits a proof too. A path is costly to take up again for one."""
        tolerances, goal = self._tolerances, self._products.goal
        if goal.certify or (goal.objective.is_misfit and not goal.objective.residual_only):
            target = min(target, tolerances.affordable_residual(point))
        wanted = max(min(target, tolerances.target(point)), tolerances.least_residual(point))
        residual = point.residual + self._products.error * point.drift
        return residual <= wanted and tolerances.is_stationary(point)

    def _keep_in_touch(self) -> None:
        if self.best is not None and self._products.count >= self._recorded_at + _QUIET_PRODUCTS:
            self._record(self.best, leading=False, last=False)

    def _walk(self, point: BoundedPoint, target: float = math.inf) -> End:
        """Walk on the envelope. The walk leads once it is below the best point."""
        tolerances = self._tolerances
        incumbent = None if self.best is None or self.best is point else self.best
        distance = 0.0 if incumbent is None else self._layout.norm(point.x - incumbent.x)
        walk: Walk | None = None
        pace, measured, asked_at = Pace(self._layout.n), math.inf, 0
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
            pace.note(point, tolerances.value_tol(point), self._products.count)
            if incumbent is None and pace.is_slow and pace.rounds > 2 * asked_at:
                asked_at = pace.rounds
                if self._has_exact_model(pace.rounds):
                    return End.slow
            stagnant = pace.is_stagnant and not (walk and walk.is_filling)
            if stagnant or point.residual <= max(wanted / 2, tolerances.least_residual(point)):
                # Replace the updated gradient by a true one, for as long as that helps.
                point = self._measured(point.x, point.mu, point.lam) if point.drift else point
                if point.residual <= wanted:
                    continue
                if point.residual >= measured / 2:
                    self._record(point, leading=incumbent is None, last=True)
                    return End.limited if incumbent is None else End.abandoned
                pace, measured = Pace(self._layout.n), point.residual
                walk = None if stagnant else walk  # its products may be what misleads it
            walk = walk or Walk(self._problem, self._region, self._products, self._memory)
            try:
                point = walk.step(point)
            except ProjectionFailed:
                return End.dependent_rows if incumbent is None else End.abandoned
            self.lowest = min(self.lowest, walk.lowest)
            self._products.check_curvature(walk.subspace.lowest)

    def refine(self, point: BoundedPoint, target: float = math.inf) -> None:
        """Go on from the best point, or from one like it. If that fails, the best point stays."""
        before, self.best = self.best, point
        try:
            self._run(point, target, is_near=True)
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
        self._recorded_at = self._products.count
        self._products.goal.observe(Progress(value, residual, best.mu, cut, self._best_x))

    def _best_x(self) -> LongVector:
        assert self.best is not None
        return self._problem.to_users(self.best.x)
