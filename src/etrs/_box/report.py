"""Describe the best point of a solve with bounds in the user's units."""

import math

from .._constraints.verify import BallNorm, violation
from .._messages import infeasible_message, status_message
from .._result import KKT, Result, Status
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .proof import Proof
from .tolerances import Tolerances

# The projection lets rows that conflict by rounding give way, by at most this share of the radius.
_CONFLICT = 1e-13


def unproven_message(fun: float, lower_bound: float) -> str:
    gap = fun - lower_bound
    share = f", which is {gap / abs(fun):.2g} of |fun|" if fun else ""
    return (
        "A KKT point, not proven to be global: with bounds the problem is NP-hard, and the rounds "
        f"of cuts ran out. The minimum is at most {gap:.3g} below fun{share}. A smaller radius "
        "makes a proof more likely, and another x0 may end lower."
    )


def build_result(
    problem: BoundedProblem,
    products: Products,
    best: BoundedPoint,
    proof: Proof,
    outcome: tuple[Status, str],
) -> Result:
    """The outcome's text explains a stall."""
    (status, reason), inputs, layout = outcome, problem.inputs, problem.layout
    tolerances, certify, scaling = (
        Tolerances(problem, products),
        products.options.certify,
        problem.scaling,
    )
    x, fun = problem.to_users(best.x), problem.fun(best.value)
    lower_bound = min(problem.fun(proof.bound), fun)
    kkt_point = certify and status is not Status.stalled and tolerances.is_stationary(best)
    message = status_message(
        status,
        tolerances.relative(best),
        reason,
        lacks_only_proof=kkt_point,
        in_gap=proof.indefinite,
    )
    if status is Status.uncertified and certify:
        message = unproven_message(fun, lower_bound)
    a, A = problem.a_norm, products.norm * problem.radius
    step = a / A if a and A else math.inf
    if missed := violation(
        x, inputs.blocks, inputs.radius, layout, BallNorm(scaling), _CONFLICT, step
    ):
        status, lower_bound = Status.stalled, -math.inf
        message = infeasible_message(missed)

    r, w = problem.residual(best), problem.bound_multipliers(best)
    if scaling is not None:
        r, w = r / scaling, w / scaling
    ball, rows = problem.complementarity(best)
    cut, *multipliers = problem.row_multipliers(best.lam)
    case, proven, history = proof.case, status is Status.optimal, products.monitor.history
    return Result(
        x=layout.export(x, inputs.shape),
        fun=fun,
        mu=best.mu,
        lam=float(cut.sum()),
        status=status,
        success=status in (Status.optimal, Status.uncertified),
        message=message,
        case=case,
        strong_duality=case != "gap" if proven else None,
        dual_bound=fun if proven and case != "gap" else None,
        kkt=KKT(
            abs(layout.largest(r)) * problem.unit,
            problem.fun(ball) / problem.weight,
            problem.fun(rows),
        ),
        matvecs=products.count,
        iterations=len(history),
        eigensolver=products.eigensolver,
        history=tuple(history),
        lower_bound=lower_bound,
        multipliers=tuple(multipliers),
        bound_multipliers=layout.export(w * (2 * problem.weight * problem.unit), inputs.shape),
    )
