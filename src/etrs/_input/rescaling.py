"""Keep the rounding allowance from hiding an error that a user would see.

The rule allows a loss of a few eps·‖A‖·‖x*‖². If the variables are in very different units, as the
coefficients of a polynomial are, that can exceed the whole objective. So an answer that rests on
the allowance gets a second look.

If A's rows differ greatly in size, new variables even them out, and two more solves may follow in
an ellipsoid that encloses the user's ball. The first minimises the Lagrangian, whose value confirms
the answer or refutes it. The second minimises f itself. If that point lies in the user's ball, it
is the user's answer too, with the same certificate.

If the rows are even already, no scaling can help. The method's estimate of its rounding decides.
"""

import contextlib
import dataclasses
import math
from typing import NamedTuple

from .._constraints.verify import ball_length
from .._endings import Interrupted, Reason, Stopped, Unsolvable
from .._linalg.budget import Budget
from .._linalg.equilibration import estimate_diagonal
from .._linalg.layout import LongVector
from .._linalg.operator import Operator
from .._linalg.short import EPS
from .._linalg.source import IDENTITY
from .._method import Goal, Method, Outcome, Progress
from .._proof.errors import default_tol
from .._proof.rule import TOLERANCES
from .._report import constraint_violation
from .._result import InfeasibleError
from .._run import Run
from .._state import SolverState
from .least_squares import is_rough
from .problem import Problem

# These endings may be due to rounding in products with badly scaled variables.
_DUE_TO_SCALING = (Reason.rounding, Reason.unproven, Reason.level_residual, Reason.failing_proof)
_SUCCESSES = (Reason.converged, Reason.unproven)
# Rounding can move μ by this many times eps·‖A‖ (empirical).
_ERROR_IN_MU = 30
# A misfit below this many times eps·‖d‖ is only the rounding in measuring it (empirical).
_NO_MISFIT = 100
# Long vectors that stay during another solve: x, its multipliers, the diagonal and a scaling.
_HELD = 4


class _Dual(NamedTuple):
    """The minimum of the Lagrangian f + μ(x'Mx - R²), which is a lower bound for any μ ≥ 0."""

    value: float
    is_proven: bool
    is_inside: bool  # whether its minimiser is in the ball. If not, the ball binds.


def solve_with_rescaling(
    method: Method, problem: Problem, state: SolverState, run: Run, goal: Goal
) -> Outcome:
    """The outcome of `method`, in the user's variables or else in better ones."""
    first = method(problem, state, run, goal)
    if not goal.certify and (problem.fit is None or is_rough(problem, goal)):
        return first  # only its residual is promised
    look = _SecondLook(method, problem, state, run, goal)
    try:
        return look.at(first)
    except Interrupted as interruption:
        return first._replace(reason=interruption.reason)


@dataclasses.dataclass
class _SecondLook:
    """Confirms an outcome, replaces it by a better one, or turns it into a stall."""

    method: Method
    problem: Problem
    state: SolverState
    run: Run
    goal: Goal

    def at(self, first: Outcome) -> Outcome:
        """The first outcome, a second one in its place, or the first as a stall.

        The first stays if the Lagrangian's minimum confirms its value. Otherwise the second is
        sought, if the ball may not bind. If there is none, the first is refuted.
        """
        if not self._is_in_doubt(first) or (diagonal := self._diagonal(first)) is None:
            return self._judged(first)
        self._record(first)  # the last record's x lies in the basis, which has to go
        self.state.drop_basis()
        if (dual := self._dual(first, diagonal)) is None:
            return self._judged(first)
        visible = self._visible_loss(first)  # of which the bound may be too low by half
        confirmed = dual.is_proven and -visible / 2 <= first.value - dual.value <= visible
        if confirmed and first.reason is Reason.converged:
            return first
        # The first x may lie far along A's null space in the new variables, so it is no guess.
        second = self._solve(None, diagonal, 0.0) if dual.is_inside else None
        if second is None or not self._replaces(second, first):
            return first if confirmed else _stalled(first)
        with contextlib.suppress(Stopped):  # it is too late to stop anything
            self._record(second)
        return self._judged(second)

    def _dual(self, first: Outcome, diagonal: LongVector) -> _Dual | None:
        """The Lagrangian's minimum, or None if that is not convex and so gives no sharp bound.

        μ is the outcome's own, or else a small one that costs the bound half of the visible loss.
        That keeps the solve from following what cannot matter within the ball.
        """
        R = self.problem.radius
        mu = max(first.mu, self._visible_loss(first) / 2 / R / R)
        found = self._solve(first.x, diagonal, mu)
        if found is None or found.mu or found.case == "gap":
            return None
        value, length = found.value - mu * R * R, ball_length(found.x, self.state.space)
        if self.problem.fit is not None:  # that value is the measured misfit, without μx'Mx
            value += mu * length * length
        return _Dual(value, found.reason is Reason.converged, length <= R)

    def _replaces(self, second: Outcome, first: Outcome) -> bool:
        """Whether an answer in the ellipsoid is the user's, and may be as low as the first."""
        problem, space = self.problem, self.state.space
        if second.mu or constraint_violation(second, problem, space) is not None:
            return False
        doubt = first.assessment.loss if problem.fit is None else self._visible_loss(first)
        return second.value <= first.value + doubt

    def _is_in_doubt(self, outcome: Outcome) -> bool:
        """Whether other variables might give a visibly lower value."""
        rule, visible = outcome.assessment.rule, self._visible_loss(outcome)
        if self.problem.on_sphere:  # its ball always binds, for an operator that is shifted
            return False
        # A relative error in μ costs about its square.
        accuracy = math.sqrt(TOLERANCES * default_tol(self.state.space))
        mu_is_unsure = accuracy * rule.scales.mu <= _ERROR_IN_MU * rule.rounding
        if outcome.reason is not Reason.converged:
            return outcome.reason in _DUE_TO_SCALING and mu_is_unsure
        return outcome.assessment.loss > visible and (mu_is_unsure or outcome.likely_loss > visible)

    def _visible_loss(self, outcome: Outcome) -> float:
        """The loss that `tol` allows, or else the default `tol` if that is looser."""
        assessment, space, fit = outcome.assessment, self.state.space, self.problem.fit
        by_tol = assessment.tolerated_loss * max(default_tol(space) / assessment.rule.tol, 1.0)
        no_misfit = 0.0 if fit is None else _NO_MISFIT * space.operator.eps * fit.norm(fit.d)
        return max(by_tol, no_misfit * no_misfit)

    def _judged(self, outcome: Outcome) -> Outcome:
        """A stall, if the rounding at x is likely to have cost more than a user would accept.

        A value counts as zero, as an exact fit's does, once it is near the rounding in the data's
        own value. That is ‖d‖² for a fit, and otherwise ‖a‖²/‖A‖, the gain of one gradient step.
        """
        space, fit, rule = self.state.space, self.problem.fit, outcome.assessment.rule
        if fit is not None:
            root_of_data = fit.norm(fit.d)
        else:
            per_gradient = math.sqrt(space.operator.eps / (rule.rounding or math.inf))
            root_of_data = rule.scales.a_norm * per_gradient * outcome.assessment.root_unit
        root_of_zero = math.sqrt(TOLERANCES) * default_tol(space) * root_of_data
        if math.sqrt(abs(outcome.value)) <= root_of_zero:
            return outcome
        loss = min(outcome.likely_loss, outcome.assessment.loss)
        return _stalled(outcome) if loss > self._visible_loss(outcome) else outcome

    def _diagonal(self, outcome: Outcome) -> LongVector | None:
        """A's, roughly, in the operator's unit. It is None if the entries are of one size."""
        space, assessment = self.state.space, outcome.assessment
        root = assessment.rule.root_size / assessment.rule.scales.radius
        # So small a curvature cannot change the value's last digit, or is only rounding.
        negligible = EPS * root * root * assessment.curvature_unit / space.curvature_unit
        negligible = max(negligible, EPS * EPS * (space.operator.norm or 1.0))
        return estimate_diagonal(space.operator, space.layout, space.rng, negligible)

    def _solve(self, x0: LongVector | None, diagonal: LongVector, mu: float) -> Outcome | None:
        """Minimise f + μx'Mx in the ellipsoid, in variables that give A + μM an even diagonal."""
        problem, space, layout, run = self.problem, self.state.space, self.problem.layout, self.run
        if space.metric is not None:
            space.metric.prove(space.rng, self.state.risks.take_for_metric)
        scaling = 1 / layout.xp.sqrt(diagonal + mu / space.curvature_unit)
        scaling *= layout.largest(1 / scaling)  # none is below one, so no point of the ball is lost
        if space.scaling is not None:
            scaling *= space.scaling
        # Rescaling magnifies the rounding in a row that holds nothing else. That is noise.
        sources = problem.sources.map(lambda B: dataclasses.replace(B, allowed_asymmetry=math.inf))
        A = dataclasses.replace(sources.A, held=sources.A.held + _HELD)
        M = sources.metric or IDENTITY
        rescaled = problem._replace(
            sources=sources._replace(A=A, metric=None, metric_inverse=None),
            scaling=scaling,
            a=problem.linear_term(),
            x0=None if x0 is None else layout.copy(x0),
            radius=space.radius(problem.radius) * space.stretch,
        )
        state = SolverState(rescaled, run, space.rng, self.state.risks)
        if mu:
            metric = Operator(M, layout, scaling, audit=False)
            metric.begin(Budget() if M is IDENTITY else run.metric_products)
            metric(layout.random(space.rng))  # fixes its unit
            state.space.operator.forget(-mu, metric)
        # The iterates may lie outside the user's ball, so the callback hears of the first answer.
        floor = 0.0 if self.goal.floor >= 0 else None
        goal = self.goal._replace(eig_lower_bound=floor, observe=lambda _: run.repeat_record())
        try:
            outcome = self.method(rescaled, state, run, goal)
        except (InfeasibleError, Unsolvable):  # rows can be nearly dependent in these variables
            return None
        if outcome.reason in (Reason.out_of_products, Reason.stopped):
            raise Interrupted(outcome.reason)
        return outcome

    def _record(self, outcome: Outcome) -> None:
        """Add this outcome to the history."""
        lam = float(outcome.row_multipliers[: len(self.problem.blocks[0].upper)].sum())
        x, copy = outcome.x, self.problem.layout.copy
        self.goal.observe(
            Progress(outcome.value, outcome.residual, outcome.mu, lam, lambda: copy(x))
        )


def _stalled(outcome: Outcome) -> Outcome:
    """A success that rounding has spoilt becomes a stall. Any other ending stays."""
    if outcome.reason not in _SUCCESSES:
        return outcome
    return outcome._replace(reason=Reason.rounding, stationary=False)
