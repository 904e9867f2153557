"""Bound the minimum from below, from the curvature that the bounds add to the Lagrangian's.

Let x have the multipliers μ, λ and w, and the residual r. For any feasible x + d, with |dᵢ| ≤ hᵢ,

    f(x + d) - f(x) ≥ 2r'd + d'(A + μI)d + 2Σ|wᵢ||dᵢ| ≥ 2r'd + d'(A + μI + D)d,

where D = diag(2|wᵢ|/hᵢ). Suppose that A + μI + max(D, τ) is semidefinite along the equalities. Then
the last term is at least -Σ max(τ - Dᵢ, 0)·dᵢ², which is small if few entries have Dᵢ < τ. A floor
θ under A's eigenvalues gives τ = -(θ + μ) for free, and a probe can prove a smaller τ.

With a metric, μI becomes μM. D, τ and the norms stay Euclidean. Only the floor is relative to M.
"""

import math

import numpy as np

from .._linalg.cg import ConjugateGradients
from .._linalg.layout import LongVector
from .._linalg.probe import Probe
from .._linalg.short import EPS
from .dual_step import pseudo_inverse
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .tolerances import Tolerances

# A probe gives up after this many steps, in all or for each unknown. Other proofs may yet succeed.
_MOST_STEPS, _STEPS_PER_UNKNOWN = 2000, 5
# The rounding in the probe's own arithmetic, beside an operator of unit norm.
_OWN_ERROR = 16 * EPS
# A proof takes this share of the allowance, so that rounding cannot push its loss over.
_SHARE = 0.99
# Halvings of the range in which the largest affordable τ is sought.
_BISECTIONS = 12


class Curvature:
    """The bounds that hold around one point."""

    def __init__(self, problem: BoundedProblem, products: Products, point: BoundedPoint) -> None:
        self._problem, self._products, self._point = problem, products, point
        self._layout, tolerances = problem.layout, Tolerances(problem, products)
        self._widths = problem.widths(point.x)
        self._pulls = 2 * self._layout.xp.abs(problem.bound_multipliers(point))  # D·h
        self.diameter = problem.diameter(point.x)
        self._residual = tolerances.true_residual(point)
        self._rounding = tolerances.value_error(point) + sum(
            map(abs, problem.complementarity(point))
        )
        self.lowest = math.inf  # A's curvature along a direction that has ended a probe

    def loss(self, tau: float) -> float:
        """How far the minimum can be below f(x), if A + μI + max(D, τ) is semidefinite.

        A negative τ stands for the stronger claim that A + μI + D has no eigenvalue below |τ|.
        """
        residual, d, xp = self._residual, self.diameter, self._layout.xp
        if tau <= 0:
            d = min(d, residual / -tau) if tau else d  # where 2‖r‖d + τd² is largest
            return (2 * residual + tau * d) * d + self._rounding
        with np.errstate(over="ignore"):
            short = xp.maximum(tau * self._widths - self._pulls, xp.zeros_like(self._widths))
            entrywise = self._layout.dot(short, self._widths)
        return 2 * residual * d + min(entrywise, tau * d * d) + self._rounding

    def loss_above(self, floor: float) -> float:
        """The loss if A - floor·M is semidefinite."""
        problem, tau = self._problem, -(floor + self._point.mu)
        if tau <= 0 or problem.metric is None:
            return self.loss(tau / problem.stretch**2)
        diameter = problem.ball_diameter(self._point)
        return self.loss(0.0) + tau * diameter * diameter

    def affordable(self, allowance: float, *, with_bounds: bool = True) -> float | None:
        """Nearly the largest τ whose proof would keep the loss within the allowance."""
        spare, residual, d = _SHARE * allowance - self._rounding, self._residual, self.diameter
        if spare < 0 or (spare == 0 and residual):
            return None
        if residual * d > spare:
            return -residual * (residual / spare)
        high = self._size()
        low = min((spare / d - 2 * residual) / d, high) if d else high
        for _ in range(_BISECTIONS if with_bounds and low > 0 else 0):
            tau = math.sqrt(low) * math.sqrt(high)
            if self.loss(tau) <= _SHARE * allowance:
                low = tau
            else:
                high = tau
        return low

    def probe(self, tau: float, *, with_bounds: bool = True) -> bool:
        """Whether a probe proves the claim for this τ. Without bounds, D is zero unless h is.

        D may be huge, so the probe runs on S(A + μI + max(D, τ))S with S² = L/(L + max(D, τ)),
        whose norm is about L = ‖A‖ + μ. A fixed variable has S = 0, and drops out. The error of a
        product is taken off the diagonal first.
        """
        layout, xp, products = self._layout, self._layout.xp, self._products
        size, widths = self._size(), self._widths
        added = max(tau, 0.0) * widths
        total = size * widths + (xp.maximum(self._pulls, added) if with_bounds else added)
        S = xp.sqrt(size * widths / xp.where(total > 0, total, xp.ones_like(total)))
        del added, total
        along, shift = _NullSpace(self._problem, S), min(tau, 0.0) - size
        mu, metric = self._point.mu, self._problem.metric

        def multiply(v: LongVector, length: float | None) -> LongVector:
            d = S * along.project(v)
            image = products.multiply(d)
            layout.add_multiple(image, shift + (mu if metric is None else 0.0), d)
            if metric is not None and mu:
                layout.add_multiple(image, mu, metric.operator(d))
            image = along.project(S * image) / size
            layout.add_multiple(image, 1 - error, v)
            return image

        in_metric = 0.0 if metric is None else mu * metric.operator.error
        error = max((products.error + in_metric) / size, _OWN_ERROR)
        risk = products.state.risks.take()
        probe = Probe(ConjugateGradients(multiply, layout.random(products.space.rng), layout), risk)
        most = min(_MOST_STEPS, _STEPS_PER_UNKNOWN * layout.n)
        while not probe.passed:
            if probe.broken_down(error) or probe.cg.steps >= most:
                return False
            if probe.step() <= error:
                self._note(S * along.project(probe.cg.p))
                return False
            products.run.note_proof_step()
        if products.error > 2 * error * size:  # A is far larger than it had seemed
            return self.probe(tau, with_bounds=with_bounds)
        return True

    def _note(self, d: LongVector) -> None:
        if length := self._problem.ball_norm(d):
            d /= length
            self.lowest = min(self.lowest, self._layout.dot(d, self._products.multiply(d)))

    def _size(self) -> float:
        """L. If A seems to be zero, any positive number serves."""
        return self._products.norm + self._point.mu or 1.0


class _NullSpace:
    """The directions v for which S·v keeps the dense equalities."""

    def __init__(self, problem: BoundedProblem, S: LongVector) -> None:
        polyhedron, self._layout = problem.polyhedron, problem.layout
        equal = np.flatnonzero((polyhedron.lower == polyhedron.upper)[polyhedron.rows.split :])
        self._rows = self._layout.stack(len(equal))
        for i, j in enumerate(equal.tolist()):
            self._rows[i, :] = polyhedron.B[j, :] * S
        gram = self._layout.gram(self._rows, self._rows)
        self._inverse = self._layout.agreed(lambda: pseudo_inverse(gram))

    def project(self, v: LongVector) -> LongVector:
        for _ in range(2 if len(self._inverse) else 0):  # the second pass corrects the first
            weights = self._inverse @ self._layout.overlaps(self._rows, v)
            v = self._layout.combine(-weights, self._rows, onto=v)
        return v
