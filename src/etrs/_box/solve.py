"""The method for bounds: choose a route, find a KKT point on it, and try to prove that global."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from .._ball.solve import solve_in_ball
from .._constraints.workspace import Workspace
from .._endings import Interrupted, Reason, Stopped, TooLittleMemory
from .._input.checks import not_for_alternating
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
from .best import Best, End
from .box import Box
from .interior import InteriorPoints
from .lower_bound import LowerBound
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem, beyond_the_projection
from .products import Products, measured
from .proof import Proof
from .readout import read_outcome
from .region import locate
from .search import Search

# This many bounds are quick as rows, and their faces can be searched in a duality gap (empirical).
_FEW = 100
# They are better as rows from the start if they limit at most this share of the variables.
_RARE = 0.1


class LastAnswer(NamedTuple):
    """A search's best point, with the linear term and the unit that it belongs to."""

    a: LongVector
    unit: float
    point: BoundedPoint


def solve_in_box(problem: Problem, state: SolverState, run: Run, goal: Goal) -> Outcome:
    """The minimum under bounds: in the ball alone, with the bounds as rows, or by a search.

    The search is the usual route. Rows serve only if the feasible set has no cheap projection, or
    the search has failed: on MPI ranks and devices, and for a few bounds.
    """
    space, box = state.space, problem.box
    assert box is not None
    if (reachable := _within_reach(box, problem.radius, space)) is None:
        return _unbound(solve_in_ball(problem, state, run, goal), box)
    if run.method == "alternating":
        raise not_for_alternating("not for bounds")
    count, why_no_projection = count_bounded(reachable), beyond_the_projection(problem, space)
    del reachable  # to spare its two vectors
    products = Products(state, run, goal)

    if not problem.layout.suits_eigensolvers:  # rows stand in for the interior-point search
        if why_no_projection and count > MAX_INEQUALITIES:
            raise ValueError(
                f"bounds limits {count} variables, but {why_no_projection}, and then the limit is "
                f"{MAX_INEQUALITIES} on MPI ranks or a device"
            )
        if why_no_projection:
            return _as_rows(problem, products)
        found = _search(problem, products)
        if found.reason.is_stall and count <= MAX_INEQUALITIES:
            return _try_as_rows(problem, products, found) or found
        return found

    if not why_no_projection or count > _FEW:  # the usual route
        return _search(problem, products)
    if count <= _RARE * problem.layout.n:
        return _as_rows(problem, products)
    # With few rows, the method for the ball can settle a duality gap by a search over their faces.
    found = _search(problem, products, thorough=False)
    if found.reason is not Reason.unproven:
        return found
    return _try_as_rows(problem.copy(), products, found) or _search(problem, products)


def _as_rows(problem: Problem, products: Products) -> Outcome:
    assert problem.box is not None
    reachable = _within_reach(problem.box, problem.radius, products.space)
    return solve_as_rows(
        problem._replace(box=reachable), products.state, products.run, products.goal
    )


def _try_as_rows(problem: Problem, products: Products, found: Outcome) -> Outcome | None:
    """The outcome with the bounds as rows, or None if that is worse than the one `found`."""
    try:
        second = _as_rows(problem, products)
    except (InfeasibleError, TooLittleMemory, TooManyRows):
        return None
    except Interrupted as interruption:
        return found._replace(reason=interruption.reason)
    is_feasible = not constraint_violation(second, problem, products.space)
    is_as_low = second.value <= found.value + found.assessment.allowed_loss
    if is_feasible and (second.reason is Reason.converged or not found.stationary):
        return second
    if second.reason in (Reason.out_of_products, Reason.stopped) or not products.A.remaining:
        return found._replace(reason=second.reason)
    return second if is_feasible and is_as_low and second.reason is Reason.unproven else None


def _search(given: Problem, products: Products, thorough: bool = True) -> Outcome:
    """Solve as if there were no bounds until one is in the way, and search from there."""
    state, run, space = products.state, products.run, products.space
    if space.metric is not None:
        space.metric.prove(space.rng, state.risks.take_for_metric)
    problem = BoundedProblem(given, space)
    memory, box = Memory(run.max_memory, space, problem.polyhedron), problem.users_box
    whole = problem.layout.suits_eigensolvers
    region = locate(problem, InteriorPoints(problem, products, memory) if whole else None)
    state.begin(run, context=problem.a_norm * space.metric_unit / problem.radius)
    if not region.is_feasible:
        best = Best(problem, products, measured(problem, products, region.point))
        bound = LowerBound(problem, products, memory, best)
        return read_outcome(problem, products, best.point, bound, Reason.dependent_rows)

    guess, start = _recall(problem, state)
    is_guess, unbounded_least = guess is not None, -math.inf
    if _may_stay_inside(problem, products, guess):
        with contextlib.suppress(TooLittleMemory, InfeasibleError):
            relaxed = _solve_while_inside(problem, products, memory)
            if not constraint_violation(relaxed, given, space):
                if box.contains(relaxed.x):
                    return _unbound(relaxed, box)
                guess, unbounded_least = relaxed.x, relaxed.value - relaxed.assessment.loss
            del relaxed
    if start is None:
        guess = region.near(None if guess is None else problem.from_users(guess))
        start = measured(problem, products, guess)
    best = Best(problem, products, start)
    del guess, start
    bound = LowerBound(problem, products, memory, best)
    bound.raise_to(problem.value_from_users(unbounded_least))
    search = Search(problem, region, products, memory, best)
    try:
        search.descend(is_guess)
        if search.is_stationary and products.needs_accurate_value:
            proof = Proof(problem, products, memory, search, bound)
            if products.goal.certify:
                proof.run(thorough)
            else:
                proof.polish()
        reason = _reason(search, bound, products)
    except Interrupted as interruption:
        reason = interruption.reason
    if best.point.mu and problem.reach < problem.radius:
        reason = Reason.radius_too_large
    bound.use_floor()
    state.last_bounded = LastAnswer(problem.a, problem.unit, best.point)
    return read_outcome(problem, products, best.point, bound, reason)


def _reason(search: Search, bound: LowerBound, products: Products) -> Reason:
    """Why a solve has ended that was not interrupted."""
    if search.is_stationary:
        unproven = products.goal.certify and not bound.assessment.meets_rule
        return Reason.unproven if unproven else Reason.converged
    if search.end is End.dependent_rows:
        return Reason.dependent_rows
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
    if same and problem.holds(x, mu > 0, lam):
        return guess, problem.point(x, g, mu, lam, last.point.drift)
    return guess, None


def _solve_while_inside(problem: BoundedProblem, products: Products, memory: Memory) -> Outcome:
    """Solve without the bounds, and stop at the first iterate that is outside the box."""
    run, goal = products.run, products.goal

    def observe(progress: Progress) -> None:
        if not problem.users_box.contains(progress.point()):
            raise Stopped  # as a callback would, so that the method returns this point
        goal.observe(progress)

    objective = goal.objective._replace(free_share=problem.free_share)
    inside = goal._replace(observe=observe, objective=objective)
    # One product is kept back, for the value at the projection of an x outside the box.
    with run.holding_back(products=1, max_memory=memory.for_ball(0)):
        return solve_in_ball(problem.given.copy(), products.state, run, inside)


def _unbound(outcome: Outcome, box: Box) -> Outcome:
    """The outcome of a solve in which no bound binds. x can be beyond one only by rounding."""
    return outcome._replace(x=box.clip(outcome.x), bound_multipliers=box.layout.zeros())


def _within_reach(box: Box, radius: float, space: Workspace) -> Box | None:
    """The box without the bounds that lie beyond the ball, or None if that leaves none."""
    layout, xp = box.layout, box.layout.xp
    scaling: Any = 1.0 if space.scaling is None else space.scaling
    farthest = radius if space.metric is None else math.inf
    with np.errstate(over="ignore"):
        below, above = box.lower / scaling > -farthest, box.upper / scaling < farthest
    if layout.everywhere(not xp.any(below | above)):
        return None
    return box.only(below, above)


def _may_stay_inside(problem: BoundedProblem, products: Products, guess: LongVector | None) -> bool:
    """Whether to start without the bounds. Not if one holds the guess, or blocks the first step."""
    layout, box, a = problem.layout, problem.users_box, problem.a
    if products.run.products.remaining <= 1 or problem.reach < problem.radius:
        return False
    if not (products.goal.certify or problem.a_norm):  # only a proof would leave the origin
        return False
    if guess is not None:
        return box.surrounds(guess)
    blocked = (box.lower > 0) | (box.upper < 0) | (box.lower == box.upper)
    blocked = blocked | ((box.lower == 0) & (a <= 0)) | ((box.upper == 0) & (a >= 0))
    return layout.everywhere(not layout.xp.any(blocked))
