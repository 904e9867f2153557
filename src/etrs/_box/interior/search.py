"""Read the interior-point method's points until one is a KKT point that is accurate enough."""

import math
from collections.abc import Iterator

from ..._linalg.layout import LongVector
from ..best import Best, End
from ..problem import BoundedPoint, BoundedProblem
from ..products import Products
from ..tolerances import Tolerances
from .points import InteriorPoints, Points

# A central path starts this share of its ball's radius from the bounds: from afar, which is best
# for a convex problem, and then ever nearer to the best point, if it has ended above that.
_AFAR, _NEAR, _NEAREST = 0.5, 1e-2, 1e-5
# It is left after this many KKT points in a row that have not halved the residual.
_SETBACKS = 3


class InteriorSearch:
    """Runs of the interior-point method, which lower `best`. `steps` counts their Newton steps."""

    def __init__(
        self, problem: BoundedProblem, method: InteriorPoints, products: Products, best: Best
    ) -> None:
        self._method, self._products, self._best = method, products, best
        self._tolerances, self.steps = Tolerances(problem, products), 0
        method.on_product = best.record_if_due

    @property
    def fits(self) -> bool:
        """Whether `max_memory` leaves room for it."""
        return self._method.fits

    def go_on(self, target: float, is_near: bool) -> End:
        """Find a KKT point that is no higher than the best one, with a residual below `target`.

        `is_near` says that the best point may be on the right face already.
        """
        best, higher = self._best, None
        best.record()
        if self._is_accurate(best.point, target):
            return End.converged
        for points in self._attempts(is_near):
            if (point := self._kkt_point(points, target, leads=True)) is None:
                continue
            if point.value <= best.point.value + self._doubt(point):
                return self._end_at(point)
            higher = point
        if higher is not None and not self._tolerances.is_stationary(best.point):
            return self._end_at(higher)
        return End.limited

    def try_from(self, x: LongVector) -> End:
        """Follow a path from near x, for a KKT point below the best one."""
        point = self._kkt_point(self._method.on_path(x, _NEAR), math.inf, leads=False)
        if point is None or point.value >= self._best.point.value - self._doubt(point):
            return End.abandoned
        return self._end_at(point)

    def _attempts(self, is_near: bool) -> Iterator[Points]:
        if is_near:
            yield self._method.on_face(self._best.point)
        for spread in (_AFAR, _NEAR, _NEAREST):
            yield self._method.on_path(self._best.point.x, spread)

    def _kkt_point(self, points: Points, target: float, leads: bool) -> BoundedPoint | None:
        """The most accurate KKT point among these, which are read only as far as need be."""
        found, setbacks = None, 0
        for point in points:
            self.steps += 1
            self._best.note_curvature(self._method.lowest)
            if leads and point is not None:
                self._best.offer(point)
            self._best.record()
            if point is None or point.drift or not self._tolerances.is_stationary(point):
                continue
            if self._is_accurate(point, target):
                return point
            setbacks = 0 if found is None or point.residual < found.residual / 2 else setbacks + 1
            if found is None or point.residual < found.residual:
                found = point
            if setbacks == _SETBACKS:
                break
        return found

    def _is_accurate(self, point: BoundedPoint, target: float) -> bool:
        """Whether the residual suits a proof too. A path is costly to take up again for one."""
        tolerances = self._tolerances
        if self._products.needs_accurate_value:
            target = min(target, tolerances.affordable_residual(point))
        wanted = max(min(target, tolerances.target(point)), tolerances.least_residual(point))
        residual = point.residual + self._products.error * point.drift
        return residual <= wanted and tolerances.is_stationary(point)

    def _doubt(self, point: BoundedPoint) -> float:
        """A value that is this near the best point's is as good."""
        tolerances = self._tolerances
        return tolerances.value_tol(self._best.point, point) + tolerances.allowance(point)

    def _end_at(self, point: BoundedPoint) -> End:
        self._best.point = point
        self._best.record()
        return End.converged
