"""Extend the basis by one warm-started run of the eigensolver on D(t,λ). Every product joins it.

A point that is not the ball's own minimiser is no smallest eigenvector of D itself. It is one of D
restricted to the free directions, with x's fixed part moved into the border. The eigensolver's own
answer is not used: the model finds a point at least as good among the vectors that it has tried.
"""

import math

from .._constraints.workspace import Workspace
from .._linalg.basis import Basis
from .._linalg.kernels import prepended
from .._linalg.layout import LongVector, Product
from .._linalg.pencil import Eigensolver, Enough, Pencil
from .._linalg.short import EPS, norm, padded
from .._proof.residual import Iterate
from .bordered import block_diagonal, bordered
from .fixed import FixedDirections

# The eigensolver's normalisation moves the start vector off its direction by less than this.
_SAME_DIRECTION = 16 * EPS
# An eigensolver that keeps up with the basis tries vectors that are nearly all new. With less than
# this share new, it is finding again what the basis holds, and its run ends (empirical).
_LEAST_NEW = 0.05


def run_eigensolver(
    eigensolver: Eigensolver,
    space: Workspace,
    iterate: Iterate,
    fixed: FixedDirections,
    *,
    precondition: Product | None,
    reduction: float,
    steps: int,
) -> None:
    """Improve the eigenpair [1; x] by this `reduction` of its residual, or for these steps.

    x must have a free part.
    """
    basis, layout, point = space.basis, space.layout, iterate.point
    y = fixed.free_coordinates(point.y)
    # D is built for the ball that x lies on, so that a short x is not lost beside the 1.
    radius = norm(y)
    y = padded(y / radius, basis.size)
    start = prepended(1.0, layout.combine(y, basis.V))
    x, Ax, M = start[1:], fixed.free_gradient(layout.combine(y, basis.AV)), basis.metric

    # Take g = (A + μM)x - r and t = g'x - μ. Then D·[1; x] + μ·[1; Mx] = [0; r].
    g = iterate.r * (-1 / radius)
    g += Ax
    layout.add_multiple(g, point.mu, x if M is None else space.project(layout.combine(y, basis.MV)))
    pencil = Pencil(
        bordered(_stored_product(basis, fixed, x, Ax), g, t=layout.dot(g, x) - point.mu),
        block_diagonal(1.0, None if M is None else lambda z: fixed.free_gradient(M(z))),
        block_diagonal(0.0, precondition),
    )
    del Ax
    residual = layout.norm(iterate.r) / (radius * math.sqrt(2))  # of [1; x] at unit length
    eigensolver.run(pencil, start, reduction * residual, steps)


def _stored_product(basis: Basis, fixed: FixedDirections, x: LongVector, Ax: LongVector) -> Product:
    """A on the free directions, from the basis. Only a vector's new part costs a product."""
    layout, first = basis.layout, [Ax]

    def product(z: LongVector) -> LongVector:
        if first:  # the warm start, which needs no pass over the basis
            image, multiple = first.pop(), layout.dot(z, x) / layout.dot(x, x)
            if layout.norm(z - multiple * x) <= _SAME_DIRECTION * layout.norm(z):
                return multiple * image
        size, y = basis.size, basis.add(z)
        if norm(y[size:]) < _LEAST_NEW * norm(y):
            raise Enough
        return fixed.free_gradient(layout.combine(y, basis.AV))

    return product
