"""The least misfit ‖Gx - d‖², as the minimum of x'Ax - 2a'x for A = G'G and a = G'd.

A is semidefinite, so the proof is free. The two objectives differ by ‖d‖², which can be 1e14 times
the squared misfit. So the method is told of that constant, and holds its loss to the misfit itself.
The normal equations cannot resolve a misfit below about √eps·‖d‖, so the last one is measured.
"""

import math

from .._endings import BudgetExhausted, Reason
from .._method import Goal, Method, Outcome, Progress
from .._options import TOL_SINGLE
from .._proof.objective import Objective
from .._proof.rule import Certificate
from .._run import Run
from .._state import SolverState
from .problem import Problem

# After these a point's certificates may still meet the rule, once the misfit has been measured.
_LIMITED_BY_ROUNDING = (Reason.rounding, Reason.unproven)


def solve_least_misfit(
    method: Method, problem: Problem, state: SolverState, run: Run, goal: Goal
) -> Outcome:
    """The outcome of `method`, with the squared misfit for its value."""
    fit = problem.fit
    assert fit is not None
    d_norm = fit.norm(fit.d)
    if (constant := d_norm * d_norm) == math.inf:
        raise ValueError("d is too large: its squared norm overflows")
    if run.products.remaining < 2:
        raise BudgetExhausted
    run.products.spend()  # G'd and the last misfit make one pair

    def observe(progress: Progress) -> None:
        goal.observe(progress._replace(value=max(progress.value + constant, 0.0)))

    objective = Objective(
        root_constant=d_norm, is_misfit=True, residual_only=is_rough(problem, goal)
    )
    outcome = method(problem, state, run, goal._replace(objective=objective, observe=observe))
    x, predicted = problem.restored(outcome.x), max(outcome.value + constant, 0.0)
    return _with_misfit(outcome, fit.misfit(x), fit.misfit_error(x), math.sqrt(predicted))


def is_rough(problem: Problem, goal: Goal) -> bool:
    """Whether a quick step is wanted, as in Gauss-Newton: without a proof, and at a loose `tol`."""
    return not goal.certify and (goal.tol or 0.0) > TOL_SINGLE and problem.misfit is None


def _with_misfit(outcome: Outcome, misfit: float, error: float, predicted: float) -> Outcome:
    """Give x its measured misfit, which errs by `error`, in place of the `predicted` one.

    A loss is a difference of two values, so each certificate holds for the misfit as it stands. It
    only gains the doubt about the value: the rounding in the misfit, and any noise that has lifted
    that above the prediction. That lowers `lower_bound`, and the rule takes it for rounding. And no
    misfit is below zero, which is one more certificate.
    """
    assessment, square = outcome.assessment, misfit * misfit
    unit, rule = assessment.root_unit, assessment.rule
    doubt = 2 * error * misfit + max(square - predicted * predicted, 0.0)
    certificates = (
        *(found.with_value_rounding(math.sqrt(doubt) / unit) for found in assessment.certificates),
        Certificate.of_distance_to_bound(misfit / unit),
    )
    if misfit < predicted:  # the rule must not have been relative to too large a value
        rule = rule._replace(root_size=rule.root_size * (misfit / predicted))
    assessment = assessment._replace(rule=rule, certificates=certificates)
    outcome = outcome._replace(value=square, assessment=assessment)
    if outcome.reason in _LIMITED_BY_ROUNDING and outcome.stationary and assessment.meets_rule:
        return outcome._replace(reason=Reason.converged, duality_gap=0.0)
    return outcome
