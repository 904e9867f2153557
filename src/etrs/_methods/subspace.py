"""The default method: an exact small model picks (t, λ), and the eigensolver improves it.

The model stands for the paper's step 1 and its hard case, step 5. The verdict of step 4 is read
off the minimiser: strong duality holds exactly when A + μI is positive semidefinite there. In a
gap the paper stops with the dual's value. Here the global minimiser is found as well.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._operators.operator import Operator
from .._proof.errors import ErrorModel
from .._proof.objections import Slow, Stalled
from .._proof.prover import Prover
from .._proof.residual import Iterate
from .._proof.rule import Certificate
from .._search.expansion import Expansion
from .._search.search import Search


class Parts(NamedTuple):
    """What a method works with."""

    operator: Operator
    errors: ErrorModel
    search: Search
    expansion: Expansion
    prover: Prover | None  # None with certify=False
    report: Callable[[Iterate], None]
    note: Callable[[str], None]  # adds a sentence to the result's message


# None stands for a KKT point, when no proof is wanted.
Outcome = Certificate | Slow | None

PAST_DEADLINE = Slow("the iteration is slow")


def converge(parts: Parts, deadline: float) -> Outcome:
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
        elif best.residual > best.goal:
            slow = expansion.improve(best, deadline)
        elif not best.converged:  # the doubt about the stored products is in the way
            expansion.replace_product(best)
        elif not best.stationary:  # the residual is as low as the errors allow, and too high
            if not operator.explore():  # a larger ‖A‖ might show that noise is only rounding
                raise Stalled(errors.cause)
        elif prover is None:
            if not search.finds_lower_point():
                return None
        elif (dual := search.dual()) is not None and not dual.worst.converged:
            slow = expansion.improve(dual.worst, deadline)
        elif not (best.in_gap and expansion.prepare_for_gap(best)):
            cuts, hints = expansion.working_set, expansion.latest_rival
            verdict = prover.examine(best, search.model, cuts, hints, deadline)
            if isinstance(verdict, Certificate | Slow):
                return verdict
            slow = expansion.answer(verdict)
    return slow
