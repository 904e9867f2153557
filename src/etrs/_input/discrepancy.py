"""The option `misfit`: the shortest x with ‖Gx - d‖ ≤ η, which is Morozov's discrepancy principle.

Let φ(R) be the least misfit in the ball of radius R. The answer is the minimiser in the ball for
which φ(R) = η. Since φ is convex and falls with the slope -μR/φ, Newton's method approaches that
radius from below, where the solves are cheap. They share one state, so that each starts from all
that the earlier ones have learned, and the early ones need only be rough.
"""

import functools
import math
from typing import NamedTuple

from .._constraints.verify import ball_length
from .._endings import Reason
from .._method import Goal, Method, Outcome
from .._proof.errors import default_tol
from .._proof.rule import TOLERANCES
from .._result import InfeasibleError
from .._run import Run
from .._state import SolverState
from .least_squares import solve_least_misfit
from .nearest_point import solve_nearest
from .problem import Problem
from .rescaling import solve_with_rescaling

# The answer's misfit is below η by at most this share, unless `tol` allows more.
_WITHIN = 1e-4
# Newton's method aims this far into that range, since it tends to stop short.
_AIM = 0.2
# A rough solve's misfit may err by this share of the distance from η that is expected of it.
_ROUGHNESS = 0.1
# One step multiplies the radius by at most this, since a rough slope may be far too small.
_MOST_GROWTH = 1e3
# Bisection alone would have found the radius to rounding by then.
_MOST_SOLVES = 60


class _Trial(NamedTuple):
    """The best point in one ball."""

    radius: float
    outcome: Outcome
    rough: bool

    @property
    def misfit(self) -> float:
        return math.sqrt(self.outcome.value)


def solve_to_misfit(
    method: Method, problem: Problem, state: SolverState, run: Run, goal: Goal
) -> Outcome:
    """The outcome of `method` at the right radius. Raises InfeasibleError if no point fits."""
    nearest = solve_nearest(method, problem, state, run, goal)
    assert problem.misfit is not None
    if math.sqrt(nearest.value) <= problem.misfit or nearest.reason is not Reason.converged:
        return nearest
    return _RadiusSearch(method, problem, state, run, goal, nearest).run()


class _RadiusSearch:
    """Newton's method for the radius, kept between one that is too small and one that is not."""

    def __init__(
        self,
        method: Method,
        problem: Problem,
        state: SolverState,
        run: Run,
        goal: Goal,
        nearest: Outcome,
    ) -> None:
        assert problem.misfit is not None
        assert nearest.radius is not None
        self._method = functools.partial(solve_least_misfit, method)
        self._problem, self._state, self._run, self._goal = problem, state, run, goal
        self._eta, self._too_small, self._enough = problem.misfit, nearest.radius, math.inf
        self._best = _Trial(nearest.radius, nearest, rough=True)

    def run(self) -> Outcome:
        radius, rough_tol = self._first_radius(), self._rough_tol(self._best)
        for _ in range(_MOST_SOLVES):
            if self._run.products.remaining < 2:  # one in the method, and one for the misfit
                return self._best.outcome._replace(reason=Reason.out_of_products, stationary=False)
            trial = self._solve(radius, rough_tol)
            reason, fits = trial.outcome.reason, trial.misfit <= self._eta
            if reason in (Reason.out_of_products, Reason.stopped) or (reason.is_stall and not fits):
                return self._best.outcome._replace(reason=reason, stationary=False)
            if fits and trial.misfit >= self._eta * (1 - self._within):
                if not trial.rough:
                    return trial.outcome
                rough_tol = 0.0
            elif not fits and not trial.outcome.mu:
                if radius >= self._far_radius(trial) and not trial.rough:
                    return self._at_least_misfit(trial)
                radius, rough_tol = max(radius, 2 * self._far_radius(trial)), 0.0
            elif (following := self._next_radius(trial)) != radius:
                radius, rough_tol = following, min(rough_tol, self._rough_tol(trial))
            else:
                break
        return self._as_near_as_rounding_allows(self._best)

    @property
    def _tol(self) -> float:
        return self._goal.tol or default_tol(self._state.space)

    @property
    def _within(self) -> float:
        """The rule lets a squared misfit err by twice this share, or the range is `_WITHIN`."""
        return min(max(_WITHIN, TOLERANCES * self._tol / 2), 0.5)

    def _solve(self, radius: float, rough_tol: float) -> _Trial:
        """The least misfit in this ball. It narrows the range of the radii that are left."""
        problem, rough = self._problem.copy()._replace(radius=radius), rough_tol > self._tol
        self._problem = self._problem._replace(x0=None)  # the state now holds a better guess
        goal = self._goal._replace(tol=rough_tol) if rough else self._goal
        outcome = solve_with_rescaling(self._method, problem, self._state, self._run, goal)
        trial = _Trial(radius, outcome._replace(radius=radius), rough)
        if trial.misfit <= self._eta:
            self._enough = min(radius, ball_length(outcome.x, self._state.space))
        elif not rough or outcome.value - outcome.assessment.loss > self._eta * self._eta:
            self._too_small = radius
        if trial.misfit <= max(self._eta, self._best.misfit):  # the radii that fit only get smaller
            self._best = trial
        return trial

    def _first_radius(self) -> float:
        """That of x0, or else a step along G'd that would reach η if the first slope held."""
        problem, space, least = self._problem, self._state.space, self._best.radius
        if problem.x0 is not None and (length := ball_length(problem.x0, space)) > least:
            return length
        if not (a_norm := problem.layout.norm(problem.a)):
            return 2 * least or 1.0
        assert problem.fit is not None
        step = (self._best.misfit - self._eta) * (problem.fit.norm(problem.fit.d) / a_norm)
        return math.hypot(least, step * ball_length(problem.a / a_norm, space))

    def _next_radius(self, trial: _Trial) -> float:
        """Newton's step, or the middle of the range if that step would leave it."""
        radius, misfit, mu = trial.radius, trial.misfit, trial.outcome.mu
        if mu:
            aim = self._eta * (1 - _AIM * self._within)
            step = (misfit - aim) / radius * (max(misfit, aim) / mu)  # a nearly exact fit is flat
            radius = min(radius + step, _MOST_GROWTH * radius)
        if self._too_small < radius < self._enough:
            return radius
        return min((self._too_small + self._enough) / 2, _MOST_GROWTH * trial.radius)

    def _rough_tol(self, last: _Trial) -> float:
        """Newton's method squares the relative distance from η, and the rule doubles an error."""
        distance = min(abs(last.misfit / self._eta - 1), 1.0)
        return 2 * _ROUGHNESS * distance**2 / TOLERANCES

    def _far_radius(self, trial: _Trial) -> float:
        """Beyond this, the rounding in a point's own misfit is as large as this one."""
        assessment = trial.outcome.assessment
        rounding = assessment.rule.rounding * assessment.curvature_unit
        return trial.misfit / math.sqrt(rounding) if rounding else trial.radius

    def _at_least_misfit(self, trial: _Trial) -> Outcome:
        """The misfit is above η in a ball that is too large to matter."""
        assessment = trial.outcome.assessment
        if assessment.meets_rule and trial.outcome.value - self._eta**2 > assessment.allowed_loss:
            raise InfeasibleError(
                f"no point fits: the least misfit is {trial.misfit:.7g}, which is above misfit = "
                f"{self._eta:.7g}"
            )
        return self._as_near_as_rounding_allows(trial)

    def _as_near_as_rounding_allows(self, trial: _Trial) -> Outcome:
        """A misfit that is out of range stands if the rule cannot tell it from η."""
        outcome = trial.outcome
        if not trial.rough and abs(outcome.value - self._eta**2) <= outcome.assessment.allowed_loss:
            return outcome
        return outcome._replace(reason=Reason.rounding, stationary=False)
