"""Find a KKT point from one start or several, and choose the method that does so.

The choice is made in `Search`, and nowhere else. The envelope search goes first if the feasible set
has a projection, since it needs little memory and no factorisation. The interior-point search runs
if there is no projection. It takes over for good once a walk has failed or is slow, and for later
solves too if it has learnt all of A.
"""

import math
from collections.abc import Callable

from .._linalg.layout import LongVector
from .best import Best, End
from .envelope import EnvelopeSearch
from .interior import InteriorSearch
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem
from .products import Products, measured
from .region import Region
from .tolerances import Tolerances


class Search:
    """Lowers `best`, by runs of either method. `end` is that of the last run that has done so."""

    def __init__(
        self,
        problem: BoundedProblem,
        region: Region,
        products: Products,
        memory: Memory,
        best: Best,
    ) -> None:
        self._problem, self._region, self._products = problem, region, products
        self._tolerances, self.best, self.end = Tolerances(problem, products), best, End.converged
        self._envelope: EnvelopeSearch | None = None
        self._interior: InteriorSearch | None = None
        if region.projection is not None and not (region.interior and region.interior.knows_A):
            self._envelope = EnvelopeSearch(problem, region, products, memory, best, self._learn)
        if region.interior is not None:
            self._interior = InteriorSearch(problem, region.interior, products, best)

    @property
    def effort(self) -> int:
        """The products so far, and the interior-point steps, which may take none."""
        return self._products.count + (0 if self._interior is None else self._interior.steps)

    @property
    def is_stationary(self) -> bool:
        """Whether the best point counts as a KKT point."""
        return self._tolerances.is_stationary(self.best.point)

    def descend(self, is_guess: bool) -> None:
        """The first run, from the best point. `is_guess` says that it may be near a solution.

        A feasible origin has the value zero for free. No rule that is relative to |f| and ‖x‖ could
        end a run that tends to it, so it is the point to beat if the start is no lower.
        """
        problem, start = self._problem, self.best.point
        if start.length and start.value >= 0 and not problem.layout.norm(self._region.point):
            self.best.point = self.start(None)
            if is_guess and self.try_from(start.x):
                return
            is_guess = False
        del start
        self._run(lambda method: method.go_on(math.inf, is_guess))
        if not (problem.a_norm or self.best.point.length):  # the origin is stationary whatever A is
            self.try_both_ways(self.random_step(1.0))

    def refine(self, point: BoundedPoint, target: float = math.inf) -> None:
        """Go on from the best point, or from one like it. If that fails, the best point stays."""
        before, self.best.point = self.best.point, point
        try:
            self._run(lambda method: method.go_on(target, is_near=True), target)
        finally:
            if not self.is_stationary:
                self.best.point = before

    def try_from(self, x: LongVector) -> bool:
        """Run from near x, and say whether that led below the best point."""
        return self._run(lambda method: method.try_from(x))

    def try_both_ways(self, step: LongVector) -> bool:
        """Start a step away from the best point. A bound may allow only the opposite step."""
        return self.try_from(self.best.point.x + step) or self.try_from(self.best.point.x - step)

    def random_step(self, share: float) -> LongVector:
        """A random vector whose length is this share of the feasible set's width."""
        layout = self._problem.layout
        step = layout.random(self._products.space.rng)
        return step * (share * self._problem.diameter(self.best.point.x) / layout.norm(step))

    def start(self, x: LongVector | None) -> BoundedPoint:
        """A feasible point near x if one is found, or else near the origin."""
        return measured(self._problem, self._products, self._region.near(x))

    def _run(
        self, run: Callable[[EnvelopeSearch | InteriorSearch], End], target: float = math.inf
    ) -> bool:
        """Make a run with the method that suits the problem. False if it was abandoned."""
        method = self._envelope or self._interior
        assert method is not None
        end = self._finish(run(method))
        relief = self._interior
        if method is not relief and self._has_fallen_short(end) and relief and relief.fits:
            self._envelope = None
            end = self._finish(relief.go_on(target, is_near=False))
        return end is not End.abandoned

    def _finish(self, end: End) -> End:
        """Free a run's memory. Noise is judged beside ‖A‖, so that is checked if the run failed."""
        if self._region.interior is not None:
            self._region.interior.release()
        if end is not End.abandoned:
            self.end = end
            if not self.is_stationary:
                self._products.A.explore()
        return end

    def _has_fallen_short(self, end: End) -> bool:
        """Whether a walk has ended for a cause that another method may not share."""
        if end is End.limited:
            return not (self.is_stationary or self._products.A.noisy)
        return end in (End.slow, End.dependent_rows)

    def _learn(self, products: int) -> bool:
        """Try for a complete model of A, within the products that a slow walk would waste.

        Interior-point steps then take no product. Without one, each needs CG, which is as slow as
        the walk. So the walk then goes on until it stagnates.
        """
        interior = self._region.interior
        return interior is not None and interior.fits and interior.learn(products)
