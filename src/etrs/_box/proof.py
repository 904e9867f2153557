"""Try each way to tighten the bound on the best point's loss, until the rule is met.

That loss is the distance from the best point's value down to the lower bound. So a way either
raises the bound (`lower_bound.py`) or lowers the point (`search.py`). This file holds only their
order, which is from the cheapest to the costliest. Nothing here enters a certificate.

With a known floor under A's eigenvalues, as in least squares, the first few ways normally suffice.
"""

import functools
import math
from collections.abc import Callable, Iterator

from .._linalg.layout import LongVector
from .cuts import CutPool
from .lower_bound import LowerBound
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .search import Search
from .tolerances import Tolerances

# An indefinite problem is NP-hard, so the relaxations of one solve are limited by a count.
_ROUNDS = 8
# They end sooner after this many in a row that find no lower point, and leave all but this share of
# the distance to their bound.
_IDLE_ROUNDS, _PROGRESS = 3, 0.1
# A saddle is left by starting again this share of the feasible set's width away from it.
_NUDGE = 1e-2
# Without a proof, up to this many random starts follow. This many products are always worth it.
_RANDOM_STARTS, _CHEAP_PRODUCTS = 30, 200

# Each way is carried out before the next one is chosen, so the choice can depend on what it found.
Ways = Iterator[Callable[[], object]]


class Proof:
    """Proves that the search's best point is a global minimiser, or finds a lower point."""

    def __init__(
        self,
        problem: BoundedProblem,
        products: Products,
        memory: Memory,
        search: Search,
        bound: LowerBound,
    ) -> None:
        self._problem, self._products, self._memory = problem, products, memory
        self._search, self._bound, self._tolerances = search, bound, Tolerances(problem, products)
        self._probed = self._polished = math.inf  # the best value when each was last done

    def run(self, thorough: bool) -> None:
        """Unless it is `thorough`, it takes only the ways that are cheaper than a relaxation."""
        for tighten in self._all_ways() if thorough else self._cheap_ways():
            tighten()
            if self._bound.assessment.meets_rule:
                return

    def polish(self) -> None:
        """Lower the best point's residual, if it alone costs too much of the allowed loss."""
        if self._needs_polish():
            self._search.refine(self._best, self._tolerances.affordable_residual(self._best))
            self._polished = self._best.value

    # The order of the ways

    def _all_ways(self) -> Ways:
        yield from self._cheap_ways()
        yield from self._rounds_of_cuts()
        before = self._best
        yield self._search_from_random_points
        if self._best is not before:
            yield from self._cheap_ways()
        yield self._bound.probe_for_any_bound

    def _cheap_ways(self) -> Ways:
        bound = self._bound
        yield bound.use_floor
        if bound.floor + self._best.mu >= 0:
            yield self.polish
            yield bound.use_floor
            if not self._products.A.noisy:
                yield bound.measure_residual
        if not self._products.error:
            yield self._products.A.explore  # the rule needs A's size and precision
        if self._probe_beats_relaxation() and not bound.indefinite:
            yield bound.probe
        if bound.indefinite:
            yield self._probe_with_bounds

    def _rounds_of_cuts(self) -> Ways:
        """A relaxation's minimiser v outside the box gives a new start and a new cut."""
        bound, idle = self._bound, 0
        cuts = CutPool(self._problem, self._memory.cuts, self._memory.fits_sparse_rows)
        for round_ in range(_ROUNDS):
            gap, last = self._best.value - bound.by_relaxations, bound.relaxed
            cuts.support(self._best)
            yield functools.partial(bound.relax, cuts)
            v = None if bound.relaxed is None or bound.relaxed is last else bound.relaxed.v
            del last
            if v is not None:
                yield bound.remeasure

            # Perhaps x is only not accurate enough. The next cut then comes from a better one.
            before = self._best
            yield functools.partial(self._refine, v)
            if self._best is not before:
                continue
            yield self._probe_with_bounds

            before = self._best
            yield functools.partial(self._search_from_relaxation, v, first=round_ == 0)
            if fell := self._best is not before:
                yield from self._cheap_ways()
            narrowed = self._best.value - bound.by_relaxations < (1 - _PROGRESS) * gap
            idle = 0 if fell or narrowed else idle + 1
            # If the relaxation itself could not be proven, one with more cuts would be harder.
            stalled = bound.relaxed is not None and bound.relaxed.certificate is None
            if stalled or idle == _IDLE_ROUNDS:
                return
            separated = v is not None and cuts.separate(v)
            if not (separated or fell):
                return

    # The ways that move the best point

    def _probe_with_bounds(self) -> None:
        """Probe the curvature that the bounds add, unless that was done at much the same point."""
        if self._best.value < self._probed - self._tolerances.allowance(self._best):
            self.polish()
            self._probed = self._best.value
            self._bound.probe(with_bounds=True)

    def _refine(self, v: LongVector | None) -> None:
        """Make x more accurate, if that may be all that it lacks.

        The relaxation's minimiser v can be a more accurate x, by a gain that the search would take
        for rounding but that the rule needs. If v is feasible as it stands, it also wins a tie.
        """
        best, tolerances = self._best, self._tolerances
        if v is not None and self._is_near_relaxation(tolerances.value_tol(best)):
            point = self._search.start(v)
            tied = point.value <= best.value + tolerances.value_tol(best)
            if point.value < best.value or (tied and not self._problem.layout.norm(point.x - v)):
                self._search.refine(point)
                return
        residual_cost = 2 * best.residual * self._problem.diameter(best.x)
        if self._is_near_relaxation(residual_cost + tolerances.allowance(best)):
            self.polish()

    def _search_from_relaxation(self, v: LongVector | None, first: bool) -> None:
        """Search from v, and the first time also try to leave a saddle."""
        search = self._search
        fell = v is not None and search.try_from(v)
        if first and not fell:
            search.try_both_ways(search.random_step(_NUDGE))

    def _search_from_random_points(self) -> None:
        """It takes at most about half as many products again."""
        limit = 1.5 * self._search.effort + _CHEAP_PRODUCTS
        for _ in range(_RANDOM_STARTS):
            if self._search.effort < limit:
                self._search.try_from(self._best.x + self._search.random_step(2.0))

    # Questions, which change nothing

    @property
    def _best(self) -> BoundedPoint:
        return self._search.best.point

    def _probe_beats_relaxation(self) -> bool:
        """Whether a relaxation is costly or weak, and has no preconditioner to make up for that.

        Many rows or a metric make it costly. The ball and one cut are a poor stand-in for a box
        inside the ball, and for fixed variables.
        """
        problem = self._problem
        unpinned = problem.has_fixed and not self._memory.fits_sparse_rows
        weak = unpinned or problem.diameter(self._best.x) < problem.radius
        costly = not problem.suits_projection
        return (weak or costly) and self._products.space.preconditioner is None

    def _needs_polish(self) -> bool:
        best, tolerances = self._best, self._tolerances
        is_new = best.value < self._polished - tolerances.allowance(best)
        return is_new and best.residual > tolerances.affordable_residual(best)

    def _is_near_relaxation(self, distance: float) -> bool:
        """Whether the last relaxation's value is at most this far below the best one."""
        relaxed = self._bound.relaxed
        return relaxed is None or self._best.value - relaxed.value <= distance
