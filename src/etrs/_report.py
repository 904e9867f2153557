"""Make the `Result`: check the point against the user's data, and judge its certificates."""

import math

import numpy as np

from ._constraints.verify import Violation, ball_norm, violation
from ._constraints.workspace import Workspace
from ._endings import Reason
from ._input.problem import Problem
from ._linalg.short import EPS
from ._messages import Situation, status_message, violation_message
from ._method import Outcome
from ._options import Options
from ._result import Result, Status
from ._run import Run

# For the endings that claim no proof. Any other is a stall.
_STATUS = {
    Reason.converged: Status.uncertified,
    Reason.unproven: Status.uncertified,
    Reason.out_of_products: Status.max_matvecs,
    Reason.stopped: Status.stopped,
}


def report(
    outcome: Outcome, problem: Problem, space: Workspace, run: Run, options: Options
) -> Result:
    """The only place where a status is decided. It takes no product with A.

    A method's reason for stopping is a claim, which an outer method may have revised. `optimal`
    also needs the checks that are made here.
    """
    weight, assessment = problem.form.weight, outcome.assessment
    fun = weight * outcome.value
    if (missed := constraint_violation(outcome, problem, space)) is not None:
        status, lower_bound = Status.stalled, -math.inf
        message = violation_message(missed, problem.blocks)
    else:
        status = _status(outcome, options.certify)
        lower_bound = fun - weight * assessment.loss
        if problem.fit is not None:  # the subtraction may have rounded to below zero
            lower_bound = max(lower_bound, 0.0)
        situation = Situation(
            options,
            fun=fun,
            lower_bound=lower_bound,
            beyond_tol=fun - lower_bound > weight * assessment.tolerated_loss,
            single=space.operator.eps > EPS,
            least_squares=problem.fit is not None,
            convex=problem.fit is not None and not problem.on_sphere,
        )
        message = status_message(status, outcome, situation)

    proven, gap = status is Status.optimal, outcome.duality_gap
    ends = np.cumsum([len(block.lower) for block in problem.blocks])
    cut, *multipliers = np.split(weight * outcome.row_multipliers, ends[:-1])
    w = outcome.bound_multipliers
    return Result(
        x=problem.point_for_user(outcome.x),
        fun=fun,
        mu=outcome.mu,
        lam=float(cut.sum()),
        status=status,
        success=status in (Status.optimal, Status.uncertified),
        message=message,
        case=outcome.case,
        strong_duality=outcome.case != "gap" if proven else None,
        dual_bound=fun - weight * gap if proven and gap is not None else None,
        kkt=outcome.kkt._replace(kkt3=weight * outcome.kkt.kkt3),
        matvecs=run.products.spent,
        iterations=len(run.history),
        eigensolver=run.eigensolver_used,
        history=tuple(run.history),
        lower_bound=lower_bound,
        multipliers=tuple(multipliers),
        bound_multipliers=None if w is None else problem.for_user(weight * w),
        metric_matvecs=run.metric_products.spent,
    )


def constraint_violation(outcome: Outcome, problem: Problem, space: Workspace) -> Violation | None:
    """What the point misses of the problem's own radius and rows. Bounds are met by clipping."""
    radius = space.radius(problem.radius if outcome.radius is None else outcome.radius)
    norm = ball_norm(space)
    return violation(outcome.x, problem.blocks, radius, problem.layout, norm, outcome.conflict)


def _status(outcome: Outcome, certify: bool) -> Status:
    """`optimal` needs a KKT point with a certificate that meets the rule, in every form."""
    if certify and outcome.reason is Reason.converged:
        proven = outcome.stationary and outcome.assessment.meets_rule
        return Status.optimal if proven else Status.stalled
    return _STATUS.get(outcome.reason, Status.stalled)
