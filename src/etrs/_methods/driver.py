"""Run the chosen method, and bound what it can cost when the whole space fits in memory."""

from .._accuracy import Slow
from .._operators.operator import BudgetExhausted
from .._options import Method
from .._search.refiner import Refiner
from .._search.search import Search
from .alternating import alternate
from .subspace import Report, converge

_METHODS = {"subspace": converge, "alternating": alternate}

# An ill-conditioned problem can take a restarted basis hundreds of times n products, where n would
# solve it exactly. So a solve that has spent this many times n spends n more on filling the space.
_PATIENCE = 2
# The operator's first checks of symmetry take a few products, and must not be cut off.
_LEAST_PATIENCE = 20


def run_method(method: Method, search: Search, refiner: Refiner, report: Report) -> None:
    """Return once `search.best` is a KKT point and, if asked, proven global."""
    space, operator, n = search.space, search.space.operator, search.basis.dimension
    budget, patience = operator.limit, max(_PATIENCE * n, _LEAST_PATIENCE)
    fits = space.can_fill and n <= refiner.room.limit and not search.basis.whole
    if fits and budget > patience + n:
        operator.limit, search.prover.impatient = patience, True
    try:
        _METHODS[method](search, refiner, report)
        return
    except (BudgetExhausted, Slow):
        operator.limit = budget
        if not fits or operator.remaining <= n:
            raise
    finally:
        operator.limit, search.prover.impatient = budget, False
    search.note += " The iteration was slow, so it handed over to a basis of the whole space."
    search.basis.fill(space.rng)
    converge(search, refiner, report)
