"""A lower bound on the minimum, and each way to raise it.

There are two kinds of bound. `curvature.py` derives one from a floor under A's eigenvalues, or from
a probe. The other is a relaxation. At a KKT point x, every feasible y obeys the one cut
w'(y - x) ≤ 0. With that cut in place of the bounds, the method for the ball finds the global
minimum, which is no higher than the true one. It equals f(x) whenever A + μI is semidefinite.

Either bound becomes a certificate of x in `assessment`, and the core's rule judges that.
"""

import math
from typing import NamedTuple

from .._ball.solve import solve_in_ball
from .._endings import BudgetExhausted, Reason, Stopped, TooLittleMemory
from .._input.problem import Problem
from .._linalg.layout import LongVector
from .._method import Outcome
from .._proof.errors import CLEARLY
from .._proof.rule import HIDDEN, Assessment, Certificate
from .._report import constraint_violation
from .._result import Case, InfeasibleError
from .best import Best
from .curvature import Curvature
from .cuts import CutPool
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .tolerances import Tolerances

# The relaxation's own share of the loss that the rule allows.
_RELAXATION_SHARE = 0.5
# Probes in the search for the last lower bound, and doublings until one passes.
_BOUNDING_PROBES, _DOUBLINGS = 5, 30
# A multiple of a vector by this has other bits, even after a scaling by a power of two.
_OTHER_BITS = math.sqrt(0.5)


class Relaxed(NamedTuple):
    """A relaxation's minimiser v, in the search's variables."""

    v: LongVector
    value: float
    certificate: Certificate | None  # if v is proven to minimise the relaxation
    diameter: float  # no point of the relaxation is further from v
    case: Case
    rounding: float  # eps·‖A‖ in the metric's norm, which only the method for the ball can see


class LowerBound:
    """What is proven about the minimum. It is true at all times, even after an interruption.

    The properties take no product and change nothing. No method moves the best point.
    """

    def __init__(
        self, problem: BoundedProblem, products: Products, memory: Memory, best: Best
    ) -> None:
        self._problem, self._products, self._memory, self._best = problem, products, memory, best
        self._tolerances, self._layout = Tolerances(problem, products), problem.layout
        # No feasible value is below these: by any argument, and by the relaxations alone.
        self.value = self.by_relaxations = -math.inf
        self.relaxed: Relaxed | None = None  # the last relaxation that could be solved
        self._of_point: tuple[BoundedPoint, Certificate] | None = None  # from `measure_residual`
        self._lowest = math.inf  # the least curvature that a probe has met

    @property
    def assessment(self) -> Assessment:
        """The rule at the best point, with each certificate that there is of that point."""
        best = self._best.point
        found = [self._by_bound(), self._by_relaxation()]
        if self._of_point is not None and self._of_point[0] is best:
            found.append(self._of_point[1])
        rule = self._tolerances.rule(best, self._problem.ball_diameter(best))
        if self.relaxed is not None:
            rule = rule._replace(rounding=max(rule.rounding, self.relaxed.rounding))
        return Assessment(rule, tuple(filter(None, found)), self._problem.unit, 1.0)

    def _by_bound(self) -> Certificate | None:
        """The distance down to the bound, in which all rounding is counted.

        With a very large radius it cannot meet the rule, since rounding lets far points be lower.
        """
        if self.value == -math.inf:
            return None
        distance = max(self._best.point.value - self.value, 0.0)
        return Certificate.of_distance_to_bound(math.sqrt(distance))

    def _by_relaxation(self) -> Certificate | None:
        """The relaxation's own certificate, moved from its minimiser v to x.

        That adds f(x) - f(v) to the margin, less as much as one rounding of A and a explains.
        """
        best, relaxed = self._best.point, self.relaxed
        if relaxed is None or relaxed.certificate is None:
            return None
        length = max(best.length, self._layout.norm(relaxed.v))
        rise = max(best.value - relaxed.value, 0.0)
        rounding = min(rise, self._tolerances.hidden_value(length))
        distance = self._problem.ball_norm(best.x - relaxed.v)
        moved = relaxed.certificate.moved(distance, rise - rounding, relaxed.diameter)
        return moved.with_value_rounding(math.sqrt(rounding))

    @property
    def lowest_curvature(self) -> float:
        """The least that a search or a probe has met."""
        return min(self._best.lowest_curvature, self._lowest)

    @property
    def indefinite(self) -> bool:
        """Whether A + μI has been seen to have a negative eigenvalue."""
        mu, products = self._best.point.mu, self._products
        doubt = products.tol * mu + CLEARLY * products.error * self._problem.stretch**2
        return self.lowest_curvature + mu < -doubt

    @property
    def case(self) -> Case:
        """A relaxation with a gap, or with a lower minimum, shows that A + μI is indefinite."""
        best, relaxed, tolerances = self._best.point, self.relaxed, self._tolerances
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
    def floor(self) -> float:
        """Under A's eigenvalues, from the user or from an earlier probe."""
        products, stretch = self._products, self._problem.stretch
        proven = products.state.floor - HIDDEN * products.A.eps * products.norm * stretch**2
        return max(products.goal.floor, proven)

    def raise_to(self, bound: float) -> None:
        if bound > self.value:  # never for NaN
            self.value = bound

    def use_floor(self) -> None:
        """Raise the bound with the floor under A's eigenvalues, which takes no product."""
        if self.floor > -math.inf:
            best = self._best.point
            loss = Curvature(self._problem, self._products, best).loss_above(self.floor)
            self.raise_to(best.value - loss)

    def measure_residual(self) -> None:
        """Certify the best point by the floor, with its gradient's error measured and not assumed.

        `use_floor` counts the worst case for that error over the whole feasible set, which can be
        more than a small misfit allows. A product with a multiple of x is rounded in another way,
        so the difference shows the true error. The rest of the worst case is then only rounding.
        """
        best, problem, tolerances = self._best.point, self._problem, self._tolerances
        again = self._products.multiply(_OTHER_BITS * best.x) / _OTHER_BITS - problem.a
        measured = best.residual + 2 * self._layout.norm(again - best.g)
        if problem.metric is not None:
            measured += best.mu * problem.metric.operator.error * best.length
        residual = max(measured - tolerances.hidden_residual(best), 0.0)
        in_value = tolerances.value_error(best) + sum(map(abs, problem.complementarity(best)))
        certificate = Certificate(
            residual=residual * problem.stretch,
            slack=-(self.floor + best.mu),
            residual_rounding=(max(tolerances.true_residual(best), measured) - residual)
            * problem.stretch,
            root_value_rounding=math.sqrt(in_value),
        )
        self._of_point = best, certificate

    def probe(self, with_bounds: bool = False) -> None:
        """Try for the least curvature that would prove the best point."""
        problem, best, state = self._problem, self._best.point, self._products.state
        curvature = Curvature(problem, self._products, best)
        self._memory.make_room(state)
        tau = curvature.affordable(self._tolerances.allowance(best), with_bounds=with_bounds)
        if tau is not None and curvature.probe(tau, with_bounds=with_bounds):
            self.raise_to(best.value - curvature.loss(tau))
            if not (with_bounds or problem.has_fixed or problem.polyhedron.count or problem.metric):
                state.raise_floor(-(best.mu + tau))
        self._lowest = min(self._lowest, curvature.lowest)

    def probe_for_any_bound(self) -> None:
        """Find a small τ that a probe can prove, so that an unproven point has a finite bound."""
        best = self._best.point
        curvature = Curvature(self._problem, self._products, best)
        self._memory.make_room(self._products.state)
        low, high = 0.0, math.inf  # the largest τ that failed, and the least that needs no probe
        tau = max(-(self._best.lowest_curvature + best.mu), (self._products.norm + best.mu) / 8)
        for trial in range(1, _DOUBLINGS):
            if best.value - curvature.loss(tau) <= self.value:
                high = tau
            elif curvature.probe(tau):
                self.raise_to(best.value - curvature.loss(tau))
                high = tau
            else:
                low = tau
            if trial >= _BOUNDING_PROBES and self.value > -math.inf:
                return
            tau = 2 * tau if high == math.inf else (low + high) / 2

    def relax(self, cuts: CutPool) -> None:
        """Solve the problem with these cuts in place of the bounds, and renew `relaxed`."""
        products, run = self._products, self._products.run
        relaxation = cuts.relaxation(self._best.point, shrink=self.case == "gap")
        objective = products.goal.objective._replace(may_be_far=self.assessment.rule.is_far)
        # Its iterates are not the user's, so the callback hears only that a proof is going on.
        goal = products.goal._replace(
            tol=_RELAXATION_SHARE * products.tol,
            objective=objective,
            observe=lambda _: run.note_proof_step(),
        )
        try:
            with run.holding_back(products=0, max_memory=self._memory.for_ball(len(cuts))):
                outcome = solve_in_ball(relaxation, products.state, run, goal)
        except TooLittleMemory:  # a probe is then all that can tell whether there is a gap
            if self.relaxed is None and not self.indefinite:
                self.probe()
            return
        except InfeasibleError:  # the cuts leave so little of the ball that rounding hides it
            return
        self._take(outcome, relaxation)
        if outcome.reason is Reason.stopped:
            raise Stopped
        if outcome.reason is Reason.out_of_products:
            raise BudgetExhausted

    def remeasure(self) -> None:
        """Take f(v) from a fresh product, if rounding may be all that puts it below f(x).

        v meets the first cut only to rounding, and what it gains beyond the cut is not real.
        """
        best, relaxed, problem, layout = self._best.point, self.relaxed, self._problem, self._layout
        assert relaxed is not None
        v, length = relaxed.v, layout.norm(relaxed.v)
        unreal = 2 * max(layout.dot(problem.bound_multipliers(best), v - best.x), 0.0)
        rounding = self._tolerances.value_tol(best) + self._products.error * length * length
        if best.value - relaxed.value <= rounding + unreal:
            value = layout.dot(v, self._products.multiply(v)) - 2 * layout.dot(v, problem.a)
            self.relaxed = relaxed._replace(value=value + unreal)

    def _take(self, outcome: Outcome, relaxation: Problem) -> None:
        """Keep the bound and the certificate of a relaxation's outcome, if they hold."""
        problem, assessment, certificate = self._problem, outcome.assessment, None
        length_unit = assessment.length_unit / problem.unit
        # A smaller ball bounds nothing beyond it, unless μ is zero and there is no gap.
        whole_ball = problem.reach == problem.radius
        if constraint_violation(outcome, relaxation, self._products.space) is None:
            if whole_ball:
                bound = problem.value_from_users(outcome.value - assessment.loss)
                self.by_relaxations = max(self.by_relaxations, bound)
                self.raise_to(bound)
            carries = whole_ball or (outcome.mu == 0 and outcome.case != "gap")
            if outcome.reason is Reason.converged and carries:
                certificate = assessment.certificates[0].scaled(
                    length_unit, assessment.curvature_unit
                )
        v, value = problem.from_users(outcome.x), problem.value_from_users(outcome.value)
        diameter = assessment.rule.scales.diameter * length_unit
        diameter = diameter if whole_ball else 2 * problem.radius
        rounding = assessment.rule.rounding * assessment.curvature_unit
        self.relaxed = Relaxed(v, value, certificate, diameter, outcome.case, rounding)
