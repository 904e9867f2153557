"""One warm-started run of the eigensolver on D(t,λ), whose products all join the basis.

A point that is not the ball's own minimiser is no smallest eigenvector of D itself. It is one once
its parts along the binding normals, and along any direction of negative curvature, are held fixed.
"""

import math

import numpy as np

from .._krylov.basis import Basis
from .._krylov.pencil import Eigensolver, Pencil
from .._problem.workspace import Workspace
from .._proof.iterate import Iterate
from .._vectors.kernels import add_multiple, combine, dot, subtract_combination
from .._vectors.layout import Product
from .._vectors.short import EPS, Matrix, Vector, norm, padded
from .bordered import bordered, cornered, join

# The eigensolver's normalisation moves the start vector off its direction by less than this.
_SAME_DIRECTION = 16 * EPS


class Held:
    """The held directions Z in full length, and F = Z·M."""

    def __init__(self, space: Workspace, columns: Matrix) -> None:
        basis, self._space = space.basis, space
        self.Z = self.F = np.empty((columns.shape[1], space.layout.length))
        for row, y in zip(self.Z, columns.T, strict=True):
            row[:] = combine(y, basis.V)
        if space.metric is not None:
            self.F = columns.T @ basis.U

    def direction(self, z: Vector) -> Vector:
        """z less its held part, in z's memory."""
        if len(self.Z):
            subtract_combination(z, self._space.layout.overlaps(self.F, z), self.Z)
        return z

    def gradient(self, r: Vector) -> Vector:
        """The part of r that acts on the free directions. It may overwrite r."""
        if len(self.Z):
            subtract_combination(r, self._space.layout.overlaps(self.Z, r), self.F)
        return self._space.project(r)


def run_eigensolver(
    eigensolver: Eigensolver,
    space: Workspace,
    iterate: Iterate,
    held: Held,
    *,
    precondition: Product | None,
    goal: float,
    limit: int,
) -> None:
    """Improve the eigenpair [1; x] until x's residual is `goal`, or for `limit` steps."""
    basis, point = space.basis, iterate.point
    y = point.y - point.held @ (point.y @ point.held) if point.held.size else point.y
    # D is built for the ball that x lies on, so that a short x is not lost beside the 1.
    radius = norm(y)
    if radius <= _SAME_DIRECTION * point.length:
        return
    y = padded(y / radius, basis.size)
    start, Ax = join(1.0, combine(y, basis.V)), held.gradient(combine(y, basis.W))
    x, metric = start[1:], basis.metric
    g = iterate.r * (-1 / radius)
    g += Ax
    add_multiple(g, point.mu, x if metric is None else space.project(combine(y, basis.U)))
    pencil = Pencil(
        bordered(_recycling_product(basis, held, x, Ax), g, t=dot(g, x) - point.mu),
        cornered(1.0, None if metric is None else lambda z: held.gradient(metric(z))),
        cornered(0.0, precondition),
    )
    del Ax
    euclidean = norm(iterate.r) / iterate.residual
    eigensolver.run(pencil, start, goal * euclidean / (radius * math.sqrt(2)), limit)


def _recycling_product(basis: Basis, held: Held, x: Vector, Ax: Vector) -> Product:
    """A, answered from the basis. Only the new part of a vector costs a product."""
    known = [Ax]

    def product(z: Vector) -> Vector:
        if known:  # the warm start, which needs no pass over the basis
            image, multiple = known.pop(), dot(z, x) / dot(x, x)
            if norm(z - multiple * x) <= _SAME_DIRECTION * norm(z):
                return multiple * image
        return held.gradient(combine(basis.add(z), basis.W))

    return product
