"""The default method: solve the problem on a small basis, improve the answer, and prove it.

The problem has been scaled to

    minimise x'Ax - 2a'x   subject to   x'Mx ≤ 1,   Bx ≤ c,

with any equalities eliminated. A row of B is a cut. The model is this problem on the span of a
basis, whose products with A are stored. Its minimiser x has multipliers μ and λ, and the residual
(A + μM)x - a + B'λ/2. If A + μM is indefinite at the true minimiser, there is a duality gap.

In Salahi and Taati's paper the model stands for steps 1 and 5, and a step here is a run of the
eigensolver on their D(t,λ). In a gap they stop with the dual's value, and this finds x as well.
Throughout the core, `layout.agreed(f)` is just f() unless the vectors are spread over MPI ranks.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._endings import Handover, Reason, Stalled
from .._linalg.operator import Operator
from .._proof.errors import ErrorModel
from .._proof.objections import Slow
from .._proof.prover import Prover
from .._proof.residual import Iterate
from .._proof.rule import Certificate
from .expansion import Expansion
from .search import Search


class Parts(NamedTuple):
    """What a method works with."""

    operator: Operator
    errors: ErrorModel
    search: Search
    expansion: Expansion
    prover: Prover | None  # None with certify=False
    report: Callable[[Iterate], None]
    note: Callable[[Handover], None]  # for the message


# None stands for a KKT point, when no proof is wanted.
Ending = Certificate | Slow | None

PAST_DEADLINE = Slow(Reason.slow_iteration)


def converge(parts: Parts, deadline: float) -> Ending:
    """Go on until `search.best` is proven, or is a KKT point if that is enough.

    At the count of products `deadline`, it gives up as slow.
    """
    operator, errors, search, expansion, prover, report, _ = parts
    slow = None
    while slow is None:
        best = search.update()
        report(best)
        if operator.count >= deadline:
            slow = PAST_DEADLINE
        elif best.residual > best.goal:  # a step can still lower the residual
            slow = expansion.improve(best, deadline)
        elif not best.converged:  # only the doubt about the stored products is in the way
            expansion.replace_product(best)
        elif not best.stationary:  # the residual is as low as the errors allow, and too high
            if not operator.explore():  # a larger ‖A‖ might show that noise is only rounding
                raise Stalled(errors.cause)
        elif prover is None:  # a KKT point is enough
            if not search.move_to_lower_point():
                return None
        elif (dual := search.dual()) is not None and not dual.worst.converged:
            slow = expansion.improve(dual.worst, deadline)  # for the sake of `dual_bound`
        elif best.in_gap and expansion.prepare_for_gap(best):
            continue  # the basis has changed, so the model must be solved again
        else:
            cuts, hints = expansion.working_set, expansion.latest_competitor
            verdict = prover.examine(best, search.model, cuts, hints, deadline)
            if isinstance(verdict, Certificate | Slow):
                return verdict
            slow = expansion.take_objection(verdict)
    return slow
