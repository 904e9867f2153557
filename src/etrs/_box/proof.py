"""Bound the minimum from below until the search's best point is proven, or find a lower point.

There are two kinds of bound. `curvature.py` derives one from a floor under A's eigenvalues, or from
a probe. The other is a relaxation. At a KKT point x, every feasible y obeys the one cut
w'(y - x) ≤ 0. With that cut in place of the bounds, the method for the ball finds the global
minimum, which is no higher than the true one. It equals f(x) whenever A + μI is semidefinite.
Otherwise its minimiser is outside the box, and gives a new start and a new cut.

Either bound becomes a certificate of x in `assessment`, and the core's rule judges that.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .._ball.solve import solve_in_ball
from .._endings import BudgetExhausted, Reason, Stopped, TooLittleMemory
from .._linalg.layout import LongVector
from .._proof.rule import HIDDEN, Assessment, Certificate
from .._report import constraint_violation
from .._result import Case, InfeasibleError
from .curvature import Curvature
from .cuts import CutPool
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .search import Search
from .tolerances import Tolerances

# The problem is NP-hard, so the relaxations of one solve are limited by a count.
_ROUNDS = 8
# They end sooner after this many in a row that find no lower point, and leave all but this share of
# the distance to their bound.
_IDLE_ROUNDS, _PROGRESS = 3, 0.1
# The relaxation's own share of the loss that the rule allows.
_RELAXATION_SHARE = 0.5
# A saddle is left by starting again this share of the feasible set's width away from it.
_NUDGE = 1e-2
# Without a proof, up to this many random starts follow. This many products are always worth it.
_RANDOM_STARTS, _CHEAP_PRODUCTS = 30, 200
# Probes in the search for the last lower bound, and doublings until one passes.
_BOUNDING_PROBES, _DOUBLINGS = 5, 30
# A Ritz value is clearly negative beyond this many times the error of a product.
_CLEARLY = 16


class _Relaxed(NamedTuple):
    """A relaxation's minimiser v, in the search's variables."""

    v: LongVector
    value: float
    certificate: Certificate | None  # if v is proven to minimise the relaxation
    diameter: float  # no point of the relaxation is further from v
    case: Case


class Proof:
    """Tightens a lower bound on the minimum, until it proves the search's best point.

    The bound is true at all times, even after an interruption.
    """

    def __init__(
        self, problem: BoundedProblem, products: Products, search: Search, memory: Memory
    ) -> None:
        self._problem, self._products, self._search = problem, products, search
        self._tolerances, self._memory = Tolerances(problem, products), memory
        self._layout = problem.layout
        # No feasible value is below these: by any argument, and by the relaxations alone.
        self._bound = self._relaxed_bound = -math.inf
        self._relaxed: _Relaxed | None = None
        self._lowest = math.inf  # the least curvature that a probe has met
        self._probed = self._polished = math.inf  # the best value when each was last done

    # What is known

    @property
    def assessment(self) -> Assessment:
        """The rule at the best point, with its certificates.

        The first is the distance to the bound, in which all rounding is counted. With a very large
        radius that cannot meet the rule, since rounding lets far points be lower. The second is the
        relaxation's own certificate, moved from v to x. Its margin is f(x) - f(v), of which as much
        as one rounding of A and a explains is rounding.
        """
        best, relaxed, found = self._best, self._relaxed, []
        if self._bound > -math.inf:
            root_margin = math.sqrt(max(best.value - self._bound, 0.0))
            found.append(Certificate(residual=0.0, slack=0.0, root_margin=root_margin))
        if relaxed is not None and relaxed.certificate is not None:
            length = max(best.length, self._layout.norm(relaxed.v))
            rise = max(best.value - relaxed.value, 0.0)
            rounding = min(rise, self._tolerances.hidden_value(length))
            distance = self._problem.ball_norm(best.x - relaxed.v)
            moved = relaxed.certificate.moved(distance, rise - rounding, relaxed.diameter)
            found.append(moved.with_value_rounding(math.sqrt(rounding)))
        rule = self._tolerances.rule(best, self._problem.ball_diameter(best))
        return Assessment(rule, tuple(found), self._problem.unit, 1.0)

    @property
    def indefinite(self) -> bool:
        """Whether A + μI has been seen to have a negative eigenvalue."""
        mu, products = self._best.mu, self._products
        doubt = products.tol * mu + _CLEARLY * products.error * self._problem.stretch**2
        return min(self._search.lowest, self._lowest) + mu < -doubt

    @property
    def case(self) -> Case:
        """A relaxation with a gap, or with a lower minimum, shows that A + μI is indefinite."""
        best, relaxed, tolerances = self._best, self._relaxed, self._tolerances
        if self.indefinite:
            return "gap"
        if relaxed is not None:
            cost = 2 * tolerances.true_residual(best) * self._problem.diameter(best.x)
            doubt = tolerances.allowance(best) + cost + tolerances.value_tol(best)
            if best.value - relaxed.value > doubt or relaxed.case == "gap":
                return "gap"
        if best.mu == 0:
            return "interior"
        return "hard" if relaxed is not None and relaxed.case == "hard" else "easy"

    @property
    def _best(self) -> BoundedPoint:
        assert self._search.best is not None
        return self._search.best

    @property
    def _floor(self) -> float:
        """Under A's eigenvalues, from the user or from an earlier probe."""
        products, stretch = self._products, self._problem.stretch
        proven = products.state.floor - HIDDEN * products.A.eps * products.norm * stretch**2
        return max(products.goal.floor, proven)

    # The order of the attempts

    def run(self, thorough: bool = True) -> bool:
        """Try each way to tighten the bound until the rule is met, and say whether it is."""
        attempts = self._attempts() if thorough else self._attempts_without_cuts()
        return any(self.assessment.meets_rule for _ in attempts)

    def _attempts(self) -> Iterator[None]:
        """Pauses after each step that may have raised the bound or lowered the best point."""
        yield from self._attempts_without_cuts()
        yield from self._rounds_of_cuts()
        before = self._best
        self._search_from_random_points()
        if self._best is not before:
            yield from self._attempts_without_cuts()
        self._bound_by_curvature()
        yield

    def _attempts_without_cuts(self) -> Iterator[None]:
        """What is cheaper than a relaxation."""
        problem, products = self._problem, self._products
        self.use_floor()
        yield
        if self._floor + self._best.mu >= 0:
            self.polish()
            self.use_floor()
            yield
        if not products.error:
            products.A.explore()  # the rule needs A's size and precision
        # The ball and one cut are a poor stand-in for a box inside it, or for fixed variables.
        unpinned = problem.has_fixed and not self._memory.fits_sparse_rows
        poor = unpinned or problem.diameter(self._best.x) < problem.radius
        poor = poor or not problem.suits_projection  # and many rows make a relaxation costly
        if poor and products.space.preconditioner is None and not self.indefinite:
            self._probe(with_bounds=False)
            yield
        if self.indefinite:
            self._probe_with_bounds()
            yield

    def _rounds_of_cuts(self) -> Iterator[None]:
        cuts, idle = CutPool(self._problem, self._memory.cuts, self._memory.fits_sparse_rows), 0
        for round_ in range(_ROUNDS):
            gap = self._best.value - self._relaxed_bound
            cuts.support(self._best)
            v = self._relax(cuts)
            yield
            if v is not None:
                self._remeasure()
                yield

            # Perhaps x is only not accurate enough. The next cut then comes from a better one.
            refined = self._refine(v)
            if refined:
                yield
                continue
            self._probe_with_bounds()
            yield

            lower = self._search_from_relaxation(v, first=round_ == 0)
            yield
            if lower:
                yield from self._attempts_without_cuts()
            narrowed = self._best.value - self._relaxed_bound < (1 - _PROGRESS) * gap
            idle = 0 if lower or narrowed else idle + 1
            # If the relaxation itself could not be proven, one with more cuts would be harder.
            stalled = self._relaxed is not None and self._relaxed.certificate is None
            if stalled or idle == _IDLE_ROUNDS:
                return
            separated = v is not None and cuts.separate(v)
            if not (separated or lower):
                return

    # Raising the bound

    def raise_bound(self, bound: float) -> None:
        if bound > self._bound:  # never for NaN
            self._bound = bound

    def use_floor(self) -> None:
        """Raise the bound with the floor under A's eigenvalues, which takes no product."""
        if self._floor > -math.inf:
            best, curvature = self._best, Curvature(self._problem, self._products, self._best)
            self.raise_bound(best.value - curvature.loss_above(self._floor))

    def _probe_with_bounds(self) -> None:
        """Probe the curvature that the bounds add, unless that was done at much the same point."""
        if self._best.value < self._probed - self._tolerances.allowance(self._best):
            self.polish()
            self._probed = self._best.value
            self._probe(with_bounds=True)

    def _probe(self, with_bounds: bool) -> None:
        """Try for the least curvature that would prove the best point."""
        problem, best, state = self._problem, self._best, self._products.state
        curvature = Curvature(problem, self._products, best)
        self._memory.make_room(state)
        tau = curvature.affordable(self._tolerances.allowance(best), with_bounds=with_bounds)
        if tau is not None and curvature.probe(tau, with_bounds=with_bounds):
            self.raise_bound(best.value - curvature.loss(tau))
            if not (with_bounds or problem.has_fixed or problem.polyhedron.count or problem.metric):
                state.raise_floor(-(best.mu + tau))
        self._lowest = min(self._lowest, curvature.lowest)

    def _bound_by_curvature(self) -> None:
        """Find a small τ that a probe can prove, for the sake of `lower_bound`."""
        best, curvature = self._best, Curvature(self._problem, self._products, self._best)
        self._memory.make_room(self._products.state)
        low, high = 0.0, math.inf  # the largest τ that failed, and the least that needs no probe
        tau = max(-(self._search.lowest + best.mu), (self._products.norm + best.mu) / 8)
        for trial in range(1, _DOUBLINGS):
            if best.value - curvature.loss(tau) <= self._bound:
                high = tau
            elif curvature.probe(tau):
                self.raise_bound(best.value - curvature.loss(tau))
                high = tau
            else:
                low = tau
            if trial >= _BOUNDING_PROBES and self._bound > -math.inf:
                return
            tau = 2 * tau if high == math.inf else (low + high) / 2

    def _relax(self, cuts: CutPool) -> LongVector | None:
        """Solve the relaxation, and return its minimiser if it was found."""
        problem, products, run = self._problem, self._products, self._products.run
        relaxation = cuts.relaxation(self._best, shrink=self.case == "gap")
        # Its iterates are not the user's, so the callback hears only that a proof is going on.
        goal = products.goal._replace(
            tol=_RELAXATION_SHARE * products.tol, observe=lambda _: run.note_proof_step()
        )
        try:
            with run.holding_back(products=0, max_memory=self._memory.for_ball(len(cuts))):
                outcome = solve_in_ball(relaxation, products.state, run, goal)
        except TooLittleMemory:  # a probe is then all that can tell whether there is a gap
            if self._relaxed is None and not self.indefinite:
                self._probe(with_bounds=False)
            return None
        except InfeasibleError:  # the cuts leave so little of the ball that rounding hides it
            return None

        assessment, certificate = outcome.assessment, None
        length_unit = assessment.length_unit / problem.unit
        # A smaller ball bounds nothing beyond it, unless μ is zero and there is no gap.
        whole_ball = problem.reach == problem.radius
        if constraint_violation(outcome, relaxation, products.space) is None:
            if whole_ball:
                bound = problem.value_from_users(outcome.value - assessment.loss)
                self._relaxed_bound = max(self._relaxed_bound, bound)
                self.raise_bound(bound)
            carries = whole_ball or (outcome.mu == 0 and outcome.case != "gap")
            if outcome.reason is Reason.converged and carries:
                certificate = assessment.certificates[0].scaled(
                    length_unit, assessment.curvature_unit
                )
        v, value = problem.from_users(outcome.x), problem.value_from_users(outcome.value)
        diameter = assessment.rule.scales.diameter * length_unit
        diameter = diameter if whole_ball else 2 * problem.radius
        self._relaxed = _Relaxed(v, value, certificate, diameter, outcome.case)
        if outcome.reason is Reason.stopped:
            raise Stopped
        if outcome.reason is Reason.out_of_products:
            raise BudgetExhausted
        return v

    def _remeasure(self) -> None:
        """Take f(v) from a fresh product, if rounding may be all that puts it below f(x).

        v meets the first cut only to rounding, and what it gains beyond the cut is not real.
        """
        best, relaxed, problem, layout = self._best, self._relaxed, self._problem, self._layout
        assert relaxed is not None
        v, length = relaxed.v, layout.norm(relaxed.v)
        unreal = 2 * max(layout.dot(problem.bound_multipliers(best), v - best.x), 0.0)
        rounding = self._tolerances.value_tol(best) + self._products.error * length * length
        if best.value - relaxed.value <= rounding + unreal:
            value = layout.dot(v, self._products.multiply(v)) - 2 * layout.dot(v, problem.a)
            self._relaxed = relaxed._replace(value=value + unreal)

    # Lowering the best point

    def polish(self) -> None:
        """Lower the best point's residual, if it alone costs too much of the allowed loss."""
        if self._needs_polish():
            self._search.refine(self._best, self._tolerances.affordable_residual(self._best))
            self._polished = self._best.value

    def _residual_cost(self) -> float:
        """The part of any loss that the best point's residual accounts for."""
        return 2 * self._best.residual * self._problem.diameter(self._best.x)

    def _needs_polish(self) -> bool:
        best, tolerances = self._best, self._tolerances
        is_new = best.value < self._polished - tolerances.allowance(best)
        return is_new and best.residual > tolerances.affordable_residual(best)

    def _is_near_relaxation(self, distance: float) -> bool:
        """Whether the last relaxation's value is at most this far below the best one."""
        return self._relaxed is None or self._best.value - self._relaxed.value <= distance

    def _refine(self, v: LongVector | None) -> bool:
        """Make x more accurate, if that may be all that it lacks. Says whether it has done so.

        The relaxation's minimiser v can be a more accurate x, by a gain that the search would take
        for rounding but that the rule needs. If v is feasible as it stands, it also wins a tie.
        """
        best, tolerances = self._best, self._tolerances
        if v is not None and self._is_near_relaxation(tolerances.value_tol(best)):
            point = self._search.start(v)
            tied = point.value <= best.value + tolerances.value_tol(best)
            if point.value < best.value or (tied and not self._layout.norm(point.x - v)):
                self._search.refine(point)
                return True
        reach = self._residual_cost() + tolerances.allowance(best)
        if not (self._needs_polish() and self._is_near_relaxation(reach)):
            return False
        self.polish()
        return True

    def _search_from_relaxation(self, v: LongVector | None, first: bool) -> bool:
        """Search from v, and the first time also try to leave a saddle. Says whether x fell."""
        search = self._search
        if v is not None and search.try_from(v):
            return True
        if first and v is not None and search.try_from(2 * self._best.x - v):
            return True
        return first and search.try_both_ways(search.random_step(_NUDGE))

    def _search_from_random_points(self) -> None:
        """It takes at most about half as many products again."""
        limit = 1.5 * self._search.effort + _CHEAP_PRODUCTS
        for _ in range(_RANDOM_STARTS):
            if self._search.effort < limit:
                self._search.try_from(self._best.x + self._search.random_step(2.0))
