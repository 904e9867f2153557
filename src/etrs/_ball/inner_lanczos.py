"""Extend the basis by the outcome of a Lanczos run, where keeping each product would not pay.

The run holds x's fixed part still, and minimises over the rest of the ball on the Krylov space of
the gradient there. That is the Krylov space of D(t,λ) from its first unit vector, for every t, so
the run needs no μ. On it the problem is tridiagonal (Gould, Lucidi, Roma and Toint).

The run knows the product of every vector in its span, so its outcome joins the basis at no product.
"""

import math
from typing import NamedTuple

import numpy as np

from .._constraints.workspace import Workspace
from .._endings import BudgetExhausted
from .._linalg.cg import count_outliers
from .._linalg.lanczos import Lanczos
from .._linalg.layout import LongVector
from .._linalg.short import EPS, Spectrum, Vector, length_of, padded
from .._model import ball
from .._proof.residual import Iterate
from .fixed import FixedDirections
from .restarts import Restarts
from .search import Search

# The tridiagonal problem is solved again once the steps have grown by this factor (empirical).
_GROWTH = 1.5


class _Solution(NamedTuple):
    """The minimiser of the tridiagonal problem."""

    w: Vector  # the coefficients of the Lanczos vectors
    mu: float
    ritz: Spectrum
    pivot: float  # the last one in the factorisation of the tridiagonal matrix plus μI


class LanczosRun:
    """One run on the face of an iterate, whose fixed directions span its active normals."""

    def __init__(
        self, space: Workspace, search: Search, restarts: Restarts, iterate: Iterate
    ) -> None:
        self._space, self._search, self._restarts, self._iterate = space, search, restarts, iterate
        self._inside = np.zeros(0), -math.inf  # a point, and its distance from the loose cuts

    def extend_basis(self, fixed: FixedDirections, steps: int) -> LongVector | None:
        """Take these steps at most, and return the direction in which the outcome leaves the basis.

        There is none if the gradient is zero on the face, and it is zero if A maps that to itself.
        """
        if not self._start(fixed, steps):
            return None
        try:
            solution = self._converge(steps)
        except BudgetExhausted:  # a check of the operator has taken the last product
            self._join(self._solve())
            raise
        return self._join(solution) if self._lanczos.steps > 1 else self._lanczos.latest

    def _start(self, fixed: FixedDirections, steps: int) -> bool:
        """Bring the gradient into the basis, which then gives the first step its product."""
        basis, layout, y = self._space.basis, self._space.layout, self._iterate.point.y
        held, g = y - fixed.free_coordinates(y), self._search.problem.g
        if fixed.count:
            g = fixed.free_gradient(layout.combine(-held, basis.AV, onto=g))
        u = basis.add(self._space.project(g))
        del g
        self._held, self._gradient = padded(held, basis.size), length_of(u)
        radius, distance = self._search.model.radius, length_of(held)
        self._radius = math.sqrt(max(radius - distance, EPS)) * math.sqrt(radius + distance)
        if not self._gradient:
            return False
        u /= self._gradient
        self._lanczos = Lanczos(layout.combine(u, basis.V), fixed.Z, layout, basis.project, steps)
        self._lanczos.step(layout.combine(u, basis.AV))
        return True

    def _converge(self, steps: int) -> _Solution:
        """Go on until the goal is met, another face is better, or the products are worth keeping.

        Between two solutions of the tridiagonal problem, CG's recurrence tells the residual.
        """
        lanczos, restarts = self._lanczos, self._restarts
        while True:
            solution = w, mu, ritz, pivot = self._solve()
            residual, goal = lanczos.betas[-1] * abs(float(w[-1])), self._goal(mu)
            if residual <= goal or lanczos.steps >= steps or self._leaves_face(solution):
                return solution
            residuals = lanczos.betas[-1] * np.abs(ritz.vectors[-1])
            restarts.note_outliers(count_outliers(ritz.values, residuals))
            if restarts.wants_products:
                return solution
            due = min(_GROWTH * lanczos.steps, steps)
            while lanczos.steps < due and residual > goal:
                lanczos.step(self._space.operator(lanczos.latest, 1.0))
                pivot = lanczos.alphas[-1] + mu - lanczos.betas[-2] * (lanczos.betas[-2] / pivot)
                residual *= lanczos.betas[-1] / pivot if pivot > 0 else 0.0

    def _solve(self) -> _Solution:
        def solve() -> _Solution:
            values, vectors = np.linalg.eigh(self._lanczos.tridiagonal[:, :-1])
            tol = self._search.model.curvature_tol
            z, mu = ball.minimiser(values, self._gradient * vectors[0], self._radius, tol)
            inverse = float((vectors[-1] ** 2 / np.maximum(values + mu, EPS**2)).sum())
            return _Solution(vectors @ z, mu, Spectrum(values, vectors), 1 / (inverse or EPS))

        return self._space.layout.agreed(solve)

    def _goal(self, mu: float) -> float:
        """The iterate's goal, which is relative to the larger of ‖a‖ and μ‖x‖, for this μ."""
        scales = self._iterate.scales
        gradient = max(scales.a_norm, mu * scales.length)
        return self._iterate.goal * (gradient / scales.gradient if scales.gradient else 1.0)

    def _leaves_face(self, solution: _Solution) -> bool:
        """Whether an active cut's multiplier has turned negative, or a loose cut is exceeded.

        The point is formed in full only if it has moved far enough to have reached a cut.
        """
        basis, layout, cuts = self._space.basis, self._space.layout, self._search.problem.cuts
        w, y, point, watched = solution.w, self._held, self._iterate.point, basis.watched
        active = list(point.active)

        def releases_a_cut() -> bool:
            Z = np.array([padded(z, len(y)) for z in point.fixed.T])
            gradient = Z @ (basis.H @ y + solution.mu * y - watched[0])
            gradient += w @ self._lanczos.couplings
            return bool((np.linalg.solve(Z @ watched[1:][active].T, -gradient) < 0).any())

        if len(w) == 1:  # the basis holds this point, and the model has preferred the face
            return False
        if len(active) > 0 and layout.agreed(releases_a_cut):
            return True
        inside, distance = self._inside
        if len(active) == len(cuts) or length_of(w - padded(inside, len(w))) <= distance:
            return False
        z = self._in_full(w)
        slack = cuts.c - cuts.apply(z[None, :])[:, 0] - layout.agreed(lambda: watched[1:] @ y)
        self._inside = w, float(np.delete(slack, active).min())
        return self._inside[1] < 0

    def _join(self, solution: _Solution) -> LongVector:
        """Add the outcome and the lowest Ritz vector, and the other ones if products are wanted."""
        basis, layout, lanczos = self._space.basis, self._space.layout, self._lanczos
        ritz, first = solution.ritz.vectors, basis.size
        count = lanczos.steps if self._restarts.wants_products else 2
        count = self._restarts.room_beside(lanczos.steps, count)
        wanted = np.column_stack((solution.w, ritz[:, 0], ritz[:, :0:-1]))[1:, :count]
        if not wanted.size:
            return lanczos.latest
        Y = np.pad(layout.agreed(lambda: np.linalg.qr(wanted)[0].T), ((0, 0), (1, 0)))  # less q₀
        if basis.project is None:  # or else the run has kept only a part of each product
            AY = layout.agreed(lambda: Y @ np.hstack((lanczos.couplings, lanczos.tridiagonal)))
            if 0 in basis.merge(lanczos.rows, self._on_all_rows(Y), AY):
                return basis.V[first, :]
        z = self._in_full(Y[0])
        basis.add(z)
        return z

    def _in_full(self, w: Vector) -> LongVector:
        z = self._space.layout.zeros()
        self._space.layout.set_combinations([z], self._on_all_rows(w[None, :]), self._lanczos.rows)
        return z

    def _on_all_rows(self, Y: Vector) -> Vector:
        """Coefficients of the vectors that have products, with zeros for the run's other rows."""
        return np.pad(Y, ((0, 0), (len(self._iterate.point.active), 1)))
