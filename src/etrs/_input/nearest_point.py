"""The feasible point nearest the origin, as the answer to least squares in the smallest ball.

It minimises x'Mx under the rows and the bounds. That is a problem of the usual kind, with M in A's
place and a = 0, so the usual method solves it, on a state of its own and with no product with G.
"""

import math

import numpy as np

from .._constraints.verify import NO_CONFLICT, BallNorm, ball_length, violation
from .._endings import Reason, Stopped
from .._linalg.budget import Budget
from .._linalg.source import IDENTITY
from .._method import Goal, Method, Outcome, Progress
from .._options import MAX_MATVECS
from .._proof.rule import Assessment, Certificate, Rule, Scales
from .._report import constraint_violation
from .._result import KKT, InfeasibleError
from .._run import Run
from .._state import SolverState
from .problem import Problem

# The radii to try, over the distance to the furthest single constraint. A needlessly large ball
# would hide a conflict between rows in its rounding, and the last one hides almost any.
_RADII = (1e3, 1e7, 1e11)


def solve_nearest(
    method: Method, problem: Problem, state: SolverState, run: Run, goal: Goal
) -> Outcome:
    """That point with its squared misfit. Its ball holds no other feasible point, so μ is inf."""
    fit, layout = problem.fit, problem.layout
    assert fit is not None
    x, reason, conflict = layout.zeros(), Reason.converged, NO_CONFLICT
    misfit, radius = fit.norm(fit.d), 0.0
    if distance := _least_distance(problem, state):
        found = _shortest(method, problem, state, run, goal, distance)
        x, reason, conflict = found.x, found.reason, found.conflict
        misfit, radius = fit.misfit(problem.restored(x)), ball_length(x, state.space)
    assert problem.misfit is not None
    if distance or misfit <= problem.misfit:
        run.products.spend()  # for that misfit, or for G'd if no other solve follows
    try:
        goal.observe(Progress(misfit * misfit, 0.0, math.inf, 0.0, lambda: layout.copy(x)))
    except Stopped:
        reason = Reason.stopped

    only_point = Scales(radius, 0.0, 0.0, 0.0, 0.0, 0.0, radius)
    doubt = math.sqrt(2 * fit.misfit_error(problem.restored(x))) * math.sqrt(misfit)
    rule = Rule(1.0, 0.0, only_point, misfit, 1.0)
    return Outcome(
        reason=reason,
        x=x,
        value=misfit * misfit,
        mu=math.inf,
        row_multipliers=np.zeros(sum(len(block.lower) for block in problem.blocks)),
        bound_multipliers=None if problem.box is None else layout.zeros(),
        kkt=KKT(0.0, 0.0, 0.0),
        residual=0.0,
        stationary=reason is Reason.converged,
        assessment=Assessment(rule, (Certificate(0.0, 0.0, root_value_rounding=doubt),), 1.0, 1.0),
        case="easy",
        duality_gap=0.0,
        conflict=conflict,
        radius=radius,
    )


def _least_distance(problem: Problem, state: SolverState) -> float:
    """About the distance to the furthest bound or row. It is zero if the origin is feasible."""
    space, origin = state.space, problem.layout.zeros()
    missed = violation(origin, problem.blocks, 1.0, problem.layout, BallNorm(space.scaling))
    to_rows = 0.0 if missed is None else float(missed.share) * math.sqrt(space.metric_unit)
    to_box = 0.0 if problem.box is None else ball_length(problem.box.clip(origin), space)
    return 1.0 if to_rows == math.inf else max(to_rows, to_box)  # no radius meets such a row


def _shortest(
    method: Method, problem: Problem, state: SolverState, run: Run, goal: Goal, distance: float
) -> Outcome:
    """The minimum of x'Mx, in the first of a few balls that holds a feasible point."""
    metric = problem.sources.metric
    sources = problem.sources._replace(A=metric or IDENTITY, preconditioner=None)
    budget = Budget(MAX_MATVECS) if metric is None else run.metric_products
    convex = Goal(goal.tol, goal.certify, 0.0, observe=lambda _: None)
    errors = []
    for factor in _RADII:
        zero, radius = problem.layout.zeros(), factor * distance
        inner = problem._replace(sources=sources, a=zero, radius=radius, x0=None, fit=None)
        own = SolverState(inner, run, state.space.rng, state.risks)
        try:
            with run.charging(budget):
                outcome = method(inner, own, run, convex)
        except InfeasibleError as error:
            errors.append(error)
            continue
        if not errors or constraint_violation(outcome, inner, own.space) is None:
            return outcome
    raise errors[0]
