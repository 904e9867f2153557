"""Extend the basis by the outcome of CG on A + μI, where keeping each product would not pay.

The run serves as the eigensolver's preconditioner.
"""

import math
from typing import NamedTuple

from .._constraints.workspace import Workspace
from .._linalg.cg import ConjugateGradients
from .._linalg.layout import LongVector, Product
from .._proof.residual import Iterate
from .fixed import FixedDirections
from .restarts import Restarts

# These constants are empirical.
# A run ends at this reduction, which tightens with the residual as μ settles, or after these steps.
_REDUCTION = 0.03
_MOST_STEPS = 48
# It looks for outliers after these many steps.
_LOOKS = (10, 16, 24)
# Inside the ball the linear system stays the same, and there one long run beats a restarted basis.
# Once a solve has taken a short run's products, CG may take this many times as many again.
_INTERIOR_GROWTH = 64


class InnerRun(NamedTuple):
    """The limits on one run of CG."""

    steps: int
    reduction: float  # of the residual, at which it ends
    longest: float  # a correction beyond this many times the residual would leave the ball


def plan_inner_run(space: Workspace, iterate: Iterate, most: float, long: bool) -> InnerRun | None:
    """A run of `most` products at most, or None if the basis does better by itself.

    On vectors that are not `long`, it does so on the sphere and in a short solve.
    """
    count, reduction = space.operator.count, iterate.goal / iterate.residual
    if iterate.point.mu == 0 and (long or count >= _MOST_STEPS):
        room = math.sqrt(max(1 - iterate.scales.length**2, 0.0))
        run = InnerRun(_INTERIOR_GROWTH * count, reduction, room / iterate.residual)
    elif long:
        reduction = max(reduction, min(_REDUCTION, iterate.relative_residual))
        run = InnerRun(_MOST_STEPS, reduction, math.inf)
    else:
        return None
    steps = int(min(run.steps, most - 1))  # one more product brings the outcome into the basis
    return run._replace(steps=steps) if steps > 1 else None


def inner_solver(
    space: Workspace, restarts: Restarts, fixed: FixedDirections, mu: float, run: InnerRun
) -> Product:
    """A rough inverse of A + μI on the free directions."""
    layout = space.layout

    def shifted(p: LongVector, length: float | None) -> LongVector:
        image = space.operator(p, length)
        layout.add_multiple(image, mu, p)
        return fixed.free_gradient(image)

    def solve(r: LongVector) -> LongVector:
        """The solution so far, or a direction without positive curvature if CG meets one.

        A run that finds outliers returns r itself. The basis then stays a Krylov space, in which
        their Ritz pairs converge and can be counted.
        """
        start = fixed.free_gradient(r / (layout.norm(r) or 1.0))
        cg, z = ConjugateGradients(shifted, start, layout), layout.zeros()
        while cg.steps < run.steps and cg.residual > run.reduction:
            alpha = cg.step()
            if not alpha:
                return cg.p
            layout.add_multiple(z, alpha, cg.p)
            if cg.steps in _LOOKS:
                restarts.note_outliers(cg.outliers())
            if restarts.wants_products:
                return layout.copy(r)
            if run.longest < math.inf and layout.norm(z) > run.longest:
                break
        return z

    return solve
