"""Walk on the envelope until the point is a KKT point, or until walking on would be in vain."""

import math
from collections.abc import Callable

from ..._linalg.layout import LongVector
from ..best import Best, End
from ..memory import Memory
from ..problem import BoundedPoint, BoundedProblem
from ..products import Products, measured
from ..projection import ProjectionFailed
from ..region import Region
from ..tolerances import Tolerances
from .pace import Pace
from .walk import Walk

# A run from another start ends once its relative residual is the second of these at a higher value,
# or once it is back at the best point: nearer than the first of these times the part of a random
# step that lies along any one direction, which could be a way down.
_RETURNED, _SETTLED_HIGHER = 0.03, 1e-4
# A slow walk seeks relief again whenever its rounds have grown by this factor.
_AGAIN = 1.5


class EnvelopeSearch:
    """Runs of the walk, which lower `best`. The region must have a projection."""

    def __init__(
        self,
        problem: BoundedProblem,
        region: Region,
        products: Products,
        memory: Memory,
        best: Best,
        seek_relief: Callable[[int], bool],
    ) -> None:
        """A slow walk calls `seek_relief` with a budget of products, and ends if it succeeds."""
        self._problem, self._region, self._products = problem, region, products
        self._memory, self._best, self._seek_relief = memory, best, seek_relief
        self._tolerances = Tolerances(problem, products)

    def go_on(self, target: float, is_near: bool) -> End:
        """Walk from the best point, until the residual meets `tol` and is below `target`."""
        return self._walk(self._best.point, None, target)

    def try_from(self, x: LongVector) -> End:
        """Walk from near x, for a point below the best one."""
        start = measured(self._problem, self._products, self._region.near(x))
        return self._walk(start, self._best.point, math.inf)

    def _walk(self, point: BoundedPoint, incumbent: BoundedPoint | None, target: float) -> End:
        """The walk leads once it is below any `incumbent`. Until then it may be abandoned."""
        problem, products, tolerances = self._problem, self._products, self._tolerances
        distance = 0.0 if incumbent is None else problem.layout.norm(point.x - incumbent.x)
        walk: Walk | None = None
        pace, last_true_residual, sought_at = Pace(problem.layout.n), math.inf, 0
        while True:
            if incumbent is not None and tolerances.is_lower(point, incumbent):
                incumbent = None
            leads, wanted = incumbent is None, min(tolerances.target(point), target)
            converged = point.residual + products.error * point.drift <= wanted
            self._record(point, leads, last=converged)
            if incumbent is not None and self._is_futile(point, incumbent, distance):
                return End.abandoned
            if converged:
                return End.converged if leads else End.abandoned

            pace.note(point, tolerances.value_tol(point), products.count)
            if leads and pace.is_slow and pace.rounds > _AGAIN * sought_at:
                sought_at = pace.rounds
                if self._seek_relief(pace.worth_of_relief(wanted)):
                    return End.slow

            stagnant = pace.is_stagnant and not (walk and walk.is_filling)
            if stagnant or point.residual <= max(wanted / 2, tolerances.least_residual(point)):
                # Replace the updated gradient by a true one, for as long as that helps.
                if point.drift:
                    point = measured(problem, products, point.x, point.mu, point.lam)
                if point.residual <= wanted:
                    continue
                if point.residual >= last_true_residual / 2:
                    self._record(point, leads, last=True)
                    return End.limited if leads else End.abandoned
                pace, last_true_residual = Pace(problem.layout.n), point.residual
                walk = None if stagnant else walk  # its products may be what misleads it

            walk = walk or Walk(problem, self._region, products, self._memory)
            try:
                point = walk.step(point)
            except ProjectionFailed:
                return End.dependent_rows if leads else End.abandoned
            self._best.note_curvature(walk.lowest)
            products.check_curvature(walk.subspace.lowest)

    def _is_futile(self, point: BoundedPoint, incumbent: BoundedPoint, distance: float) -> bool:
        """Whether a walk that began at this distance from the incumbent will not end below it."""
        layout = self._problem.layout
        if layout.norm(point.x - incumbent.x) <= _RETURNED * distance / layout.n**0.5:
            return True
        if point.residual <= self._products.error * point.length:  # no product can lead it lower
            return True
        settled = point.residual <= _SETTLED_HIGHER * self._tolerances.scale(point)
        return settled and point.value - 4 * point.residual * distance > incumbent.value

    def _record(self, point: BoundedPoint, leads: bool, last: bool) -> None:
        """A leading walk's last point is its most accurate one, so it wins whatever its value."""
        if leads and last:
            self._best.point = point
        elif leads:
            self._best.offer(point)
        self._best.record()
