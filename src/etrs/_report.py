"""Describe a solve's best point in the user's units."""

import math
from typing import NamedTuple

import numpy as np

from ._ball.search import Search
from ._constraints.scaled import ScaledProblem
from ._constraints.verify import BallNorm, violation
from ._constraints.workspace import Workspace
from ._input.inputs import Inputs
from ._linalg.layout import LongVector
from ._linalg.short import EPS, Vector
from ._messages import infeasible_message, status_message
from ._proof.prover import Prover
from ._proof.rule import Certificate, root_loss
from ._result import KKT, Case, Iteration, Result, Status

# The case is called hard when μ is within this many times a negligible curvature of -λ₁.
_HARD = 40
# Pulling x into the ball by more than this could push it over a constraint.
_HARMLESS = 256 * EPS


class Ending(NamedTuple):
    status: Status
    certificate: Certificate | None = None  # the one that made the status `optimal`
    reason: str = ""  # of a stall


class Reporter:
    """Reads the search's best point, at no product with A."""

    def __init__(
        self,
        space: Workspace,
        problem: ScaledProblem,
        inputs: Inputs,
        search: Search,
        prover: Prover,
        certify: bool,
    ) -> None:
        self._space, self._problem, self._inputs = space, problem, inputs
        self._search, self._prover, self._certify = search, prover, certify
        self._notes: list[str] = []

    def note(self, sentence: str) -> None:
        """Add this to the end of the message."""
        self._notes.append(sentence)

    def progress(self) -> tuple[float, float, float, float]:
        """The value, the relative residual, μ and λ."""
        best, problem, lam = self._search.best, self._problem, 0.0
        cuts, units = problem.cuts, problem.units
        if len(self._inputs.blocks[0].upper):
            for j, multiplier in zip(best.point.active, best.point.lam, strict=True):
                if cuts.rows.origins[cuts.index[j]] == 0:
                    lam = float(multiplier * (units.weight * units.gradient / cuts.rows.lengths[0]))
        return self._value(), best.relative_residual, best.point.mu * units.mu, lam

    def users_point(self) -> LongVector:
        """x as a flat vector."""
        return self._in_users_units(self._full_length()[0])

    def result(self, ending: Ending, eigensolver: str, history: list[Iteration]) -> Result:
        space, best, fun = self._space, self._search.best, self._value()
        x, square = self._full_length()
        kkt, (cut, *multipliers) = self._kkt(x, square), self._multipliers()
        x = self._in_users_units(x)
        if missed := self._violation(x):
            status, lower_bound = Status.stalled, -math.inf
            message = infeasible_message(missed)
        else:
            status, lower_bound = ending.status, self._lower_bound(ending, fun)
            message = " ".join([self._message(ending), *self._notes])
        proven = status is Status.optimal
        return Result(
            x=space.layout.export(x, self._inputs.shape),
            fun=fun,
            mu=best.point.mu * self._problem.units.mu,
            lam=float(cut.sum()),
            status=status,
            success=proven or status is Status.uncertified,
            message=message,
            case=self._case(),
            strong_duality=not self._search.has_gap if proven else None,
            dual_bound=self._dual_bound(fun) if proven else None,
            kkt=kkt,
            matvecs=space.operator.count,
            iterations=len(history),
            eigensolver=eigensolver,
            history=tuple(history),
            lower_bound=lower_bound,
            multipliers=tuple(multipliers),
        )

    def _value(self) -> float:
        scales = self._search.best.scales
        return self._problem.units.fun(scales.value_per_length, scales.length)

    def _lower_bound(self, ending: Ending, fun: float) -> float:
        """The value less the certificate's loss, with all of its allowances."""
        best, certificate = self._search.best, ending.certificate
        self._prover.take_stock()
        if certificate is None and self._prover.floor(self._search.lowest) > -math.inf:
            best = self._search.evaluator.with_measured_norm(best)
            certificate = self._prover.best_effort(best, self._search.lowest)
        if certificate is None or self._problem.stand_in:
            return -math.inf
        root = root_loss(certificate, best.scales)
        return float(fun - self._problem.units.fun(root, root))

    def _message(self, ending: Ending) -> str:
        best, accuracy = self._search.best, self._search.best.residual
        if ending.status is Status.stalled:
            accuracy += 3 * best.error.uncertainty
        return status_message(
            ending.status,
            accuracy / (best.scales.gradient or 1.0),
            ending.reason,
            lacks_only_proof=self._certify and best.stationary and not self._problem.stand_in,
            in_gap=best.in_gap,
        )

    def _full_length(self) -> tuple[LongVector, float]:
        """x, and x'Mx. The basis is orthonormal only to rounding, so x may have to shrink."""
        space, problem, y = self._space, self._problem, self._search.best.point.y
        x = Mx = space.layout.combine(y, space.basis.V, onto=problem.offset)
        if space.metric is not None:
            Mx = space.layout.combine(y, space.basis.MV, onto=problem.M_offset)
        square = space.layout.dot(x, Mx)
        shrink = 1 / math.sqrt(max(square, 1.0))
        if problem.offset is not None or problem.feasible.start is not None:
            shrink = max(shrink, 1 - _HARMLESS)
        x *= shrink
        return x, square * shrink**2

    def _in_users_units(self, x: LongVector) -> LongVector:
        x *= self._problem.units.x
        if self._space.scaling is not None:
            x *= self._space.scaling
        return x

    def _violation(self, x: LongVector) -> str:
        """What x, in the user's units, misses of the user's own constraints."""
        space, inputs, norm = self._space, self._inputs, BallNorm(self._space.scaling)
        if space.metric is not None:
            M = space.metric.operator
            norm = BallNorm(space.scaling, M, M.error, space.basis.magnification)
        radius, conflict = space.radius(inputs.radius), self._problem.feasible.conflict
        a, A = self._problem.a_norm, space.operator.norm
        step = a / A if a and A else math.inf
        return violation(x, inputs.blocks, radius, space.layout, norm, conflict, step)

    def _kkt(self, x: LongVector, square: float) -> KKT:
        space, problem, best = self._space, self._problem, self._search.best
        z, units = x if problem.offset is None else x - problem.offset, problem.units
        excess = (problem.cuts.apply(z[None, :])[:, 0] - problem.cuts.c)[list(best.point.active)]
        r = best.r if space.scaling is None else best.r / space.scaling
        return KKT(
            space.layout.largest(r) * units.gradient,
            best.point.mu * (square - 1) * units.gradient * units.x,
            units.fun(1.0, math.fsum(best.point.lam * excess)),
        )

    def _multipliers(self) -> list[Vector]:
        """An array for each block of rows."""
        problem, point, null = self._problem, self._search.best.point, self._space.null
        sizes = [len(block.lower) for block in self._inputs.blocks]
        v, cuts, active = np.zeros(sum(sizes)), problem.cuts, list(point.active)
        unit, rows = problem.units.weight * problem.units.gradient, cuts.index[active]
        v[cuts.rows.origins[rows]] = (
            cuts.sign[active] * point.lam * (unit / cuts.rows.lengths[rows])
        )
        if null is not None:  # the equalities take up the rest of the gradient
            rest = null.coefficients(self._search.evaluator.gradient(point)[0])
            v[problem.equalities.origins] = -2 * rest * (unit / problem.equalities.lengths)
        return np.split(v, np.cumsum(sizes)[:-1])

    def _dual_bound(self, fun: float) -> float | None:
        problem = self._problem
        if not self._search.has_gap:
            return fun
        if (dual := self._search.dual()) is None:
            return None
        constant = problem.units.fun(problem.offset_value_per_length, problem.feasible.distance)
        return min(problem.units.fun(dual.bound) + constant, fun)

    def _case(self) -> Case:
        best = self._search.best
        if self._search.has_gap:
            return "gap"
        if best.point.mu == 0:
            return "interior"
        # The basis can hold x without holding v₁, which the proof then comes across.
        curvature = min(best.curvature, self._prover.least_curvature)
        return "hard" if curvature <= _HARD * best.negligible_curvature else "easy"
