"""Prove the search's best point optimal, or lead the search to a lower one.

At a KKT point x, every feasible y obeys the one cut w'(y - x) ≤ 0. With that cut in place of the
bounds, the engine finds the global minimum, which is a lower bound. It equals f(x) whenever A + μI
is semidefinite. Otherwise its minimiser is outside the box, and gives a new start and a new cut.
"""

import math
from typing import NamedTuple

from .._linalg.layout import LongVector
from .._linalg.operator import BudgetExhausted
from .._monitor import Stopped
from .._proof.rule import ROUNDINGS, TOLERANCES
from .._result import Case, InfeasibleError, Status
from .box import flat
from .curvature import Curvature
from .cuts import CutPool
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem
from .products import NoRoom, Products
from .search import EnvelopeSearch
from .tolerances import Tolerances

# The problem is NP-hard, so the relaxations of one solve are limited by a count.
_ROUNDS = 8
# They end sooner after this many in a row that find no lower point, and leave all but this share of
# the distance to their bound.
_IDLE_ROUNDS, _PROGRESS = 3, 0.1
# Shares of the rule's allowance: for the relaxation's own error, and for x's residual.
_RELAXATION_SHARE, _RESIDUAL_SHARE = 0.5, 0.1
# A saddle is left by starting again this share of the feasible set's width away from it.
_NUDGE = 1e-2
# Without a proof, up to this many random starts follow. This many products are always worth it.
_RANDOM_STARTS, _CHEAP_PRODUCTS = 30, 200
# Probes in the search for the last lower bound, and doublings until one passes.
_BOUNDING_PROBES, _DOUBLINGS = 5, 30


class _Relaxed(NamedTuple):
    """What is kept of a relaxation's result."""

    value: float
    mu: float
    length: float
    optimal: bool
    case: Case


class Proof:
    """`bound` is below the minimum at all times, even if an exception ends `run`."""

    def __init__(
        self, problem: BoundedProblem, products: Products, search: EnvelopeSearch, memory: Memory
    ) -> None:
        self._problem, self._products, self._search = problem, products, search
        self._tolerances, self._memory, self._layout = (
            Tolerances(problem, products),
            memory,
            problem.layout,
        )
        self.bound = self._relaxed_bound = -math.inf
        self._relaxed: _Relaxed | None = None
        self._lowest = math.inf  # the least curvature that a probe has met
        self._probed = self._polished = math.inf  # the best value when each was last done

    @property
    def _best(self) -> BoundedPoint:
        assert self._search.best is not None
        return self._search.best

    @property
    def indefinite(self) -> bool:
        """Whether A + μI has been seen to have a negative eigenvalue."""
        mu, products = self._best.mu, self._products
        return min(self._search.lowest, self._lowest) + mu < -(
            products.tol * mu + 16 * products.error
        )

    @property
    def case(self) -> Case:
        """A relaxation with a gap, or with a lower minimum, shows that A + μI is indefinite."""
        best, relaxed = self._best, self._relaxed
        if self.indefinite:
            return "gap"
        if relaxed is not None:
            cost = 2 * self._tolerances.true_residual(best) * self._problem.diameter(best.x)
            lower = best.value - relaxed.value > self._tolerances.allowance(best) + cost
            if lower or relaxed.case == "gap":
                return "gap"
        if best.mu == 0:
            return "interior"
        return "hard" if relaxed is not None and relaxed.case == "hard" else "easy"

    @property
    def _floor(self) -> float:
        """Under A's eigenvalues, from the user or from an earlier probe."""
        given = self._products.options.eig_lower_bound
        return max(-math.inf if given is None else given, self._products.operators.floor)

    def use_floor(self) -> None:
        """Raise the bound with that floor, which takes no product."""
        if self._floor > -math.inf:
            best, curvature = self._best, Curvature(self._problem, self._products, self._best)
            self._raise_bound(best.value - curvature.loss(-(self._floor + best.mu)))

    def run(self) -> bool:
        """Whether the best point, which this may improve, is proven."""
        if self._is_proven_without_cuts():
            return True
        cuts, idle = CutPool(self._problem, self._memory.cuts, self._memory.fits_sparse_rows), 0
        for round_ in range(_ROUNDS):
            gap = self._best.value - self._relaxed_bound
            cuts.support(self._best)
            v = self._relax(cuts)
            if self._is_proven() or (self._remeasure(v) and self._is_proven()):
                return True
            if self._adopt(v) or self._polish():
                if self._is_proven():
                    return True
                continue
            if self._is_proven_by_curvature():
                return True
            lower = self._look_lower(v, first=round_ == 0)
            if self._is_proven() or (lower and self._is_proven_without_cuts()):
                return True
            narrowed = self._best.value - self._relaxed_bound < (1 - _PROGRESS) * gap
            idle = 0 if lower or narrowed else idle + 1
            stalled = self._relaxed is not None and not self._relaxed.optimal  # more cuts are worse
            if (
                stalled
                or idle == _IDLE_ROUNDS
                or not ((v is not None and cuts.separate(v)) or lower)
            ):
                break
        del cuts, v
        if self._look_anywhere() and (self._is_proven() or self._is_proven_without_cuts()):
            return True
        self._bound_by_curvature()
        return self._is_proven()

    def _is_proven(self) -> bool:
        """The rule for `optimal`.

        In a vast ball the bound cannot show it, since rounding lets far points be lower. Then the
        relaxation's own proof stands for x, if its allowance and its distance from f(x) fit. The
        distance must be a small share of the allowance, or no more than one rounding of A explains.
        """
        best, tolerances, relaxed = self._best, self._tolerances, self._relaxed
        allowance = tolerances.allowance(best)
        if best.value - self.bound <= allowance:
            return True
        if relaxed is None or not relaxed.optimal:
            return False
        own = (
            _RELAXATION_SHARE
            * TOLERANCES
            * self._products.tol
            * tolerances.size(relaxed.value, relaxed.mu)
        )
        distance = best.value - relaxed.value
        hidden = tolerances.hidden_value(max(best.length, relaxed.length))
        near = distance <= max(_RESIDUAL_SHARE * allowance, hidden)
        return near and own + distance <= max(allowance, ROUNDINGS * hidden)

    def _is_proven_without_cuts(self) -> bool:
        """Try what is cheaper than a relaxation."""
        self.use_floor()
        if self._floor + self._best.mu >= 0 and not self._is_proven() and self._polish():
            self.use_floor()
        if self._is_proven():
            return True
        if not self._products.error:
            self._products.explore()  # the rule needs A's size and precision
        # The ball and one cut are a poor stand-in for a box inside it, or for fixed variables.
        problem, plain = self._problem, self._products.operators.preconditioner is None
        unpinned = problem.has_fixed and not self._memory.fits_sparse_rows
        poor = unpinned or problem.diameter(self._best.x) < problem.radius
        if plain and poor and not self.indefinite:
            self._probe(with_bounds=False)
        return self._is_proven() or (self.indefinite and self._is_proven_by_curvature())

    def _is_proven_by_curvature(self) -> bool:
        if self._best.value < self._probed - self._tolerances.allowance(self._best):
            self._polish(anyway=True)
            self._probed = self._best.value
            self._probe(with_bounds=True)
        return self._is_proven()

    def _probe(self, with_bounds: bool) -> None:
        """Try for the least curvature that would prove the best point."""
        best, curvature = self._best, Curvature(self._problem, self._products, self._best)
        self._memory.make_room(self._products.engine)
        tau = curvature.affordable(self._tolerances.allowance(best), with_bounds=with_bounds)
        if tau is not None and curvature.probe(tau, with_bounds=with_bounds):
            self._raise_bound(best.value - curvature.loss(tau))
            problem, operators = self._problem, self._products.operators
            if not (with_bounds or problem.has_fixed or problem.polyhedron.count):
                operators.floor = max(operators.floor, -(best.mu + tau))
        self._lowest = min(self._lowest, curvature.lowest)

    def _bound_by_curvature(self) -> None:
        """Find a small τ that a probe can prove, for the sake of `lower_bound`."""
        best, curvature = self._best, Curvature(self._problem, self._products, self._best)
        self._memory.make_room(self._products.engine)
        low, high = 0.0, math.inf  # the largest τ that failed, and the least that needs no probe
        tau = max(-(self._search.lowest + best.mu), (self._products.norm + best.mu) / 8)
        for trial in range(1, _DOUBLINGS):
            if best.value - curvature.loss(tau) <= self.bound:
                high = tau
            elif curvature.probe(tau):
                self._raise_bound(best.value - curvature.loss(tau))
                high = tau
            else:
                low = tau
            if trial >= _BOUNDING_PROBES and self.bound > -math.inf:
                return
            tau = 2 * tau if high == math.inf else (low + high) / 2

    def _relax(self, cuts: CutPool) -> LongVector | None:
        """Solve the relaxation, and return its minimiser if it was found."""
        problem, products = self._problem, self._products
        tol, memory = _RELAXATION_SHARE * products.tol, self._memory.for_engine(len(cuts))
        try:
            relaxation = cuts.relaxation(self._best, shrink=self.case == "gap")
            result = products.solve(relaxation, tol=tol, max_memory=memory)
        except NoRoom:  # a probe is then all that can tell whether there is a gap
            if self._relaxed is None and not self.indefinite:
                self._probe(with_bounds=False)
            return None
        except InfeasibleError:  # the cuts leave so little of the ball that rounding hides it
            return None
        self._relaxed_bound = max(self._relaxed_bound, problem.value(result.lower_bound))
        self._raise_bound(self._relaxed_bound)
        optimal = result.status is Status.optimal
        v = problem.from_users(flat(result.x, self._layout))
        value, length = problem.value(result.fun), self._layout.norm(v)
        self._relaxed = _Relaxed(value, result.mu, length, optimal, result.case)
        if result.status is Status.stopped:
            raise Stopped
        if result.status is Status.max_matvecs:
            raise BudgetExhausted
        return v

    def _remeasure(self, v: LongVector | None) -> bool:
        """Take f(v) from a fresh product, if rounding may be all that puts it below f(x).

        v meets the first cut only to rounding, and what it gains beyond the cut is not real.
        """
        best, relaxed, problem, layout = self._best, self._relaxed, self._problem, self._layout
        if v is None or relaxed is None:
            return False
        unreal = 2 * max(layout.dot(problem.bound_multipliers(best), v - best.x), 0.0)
        rounding = (
            self._tolerances.value_tol(best)
            + self._products.error * relaxed.length * relaxed.length
        )
        if best.value - relaxed.value > rounding + unreal:
            return False
        value = layout.dot(v, self._products.multiply(v)) - 2 * layout.dot(v, problem.a) + unreal
        self._relaxed = relaxed._replace(value=value)
        return True

    def _adopt(self, v: LongVector | None) -> bool:
        """Go on from the relaxation's minimiser, if it is only a more accurate x.

        The search would take so small a gain for rounding, but the rule may need it.
        """
        best, relaxed = self._best, self._relaxed
        if (
            v is None
            or relaxed is None
            or best.value - relaxed.value > self._tolerances.value_tol(best)
        ):
            return False
        point = self._search.start(v)
        if point.value >= best.value:
            return False
        self._search.refine(point)
        return True

    def _polish(self, anyway: bool = False) -> bool:
        """Lower the best point's residual, if it alone may be what keeps x from a proof."""
        best, tolerances, relaxed = self._best, self._tolerances, self._relaxed
        diameter, allowance = self._problem.diameter(best.x), tolerances.allowance(best)
        cost = 2 * best.residual * diameter
        if cost <= _RESIDUAL_SHARE * allowance or best.value >= self._polished - allowance:
            return False
        if not anyway and relaxed is not None and best.value - relaxed.value > cost + allowance:
            return False
        self._search.refine(best, _RESIDUAL_SHARE * allowance / 2 / diameter)
        self._polished = self._best.value
        return True

    def _look_lower(self, v: LongVector | None, first: bool) -> bool:
        """Search from the relaxation's minimiser. The first time, also try to leave a saddle."""
        search = self._search
        if v is not None and search.try_from(v):
            return True
        if first and v is not None and search.try_from(2 * self._best.x - v):
            return True
        return first and search.try_both_ways(search.random_step(_NUDGE))

    def _look_anywhere(self) -> bool:
        """Search from random points, for at most about half as many products again."""
        limit, lower = 1.5 * self._products.count + _CHEAP_PRODUCTS, False
        for _ in range(_RANDOM_STARTS):
            if self._products.count < limit:
                lower |= self._search.try_from(self._best.x + self._search.random_step(2.0))
        return lower

    def _raise_bound(self, bound: float) -> None:
        if bound > self.bound:  # never for NaN
            self.bound = bound
