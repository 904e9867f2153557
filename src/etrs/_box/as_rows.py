"""Pass bounds to the method for the ball as rows, where the search cannot take them."""

import math

from .._ball.solve import solve_in_ball
from .._endings import Reason
from .._input.problem import Problem
from .._linalg.layout import LongVector
from .._linalg.short import EPS
from .._method import Goal, Outcome, Progress
from .._run import Run
from .._state import SolverState
from .box import Box, as_block
from .polyhedron import Polyhedron

# x may come back this share of its length away from a bound that binds.
_OFF_THE_BOUND = 4096 * EPS


def count_bounded(box: Box) -> int:
    """The variables that have a bound."""
    layout, zero = box.layout, box.layout.zeros()
    ones = layout.xp.where((box.lower > -math.inf) | (box.upper < math.inf), zero + 1.0, zero)
    return round(layout.dot(ones, ones))


def solve_as_rows(problem: Problem, state: SolverState, run: Run, goal: Goal) -> Outcome:
    """The minimum with a row for each bounded variable. It overwrites the problem's a and x0."""
    box, layout, scaling = problem.box, problem.layout, state.space.scaling
    assert box is not None
    block = as_block(box)
    share = Polyhedron.of_box(box).free_share(problem.a if scaling is None else problem.a * scaling)

    def observe(progress: Progress) -> None:
        goal.observe(progress._replace(point=lambda: box.clip(progress.point())))

    inner = goal._replace(observe=observe, objective=goal.objective._replace(free_share=share))
    outcome = solve_in_ball(problem._replace(blocks=[*problem.blocks, block]), state, run, inner)

    first = len(outcome.row_multipliers) - len(block.lower)
    v, reason = outcome.row_multipliers[first:], outcome.reason
    w = block.matrix.T @ v if layout.on_host else layout.combine(v, block.matrix)
    # Under bounds a proof may fail, and a KKT point with a lower bound is then a success.
    if reason.is_stall and goal.certify and outcome.stationary and outcome.assessment.certificates:
        reason = Reason.unproven
    return outcome._replace(
        reason=reason,
        x=_on_bounds(outcome.x, w, box),
        row_multipliers=outcome.row_multipliers[:first],
        bound_multipliers=w,
    )


def _on_bounds(x: LongVector, w: LongVector, box: Box) -> LongVector:
    """x in the box, and exactly on each bound that has a multiplier."""
    xp, x = box.layout.xp, box.clip(x)
    near = _OFF_THE_BOUND * box.layout.norm(x)
    x = xp.where((w < 0) & (x - box.lower <= near), box.lower, x)
    return xp.where((w > 0) & (box.upper - x <= near), box.upper, x)  # type: ignore[no-any-return]
