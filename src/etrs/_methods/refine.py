"""Grow the basis with the eigensolver, so that the model's next answer is better.

Every product that the eigensolver asks for is taken through the basis, and so is kept.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .._linalg.cg import rough_solve
from .._linalg.kernels import combine, dot
from .._linalg.pencil import Pencil
from .._linalg.vectors import EPS, Product, Vector, norm, without
from .bordered import bordered, join, padded
from .search import Iterate, Search, Stalled

# These constants are empirical, tuned on the CUTEst Hessians and Laplacians of the benchmarks.

# The eigensolver runs until the residual has fallen by this factor, or for this many steps. Then
# the model, which sees the whole basis, chooses t and λ again.
_FORCING = 0.1
_RUN = 8
# A restart comes when fewer rows are free than this. It keeps the lowest Ritz vectors, up to this
# share of the capacity.
_LEAST_ROOM = 4
_RITZ_SHARE = 0.35
# Keeping a product costs over a hundred passes over a vector. So in a solve that is large and long,
# CG takes most of the products, as the eigensolver's preconditioner. That costs 5 to 20% more
# products for a third of the overhead. A CG run ends at this reduction, or after this many steps.
_LARGE = 30_000
_LONG = 8
_INNER_REDUCTION = 0.03
_INNER_STEPS = 24
# Inside the ball the linear system stays the same, and there one long CG run beats a restarted
# basis. Once a solve has taken this many products, CG may take that many times as many again.
_INTERIOR_AFTER = 48
_INTERIOR_GROWTH = 64
# A solve has stalled once it has doubled its products, plus this many, without progress.
_PATIENCE = 300
# Each failed proof adds a direction of negative curvature. More than this many mean noise.
_MAX_PURSUITS = 100


class Refiner:
    def __init__(self, search: Search) -> None:
        self.search, self.space, self.basis = search, search.space, search.basis
        self.steps = 0
        self._pursuits = 0
        self._has_normal = False
        self._keep = [self.space.answer]  # coordinates that a restart must not lose
        self._previous: list[Vector] = []
        self._value = math.inf
        self._residuals: dict[str, float] = {}
        self._progress_at = 0

    def add(self, z: Vector) -> bool:
        """Put z in the span, and say whether it was new."""
        self._make_room(1)
        size = self.basis.size
        self.basis.add(z / (norm(z) or 1.0))
        return self.basis.size > size

    def pursue(self, direction: Vector) -> None:
        """Take in a direction that refuted the best point's proof."""
        self._begin_step([])
        self._residuals.clear()
        self._pursuits += 1
        if self._pursuits > _MAX_PURSUITS:
            raise Stalled("the proof keeps failing")
        self.add(direction)

    def improve(self, iterate: Iterate, keep: Sequence[Vector] = ()) -> None:
        """Lower this point's residual. Takes at least one product, or raises `Stalled`."""
        point, cut = iterate.point, self.search.problem.cut
        self._begin_step([point.y, *keep])
        # A candidate that is not the ball's minimiser is no smallest eigenvector of D itself, but
        # is one on the hyperplane where it keeps its component along b, or along v₁.
        normal = None
        if point.kind == "local":
            normal = combine(self.search.model.lowest_vector, self.basis.U)
        elif point.kind == "plane" and cut is not None:
            normal = cut.b
        if cut is not None and point.kind != "ball" and not self._has_normal:
            self._has_normal = True
            if self.add(cut.normal):
                return
        self._check_progress(iterate)
        self._make_room(_LEAST_ROOM)
        size = self.basis.size
        if point.y.any():
            self._run_eigensolver(iterate, normal)
        if self.basis.size == size and not self.add(iterate.r):
            raise Stalled("rounding leaves no new direction to search")

    def _run_eigensolver(self, iterate: Iterate, normal: Vector | None) -> None:
        # D is built for the ball that x lies on, so that a short x is not lost beside the 1.
        radius, mu = norm(iterate.point.y), iterate.point.mu
        start = join(1.0, iterate.x / radius)
        x, g = start[1:], self.search.problem.linear_term(iterate.point.lam) / radius
        pencil = Pencil(
            bordered(self._recycling_product(iterate), g, t=dot(g, x) - mu),
            padded(1.0, self.basis.metric),
            padded(0.0, self.space.precondition),
        )
        if normal is not None:
            pencil = pencil.restricted(join(-dot(normal, x), normal))
        limit = min(_RUN, self.basis.capacity - self.basis.size)
        if pencil.preconditioner is None and (inner := self._inner_solve(iterate, normal)):
            pencil, limit = dataclasses.replace(pencil, preconditioner=padded(0.0, inner)), 1
        goal = max(_FORCING * iterate.residual, iterate.target)
        self.space.eigensolver.run(pencil, start, goal / (radius * math.sqrt(2)), limit)

    def _recycling_product(self, iterate: Iterate) -> Product:
        """A, answered from the basis. Only the new part of a vector costs a product."""
        x = iterate.x
        first = True

        def product(z: Vector) -> Vector:
            nonlocal first
            if first:  # the warm start, which needs no pass over the basis
                first = False
                multiple = dot(z, x) / dot(x, x)
                if norm(z - multiple * x) <= 16 * EPS * norm(z):
                    return multiple * iterate.Ax
            return combine(self.basis.add(z), self.basis.W)

        return product

    def _inner_solve(self, iterate: Iterate, normal: Vector | None) -> Product | None:
        """A rough inverse of A + μI, on the hyperplane if there is one, where that pays."""
        operator, point = self.space.operator, iterate.point
        reduction, gain = iterate.target / iterate.residual, math.inf
        if point.mu == 0 and operator.count >= _INTERIOR_AFTER:
            steps = _INTERIOR_GROWTH * operator.count
            # A longer correction would leave the ball.
            gain = math.sqrt(max(1 - dot(point.y, point.y), 0.0)) / iterate.residual
        elif self.space.n >= _LARGE and operator.count >= _LONG:
            steps, reduction = _INNER_STEPS, max(reduction, _INNER_REDUCTION)
        else:
            return None
        steps = int(min(steps, operator.remaining - 1))  # one more brings the run into the basis
        u = None if normal is None else normal / norm(normal)

        def project(z: Vector) -> Vector:
            return z if u is None else without(u, z)

        def shifted(p: Vector) -> Vector:
            image = operator(p)
            image += point.mu * p
            return project(image)

        def solve(r: Vector) -> Vector:
            return rough_solve(shifted, project(r), reduction, steps, gain)

        return solve if steps > 1 else None

    def _begin_step(self, points: list[Vector]) -> None:
        """Choose what a restart keeps. With the previous point, it loses little convergence."""
        self.steps += 1
        rivals = [point.y for point in self.search.model.candidates]
        points = points or rivals[:1]
        self._keep = [*points, *self._previous, *(y for y in rivals if y is not points[0])]

    def _make_room(self, rows: int) -> None:
        basis, k = self.basis, self.basis.size
        if basis.capacity - k < rows and basis.capacity < basis.n:
            keep = [np.pad(y, (0, k - len(y))) for y in self._keep]
            lowest = np.linalg.eigh(basis.H)[1][:, : int(_RITZ_SHARE * basis.capacity)]
            rotation = basis.restart(
                np.column_stack([*keep, *basis.watched_coordinates[1:], lowest])
            )
            self._keep = [rotation @ y for y in keep]
        self._previous = self._keep[:1]

    def _check_progress(self, iterate: Iterate) -> None:
        count, kind = self.space.operator.count, iterate.point.kind
        value = self.search.best.point.value
        if iterate.residual < self._residuals.get(kind, math.inf) / 2:
            self._residuals[kind], self._progress_at = iterate.residual, count
        if value < self._value - self.search.best.uncertainty:
            self._value, self._progress_at = value, count
        if count > 2 * self._progress_at + _PATIENCE:
            raise Stalled("the residual has stopped falling")
