"""CG on A + μI as the eigensolver's preconditioner, where keeping each product would not pay."""

import math

import numpy as np

from .._krylov.cg import Iteration
from .._problem.workspace import Workspace
from .._proof.iterate import Iterate
from .._vectors.kernels import LARGE, add_multiple
from .._vectors.layout import Product
from .._vectors.short import Vector
from .room import Room

# These constants are empirical, tuned on the CUTEst Hessians and Laplacians of the benchmarks.

# Keeping a product costs about a hundred passes over a vector. So in a solve that is large and
# long, CG takes most of the products. That costs some more products for far less overhead. A CG run
# ends at this reduction, which tightens with the residual as μ settles, or after this many steps.
_LONG = 8
_REDUCTION = 0.03
_MOST_STEPS = 48
# It looks for outliers after these many.
_LOOKS = (10, 16, 24)
# Inside the ball the linear system stays the same, and there one long CG run beats a restarted
# basis. Once a solve has taken this many products, CG may take that many times as many again.
_INTERIOR_AFTER = 48
_INTERIOR_GROWTH = 64


def inner_solve(
    space: Workspace, room: Room, iterate: Iterate, project: Product, most: float
) -> Product | None:
    """A rough inverse of A + μI on the range of `project`, or None if the basis does better.

    It takes `most` products at most.
    """
    operator, layout, point = space.operator, space.layout, iterate.point
    reduction, gain = iterate.goal / iterate.residual, math.inf
    if room.growing or space.metric is not None:
        return None
    if point.mu == 0 and operator.count >= _INTERIOR_AFTER:
        steps = _INTERIOR_GROWTH * operator.count
        # A longer correction would leave the ball.
        gain = math.sqrt(max(1 - iterate.sizes.length**2, 0.0)) / iterate.residual
    elif layout.n >= LARGE and operator.count >= _LONG:
        steps = _MOST_STEPS
        reduction = max(reduction, min(_REDUCTION, iterate.relative_residual))
    else:
        return None
    steps = int(min(steps, most, operator.remaining - 1))  # one more brings the run into the basis

    def shifted(p: Vector, length: float) -> Vector:
        image = operator(p, length)
        add_multiple(image, point.mu, p)
        return project(image)

    def solve(r: Vector) -> Vector:
        """The solution so far, or a direction without positive curvature if CG meets one."""
        size = layout.norm(r) or 1.0
        cg, z = Iteration(shifted, project(r / size), layout), np.zeros_like(r)
        while cg.steps < steps and cg.residual > reduction:
            length = cg.step()
            if not length:
                return cg.p
            add_multiple(z, length, cg.p)
            if gain < math.inf and layout.norm(z) > gain:
                break
            if cg.steps in _LOOKS:
                space.outliers |= cg.has_outliers()
                if room.growing:
                    break
        return z

    return solve if steps > 1 else None
