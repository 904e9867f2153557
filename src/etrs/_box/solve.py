"""The method for bounds: choose a route, find a KKT point on it, and try to prove that global."""

import contextlib
import math
from typing import Any, NamedTuple

from .._ball.solve import solve_in_ball
from .._constraints.workspace import Workspace
from .._endings import Interrupted, Reason, Stopped, TooLittleMemory
from .._input.problem import Problem
from .._linalg.device_layout import TooManyRows
from .._linalg.layout import LongVector
from .._method import Goal, Outcome, Progress
from .._options import MAX_INEQUALITIES
from .._report import constraint_violation
from .._result import InfeasibleError
from .._run import Run
from .._state import SolverState
from .as_rows import count_bounded, solve_as_rows
from .box import Box
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem, limited_rows
from .products import Products
from .projection import ProjectionFailed
from .proof import Proof
from .readout import read_outcome
from .search import EnvelopeSearch

# The projection takes the cut and this many other rows.
MOST_ROWS = 50
# This many bounds are quick as rows. Beside other rows they are quicker so than in the projection,
# unless a proof has to search their faces (empirical).
_FEW = 100

_SUCCESSES = (Reason.converged, Reason.unproven)


class LastAnswer(NamedTuple):
    """A search's best point, with the linear term and the unit that it belongs to."""

    a: LongVector
    unit: float
    point: BoundedPoint


def solve_in_box(problem: Problem, state: SolverState, run: Run, goal: Goal) -> Outcome:
    """The minimum under bounds: in the ball alone, with the bounds as rows, or by the search."""
    space, box = state.space, problem.box
    assert box is not None
    if (reachable := _within_reach(box, problem.radius, space)) is None:
        return _unbound(solve_in_ball(problem, state, run, goal), box)
    if run.method == "alternating":
        raise ValueError('method="alternating" is for one cut, not for bounds. Use "subspace"')
    count, rows = count_bounded(reachable), len(limited_rows(problem.blocks))
    del reachable

    def as_rows() -> Outcome:
        reachable = _within_reach(box, problem.radius, space)
        return solve_as_rows(problem._replace(box=reachable), state, run, goal)

    if cause := _beyond_the_search(problem, space):
        if count > MAX_INEQUALITIES:
            raise ValueError(
                f"bounds limits {count} variables, but {cause}, and then the limit is "
                f"{MAX_INEQUALITIES}"
            )
        return as_rows()
    if rows > 1 and problem.layout.n <= _FEW and not goal.certify:
        return as_rows()
    equalities = sum(int(block.equal.sum()) for block in problem.blocks)
    memory = Memory(run.max_memory, space, rows, equalities)
    try:
        bounded = BoundedProblem(problem, space.scaling)
    except ProjectionFailed as failure:
        if count > MAX_INEQUALITIES:
            raise InfeasibleError(str(failure)) from None
        return as_rows()
    state.begin(run, context=bounded.a_norm / bounded.radius)
    first = _search(bounded, Products(state, run, goal), memory)

    # The dense method for rows copes better with nearly dependent rows and with a graded A.
    most = {Reason.dependent_rows: MAX_INEQUALITIES, Reason.rounding: _FEW}.get(first.reason, 0)
    if first.reason in _SUCCESSES and constraint_violation(first, problem, space):
        most = _FEW
    if count <= most and run.products.remaining > 0:
        with contextlib.suppress(InfeasibleError, TooLittleMemory, TooManyRows):
            second = as_rows()
            solved = second.reason in _SUCCESSES and not constraint_violation(
                second, problem, space
            )
            return second if solved or second.value < first.value else first
    return first


def _search(problem: BoundedProblem, products: Products, memory: Memory) -> Outcome:
    """Solve as if there were no bounds until one is in the way, and search from there."""
    state, goal, box = products.state, products.goal, problem.users_box
    search = EnvelopeSearch(problem, products, memory)
    proof = Proof(problem, products, search, memory)
    guess, point = _recall(problem, state)
    # With a = 0, the method for the ball leaves the origin only for its proof.
    suits = products.run.products.remaining > 1 and (goal.certify or problem.a_norm)
    if suits and _may_stay_inside(problem, guess):
        with contextlib.suppress(TooLittleMemory):
            relaxed = _solve_while_inside(problem, products, memory)
            if box.contains(guess := relaxed.x):
                return _unbound(relaxed, box)
            proof.raise_bound(problem.value_from_users(relaxed.value - relaxed.assessment.loss))
            del relaxed
    point = point or search.start(None if guess is None else problem.from_users(guess))
    del guess
    try:
        search.descend(point)
        reason = _prove(search, proof, products)
    except Interrupted as interruption:
        reason = interruption.reason
    assert search.best is not None
    proof.use_floor()
    state.last_bounded = LastAnswer(problem.a, problem.unit, search.best)
    return read_outcome(problem, products, search.best, proof, reason)


def _prove(search: EnvelopeSearch, proof: Proof, products: Products) -> Reason:
    """Do what the goal asks of the search's point. That may lead to a lower one."""
    goal, reason = products.goal, Reason.converged
    if search.is_stationary():
        if goal.certify:
            reason = Reason.converged if proof.run() else Reason.unproven
        elif goal.objective.is_misfit and not goal.objective.residual_only:
            proof.polish()  # a residual that meets tol says little about a small misfit
    if search.is_stationary():
        return reason
    return Reason.noise if products.A.noisy else Reason.rounding


def _recall(
    problem: BoundedProblem, state: SolverState
) -> tuple[LongVector | None, BoundedPoint | None]:
    """A guess at x in the user's variables, and the last answer itself if it still fits.

    A problem that is asked again then has the same cut, so that its relaxation resumes its proof.
    """
    last, state.last_bounded, layout = state.last_bounded, None, problem.layout
    if last is None or problem.given.x0 is not None:
        return problem.given.x0, None
    x, g, mu, lam = last.point[:4]
    guess = problem.to_users(x * (last.unit / problem.unit))
    same = last.unit == problem.unit and layout.everywhere(layout.xp.all(last.a == problem.a))
    if same and problem.feasible.holds(x, mu > 0, lam):
        return guess, problem.point(x, g, mu, lam, last.point.drift)
    return guess, None


def _solve_while_inside(problem: BoundedProblem, products: Products, memory: Memory) -> Outcome:
    """Solve without the bounds, and stop at the first iterate that is outside the box."""
    run, goal = products.run, products.goal

    def observe(progress: Progress) -> None:
        if not problem.users_box.contains(progress.point()):
            raise Stopped
        goal.observe(progress)

    objective = goal.objective._replace(free_share=problem.free_share)
    inside = goal._replace(observe=observe, objective=objective)
    # One product is kept back, for the value at the projection of an x outside the box.
    with run.holding_back(products=1, max_memory=memory.for_ball(0)):
        return solve_in_ball(problem.given.copy(), products.state, run, inside)


def _unbound(outcome: Outcome, box: Box) -> Outcome:
    """The outcome of a solve in which no bound binds. x can be beyond one only by rounding."""
    return outcome._replace(x=box.clip(outcome.x), bound_multipliers=box.layout.zeros())


def _beyond_the_search(problem: Problem, space: Workspace) -> str:
    """Why the search's projection cannot take this problem, or "" if it can."""
    if space.metric is not None:
        return "the metric is not diagonal"
    rows = int((limited_rows(problem.blocks) >= len(problem.blocks[0].upper)).sum())
    if rows > MOST_ROWS:
        return f"constraints has {rows} rows, which is more than {MOST_ROWS}"
    return ""


def _within_reach(box: Box, radius: float, space: Workspace) -> Box | None:
    """The box without the bounds that lie beyond the ball, or None if that leaves none."""
    layout, xp = box.layout, box.layout.xp
    farthest: Any = radius if space.scaling is None else radius * space.scaling
    farthest = farthest if space.metric is None else math.inf
    below, above = box.lower > -farthest, box.upper < farthest
    if layout.everywhere(not xp.any(below | above)):
        return None
    return box.only(below, above)


def _may_stay_inside(problem: BoundedProblem, guess: LongVector | None) -> bool:
    """False if a bound holds the guess, or stands in the way of the first step from the origin."""
    layout, box, a = problem.layout, problem.users_box, problem.a
    if guess is not None:
        return box.surrounds(guess)
    blocked = (box.lower > 0) | (box.upper < 0) | (box.lower == box.upper)
    blocked = blocked | ((box.lower == 0) & (a <= 0)) | ((box.upper == 0) & (a >= 0))
    return layout.everywhere(not layout.xp.any(blocked))
