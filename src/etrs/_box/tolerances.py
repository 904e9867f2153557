"""When a point with bounds is a KKT point, and when it is optimal.

Values are those of f = x'Ax - 2a'x in the search's variables. docs/guarantee.md states the rule.
"""

import math

from .._linalg.short import EPS, length_of
from .._proof.rule import TOLERANCES
from .problem import BoundedPoint, BoundedProblem
from .products import Products

# The rounding in a sum of long vectors or of their entries, over the terms' size (empirical).
_ROUNDING = 16 * EPS
# A residual is only rounding if it is within this many times the error in computing it.
_FEW = 4


class Tolerances:
    def __init__(self, problem: BoundedProblem, products: Products) -> None:
        self._problem, self._products = problem, products

    def scale(self, point: BoundedPoint) -> float:
        """What `tol` is relative to in the residual."""
        return max(self._problem.a_norm, point.mu * point.length)

    def relative(self, point: BoundedPoint) -> float:
        """The residual as the history and the messages give it."""
        return abs(point.residual) / (self.scale(point) or self._terms(point) or 1.0)

    def target(self, point: BoundedPoint) -> float:
        """The residual that meets `tol`. With a metric, the Euclidean one must meet it too."""
        problem, tol = self._problem, self._products.tol
        target, scaling, norm = tol * self.scale(point), problem.scaling, problem.layout.norm
        if not target:  # a = 0 and μ = 0, so only rounding gives a scale
            return self.least_residual(point)
        if scaling is None or not 0 < point.residual <= target:
            return target
        scale = max(norm(problem.a / scaling), point.mu * norm(point.x / scaling))
        norm_ratio = norm(problem.residual(point) / scaling) / point.residual
        return min(target, tol * scale / norm_ratio)

    def least_residual(self, point: BoundedPoint) -> float:
        """The rounding in the search's own arithmetic, below which a residual means nothing."""
        return _ROUNDING * (self._products.norm * point.length + self._terms(point))

    def is_stationary(self, point: BoundedPoint) -> bool:
        """Whether a residual that rounding keeps above `tol` still counts as a KKT point's."""
        products, scale = self._products, self.scale(point)
        noise = products.error * point.length
        if products.operators.A.noisy and 3 * noise > products.tol * scale:
            return False
        if point.residual <= products.tol * scale:
            return True
        lost = scale <= products.operators.A.eps * self._terms(point)  # a is nothing to go by
        small = lost or point.residual <= math.sqrt(TOLERANCES * products.tol) * scale
        return small and point.residual <= _FEW * (noise + self.least_residual(point))

    def true_residual(self, point: BoundedPoint) -> float:
        """A bound on the residual that exact products would give."""
        if not (point.length or point.lam.any() or point.drift):  # then r is part of a, exactly
            return point.residual
        error = self._products.error * (point.drift + point.length)
        return point.residual + error + _ROUNDING * self._terms(point)

    def value_error(self, point: BoundedPoint) -> float:
        """A bound on the error in the computed f(x)."""
        error = self._products.error * (point.drift + point.length)
        return (error + _ROUNDING * self._terms(point)) * point.length

    def value_tol(self, *points: BoundedPoint) -> float:
        """Values that differ by no more may be equal."""
        return 2 * sum(map(self.value_error, points))

    def size(self, value: float, mu: float) -> float:
        """What `tol` is relative to in the value."""
        return max(abs(value), mu * self._problem.radius * self._problem.radius)

    def allowance(self, point: BoundedPoint) -> float:
        """How far the minimum may be below f(x), if x is to be called optimal."""
        return TOLERANCES * self._products.tol * self.size(point.value, point.mu)

    def hidden_value(self, length: float) -> float:
        """The value that one rounding of A and of a can hide in a point of this length."""
        in_a = EPS * self._problem.a_norm
        return (self._products.operators.A.eps * self._products.norm * length + in_a) * length

    def _terms(self, point: BoundedPoint) -> float:
        """The size of the terms in the residual."""
        gradient = self._problem.layout.norm(point.g)
        return self.scale(point) + gradient + length_of(point.lam)
