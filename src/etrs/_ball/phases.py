"""A solve's two phases: the chosen method, and a basis of the whole space if that is slow."""

import math

from .._constraints.workspace import Workspace
from .._endings import Handover, Stalled
from .._options import MethodName
from .._proof.objections import Slow
from .._proof.rule import Certificate
from .alternating import alternate
from .subspace import Parts, converge

_METHODS = {"subspace": converge, "alternating": alternate}

# An ill-conditioned problem can take a restarted basis hundreds of times n products, where n would
# solve it exactly. So the first phase ends after this many times n, if the whole space fits.
_PATIENCE = 2
# It gets this many products in any case, since the first checks of symmetry take a few.
_LEAST_PATIENCE = 20


def run_phases(
    method: MethodName, parts: Parts, space: Workspace, fits: bool
) -> Certificate | None:
    """The best point's proof, if one is wanted. `fits` says that memory allows the whole space."""
    basis, operator, n = space.basis, space.operator, space.basis.dimension
    can_fill = fits and not basis.whole
    deadline: float = max(_PATIENCE * n, _LEAST_PATIENCE)
    if not can_fill or operator.limit <= deadline + n:
        deadline = math.inf
    outcome = _METHODS[method](parts, deadline)

    if isinstance(outcome, Slow) and can_fill and operator.remaining > n - basis.size:
        parts.note(Handover.to_whole_space)
        basis.fill(space.rng)
        outcome = converge(parts, math.inf)
    if isinstance(outcome, Slow):
        raise Stalled(outcome.reason)
    return outcome
