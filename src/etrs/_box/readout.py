"""Read the best point of a search under bounds in the user's units."""

import math

from .._constraints.verify import Conflict
from .._endings import Reason
from .._method import Outcome
from .._proof.rule import HIDDEN
from .._result import KKT
from .lower_bound import LowerBound
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .tolerances import Tolerances

# The projection lets rows that conflict by rounding give way, by at most this share of the radius.
_CONFLICT = 1e-13
# A fit's x counts as long if ‖G‖‖x‖ is this many times ‖d‖. Spikes under a smooth kernel stay below
# that. Rounding then costs about this share of eps·‖A‖·‖x‖² (both empirical).
_LONG, _HIDDEN_SHARE = 1000, 0.01


def read_outcome(
    problem: BoundedProblem,
    products: Products,
    best: BoundedPoint,
    bound: LowerBound,
    reason: Reason,
) -> Outcome:
    tolerances, case = Tolerances(problem, products), bound.case
    r, w = problem.residual(best), problem.bound_multipliers(best)
    if problem.scaling is not None:
        r, w = r / problem.scaling, w / problem.scaling
    ball, rows = map(problem.value_to_users, problem.complementarity(best))
    a, A = problem.a_norm, products.norm * problem.radius
    return Outcome(
        reason=reason,
        x=problem.to_users(best.x),
        value=problem.value_to_users(best.value),
        mu=best.mu,
        row_multipliers=problem.row_multipliers(best.lam),
        bound_multipliers=w * (2 * problem.unit),
        kkt=KKT(problem.layout.largest(r) * problem.unit, ball, rows),
        residual=tolerances.relative(best),
        stationary=tolerances.is_stationary(best),
        assessment=bound.assessment,
        case=case,
        duality_gap=None if case == "gap" else 0.0,
        conflict=Conflict(_CONFLICT, a / A if a and A else math.inf),
        likely_loss=problem.value_to_users(_likely_loss(problem, products, best, bound)),
    )


def _likely_loss(
    problem: BoundedProblem, products: Products, best: BoundedPoint, bound: LowerBound
) -> float:
    """What rounding may have cost a fit whose x has followed curvatures that it hides.

    The searches keep no Ritz pairs of the face, which `_proof/likely_loss.py` would need. So this
    goes by two signs: x is far longer than the data call for, and such a curvature has been seen.
    """
    objective, rounding = products.goal.objective, products.A.eps * products.norm
    d_norm = objective.root_constant / problem.unit
    is_long = math.sqrt(products.norm) * best.length > _LONG * d_norm
    is_hidden = bound.lowest_curvature + best.mu <= HIDDEN * rounding
    if not (objective.is_misfit and is_long and is_hidden):
        return 0.0
    return _HIDDEN_SHARE * rounding * best.length * best.length
