"""Bound the minimum from below, from the curvature that the bounds add to the Lagrangian's.

Let x have the multipliers μ, λ and w, and the residual r. For any feasible x + d, with |dᵢ| ≤ hᵢ,

    f(x + d) - f(x) ≥ 2r'd + d'(A + μI)d + 2Σ|wᵢ||dᵢ| ≥ 2r'd + d'(A + μI + D)d,

where D = diag(2|wᵢ|/hᵢ). Suppose that A + μI + max(D, τ) is semidefinite along the equalities. Then
the last term is at least -Σ max(τ - Dᵢ, 0)·dᵢ², which is small if few entries have Dᵢ < τ. A floor
θ under A's eigenvalues gives τ = -(θ + μ) for free, and a probe can prove a smaller τ.
"""

import math

import numpy as np

from .._krylov.probe import Probe
from .._vectors.layout import LongVector
from .polyhedron import pseudo_inverse
from .problem import BoundedProblem, Point
from .products import Products
from .rule import Rule

# The j-th probe on an operator errs with a chance below this over j². Beside the engine's probes,
# that keeps the total below 1e-6.
_RISK = 1e-8
# A probe gives up after this many steps. Other proofs may still succeed.
_MOST_STEPS = 2000
# Halvings of the range in which the largest affordable τ is sought.
_BISECTIONS = 12


class Curvature:
    """The bounds that hold around one point."""

    def __init__(self, problem: BoundedProblem, products: Products, point: Point) -> None:
        self._problem, self._products, self._point = problem, products, point
        self._layout, rule = problem.layout, Rule(problem, products)
        self._widths = problem.widths(point.x)
        self._pulls = 2 * self._layout.xp.abs(problem.bound_multipliers(point))  # D·h
        self.diameter = problem.diameter(point.x)
        self._residual = rule.true_residual(point)
        self._rounding = rule.value_error(point) + sum(map(abs, problem.complementarity(point)))
        self.direction: LongVector | None = None  # of negative curvature, from the last probe

    def loss(self, tau: float) -> float:
        """How far the minimum can be below f(x), if A + μI + max(D, τ) is semidefinite.

        A negative τ stands for the stronger claim that A + μI has no eigenvalue below -τ.
        """
        residual, d, xp = self._residual, self.diameter, self._layout.xp
        if tau <= 0:
            d = min(d, residual / -tau) if tau else d  # where 2‖r‖d + τd² is largest
            return (2 * residual + tau * d) * d + self._rounding
        with np.errstate(over="ignore"):
            short = xp.maximum(tau * self._widths - self._pulls, xp.zeros_like(self._widths))
            entrywise = self._layout.dot(short, self._widths)
        return 2 * residual * d + min(entrywise, tau * d * d) + self._rounding

    def affordable(self, allowance: float) -> float | None:
        """Nearly the largest τ ≥ 0 whose proof would keep the loss within the allowance."""
        spare = allowance - self._probe_error(0.0) - self.loss(0.0)
        if not spare >= 0:
            return None
        high = self._size()
        low = min(spare / 2 / self.diameter / self.diameter, high) if self.diameter else high
        for _ in range(_BISECTIONS if low > 0 else 0):
            tau = math.sqrt(low) * math.sqrt(high)
            if self.loss(tau) + self._probe_error(tau) <= allowance:
                low = tau
            else:
                high = tau
        return low

    def probe(self, tau: float) -> float:
        """The loss that a probe proves at this τ ≥ 0, or inf if it fails.

        D may be huge, so the probe runs on S(A + μI + max(D, τ))S with S² = L/(L + max(D, τ)),
        whose norm is about L = ‖A‖ + μ. A fixed variable has S = 0, and drops out.
        """
        layout, xp, products = self._layout, self._layout.xp, self._products
        operators, size, mu = products.operators, self._size(), self._point.mu
        total = size * self._widths + xp.maximum(self._pulls, tau * self._widths)
        S = xp.sqrt(size * self._widths / xp.where(total > 0, total, xp.ones_like(total)))
        del total
        along = _NullSpace(self._problem, S)

        def multiply(v: LongVector, length: float) -> LongVector:
            d = S * along.project(v)
            image = products.multiply(d)
            layout.add_multiple(image, mu - size, d)
            image = along.project(S * image) / size
            image += v
            return image

        operators.probes += 1
        risk, error = _RISK / operators.probes**2, products.error / size
        probe = Probe(multiply, layout.random(operators.rng), risk, layout, None)
        while not probe.passed:
            if probe.spoilt or probe.cg.steps == _MOST_STEPS:
                return math.inf
            if not probe.step(error):
                self.direction = S * along.project(probe.cg.p)
                return math.inf
            products.pulse()
        return self.loss(tau) + self._probe_error(tau)

    def _size(self) -> float:
        """L. If A is zero, any positive number serves."""
        return self._products.norm + self._point.mu or 1.0

    def _probe_error(self, tau: float) -> float:
        """The error of a unit product times ‖S⁻¹d‖²: the curvature that a probe can miss."""
        square = self.diameter * self.diameter
        added = self._layout.dot(self._pulls, self._widths) + tau * square
        return self._products.error * (square + added / self._size())


class _NullSpace:
    """The directions v for which S·v keeps the equalities."""

    def __init__(self, problem: BoundedProblem, S: LongVector) -> None:
        polyhedron, self._layout = problem.polyhedron, problem.layout
        equal = np.flatnonzero(polyhedron.lower == polyhedron.upper).tolist()
        self._rows = self._layout.stack(len(equal))
        for i, j in enumerate(equal):
            self._rows[i, :] = polyhedron.B[j, :] * S
        gram = self._layout.gram(self._rows, self._rows)
        self._inverse = self._layout.agreed(lambda: pseudo_inverse(gram))

    def project(self, v: LongVector) -> LongVector:
        for _ in range(2 if len(self._inverse) else 0):  # the second pass corrects the first
            weights = self._inverse @ self._layout.overlaps(self._rows, v)
            v = self._layout.combine(-weights, self._rows, onto=v)
        return v
