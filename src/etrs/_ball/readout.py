"""Read the search's best point in the user's units. It takes no product with A."""

import functools
import math

import numpy as np

from .._constraints.scaled import ScaledProblem
from .._constraints.verify import Conflict
from .._constraints.workspace import Workspace
from .._endings import Handover, Reason
from .._input.problem import Problem
from .._linalg.basis import Tracked
from .._linalg.layout import LongVector
from .._linalg.short import EPS, Vector
from .._method import Outcome, Progress
from .._proof.prover import Prover
from .._proof.rule import Assessment, Certificate
from .._result import KKT, Case
from .search import Search

# The case is called hard when μ is within this many times a negligible curvature of -λ₁.
_HARD = 40
# Pulling x into the ball by more than this could push it over a constraint.
_HARMLESS = 256 * EPS


class Readout:
    """Turns the best point's coordinates on the unit ball into a `Progress` or an `Outcome`."""

    def __init__(
        self,
        space: Workspace,
        scaled: ScaledProblem,
        problem: Problem,
        search: Search,
        prover: Prover,
    ) -> None:
        self._space, self._scaled, self._units = space, scaled, scaled.units
        self._blocks, self._radius = problem.blocks, problem.radius
        self._search, self._prover = search, prover

    def progress(self) -> Progress:
        best, cuts, lam = self._search.best, self._scaled.cuts, 0.0
        if len(self._blocks[0].upper):
            for j, multiplier in zip(best.point.active, best.point.lam, strict=True):
                if cuts.rows.origins[cuts.index[j]] == 0:
                    lam = float(multiplier * (self._units.gradient / cuts.rows.lengths[0]))
        mu = best.point.mu * self._units.mu
        point = functools.partial(self._x, self._search.position)  # the search may move on
        return Progress(self._value(), best.relative_residual, mu, lam, point)

    def outcome(
        self, reason: Reason, certificate: Certificate | None, handovers: tuple[Handover, ...]
    ) -> Outcome:
        """`certificate` is the one that proved the best point, if any has."""
        scaled, best, operator = self._scaled, self._search.best, self._space.operator
        x, square = self._full_length(self._search.position)
        kkt, multipliers, value = self._kkt(x, square), self._multipliers(), self._value()
        # After a stall, the doubt about the products is part of the accuracy that was reached.
        doubt = 3 * best.error.uncertainty if reason.is_stall else 0.0
        step = scaled.a_norm / operator.norm if scaled.a_norm and operator.norm else math.inf
        return Outcome(
            reason=reason,
            x=self._in_users_units(x),
            value=value,
            mu=best.point.mu * self._units.mu,
            row_multipliers=multipliers,
            bound_multipliers=None,
            kkt=kkt,
            residual=best.rule.relative(best.residual + doubt),
            stationary=best.stationary and not scaled.stand_in,
            assessment=self._assessment(certificate),
            case=self._case(),
            duality_gap=None if certificate is None else self._duality_gap(value),
            conflict=Conflict(scaled.feasible.conflict, step),
            handovers=handovers,
        )

    def _value(self) -> float:
        scales = self._search.best.scales
        return self._units.value(scales.value_per_length, scales.length)

    def _assessment(self, certificate: Certificate | None) -> Assessment:
        """Without a proof, the best floor under A's eigenvalues still gives a lower bound."""
        best, lowest = self._search.best, self._search.lowest
        self._prover.take_stock()
        if certificate is None and self._prover.floor(lowest) > -math.inf:
            best = self._search.evaluator.with_measured_norm(best)
            certificate = self._prover.best_effort(best, lowest)
        found = () if certificate is None or self._scaled.stand_in else (certificate,)
        return Assessment(best.rule, found, self._radius, self._units.mu)

    def _x(self, position: Tracked) -> LongVector:
        return self._in_users_units(self._full_length(position)[0])

    def _full_length(self, position: Tracked) -> tuple[LongVector, float]:
        """x, and x'Mx. The basis is orthonormal only to rounding, so x may have to shrink."""
        space, scaled, y = self._space, self._scaled, position.y
        x = Mx = space.layout.combine(y, space.basis.V, onto=scaled.offset)
        if space.metric is not None:
            Mx = space.layout.combine(y, space.basis.MV, onto=scaled.M_offset)
        square = space.layout.dot(x, Mx)
        shrink = 1 / math.sqrt(max(square, 1.0))
        if scaled.offset is not None or scaled.feasible.start is not None:
            shrink = max(shrink, 1 - _HARMLESS)
        x *= shrink
        return x, square * shrink**2

    def _in_users_units(self, x: LongVector) -> LongVector:
        x *= self._units.x
        if self._space.scaling is not None:
            x *= self._space.scaling
        return x

    def _kkt(self, x: LongVector, square: float) -> KKT:
        space, scaled, best, units = self._space, self._scaled, self._search.best, self._units
        z = x if scaled.offset is None else x - scaled.offset
        excess = (scaled.cuts.apply(z[None, :])[:, 0] - scaled.cuts.c)[list(best.point.active)]
        r = best.r if space.scaling is None else best.r / space.scaling
        return KKT(
            space.layout.largest(r) * units.gradient,
            best.point.mu * (square - 1) * units.gradient * units.x,
            units.value(1.0, math.fsum(best.point.lam * excess)),
        )

    def _multipliers(self) -> Vector:
        scaled, point, null = self._scaled, self._search.best.point, self._space.null
        v = np.zeros(sum(len(block.lower) for block in self._blocks))
        cuts, active, unit = scaled.cuts, list(point.active), self._units.gradient
        rows = cuts.index[active]
        v[cuts.rows.origins[rows]] = (
            cuts.sign[active] * point.lam * (unit / cuts.rows.lengths[rows])
        )
        if null is not None:  # the equalities take up the rest of the gradient
            rest = null.coefficients(self._search.evaluator.gradient(point)[0])
            v[scaled.equalities.origins] = -2 * rest * (unit / scaled.equalities.lengths)
        return v

    def _duality_gap(self, value: float) -> float | None:
        scaled = self._scaled
        if not self._search.has_gap:
            return 0.0
        if (dual := self._search.dual()) is None:
            return None
        constant = self._units.value(scaled.offset_value_per_length, scaled.feasible.distance)
        return max(value - (self._units.value(dual.bound) + constant), 0.0)

    def _case(self) -> Case:
        best = self._search.best
        if self._search.has_gap:
            return "gap"
        if best.point.mu == 0:
            return "interior"
        # The basis can hold x without holding v₁, which the proof then comes across.
        curvature = min(best.curvature, self._prover.least_curvature)
        return "hard" if curvature <= _HARD * best.negligible_curvature else "easy"
