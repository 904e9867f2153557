"""The errors at a point under bounds, and when it counts as a KKT point.

Values are those of f = x'Ax - 2a'x in the search's variables.
"""

import math

from .._linalg.short import EPS, length_of
from .._proof.errors import DATA_ROUNDING
from .._proof.rule import HIDDEN, TOLERANCES, Rule, Scales
from .problem import BoundedPoint, BoundedProblem
from .products import Products

# A residual is only rounding if it is within this many times the error in computing it.
_FEW = 4
# The share of the allowed loss that a proof leaves to x's residual.
_RESIDUAL_SHARE = 0.1


class Tolerances:
    """Measures the points of one problem against the goal, and against the errors in products."""

    def __init__(self, problem: BoundedProblem, products: Products) -> None:
        self._problem, self._products = problem, products
        objective = products.goal.objective._replace(free_share=problem.free_share)
        self._objective = objective.in_units(problem.unit, 1.0)

    def rule(self, point: BoundedPoint, diameter: float = math.inf) -> Rule:
        """The core's rule at this point. No feasible point is further from it than `diameter`."""
        problem, products, length = self._problem, self._products, point.ball_length
        per_length, terms = point.value / (length or 1.0), length_of(point.lam)
        scales = Scales(
            length, diameter, per_length, point.mu, problem.a_norm, terms, problem.radius
        )
        return self._objective.rule(products.tol, products.A.eps * products.norm, scales)

    def scale(self, point: BoundedPoint) -> float:
        """What `tol` is relative to in the residual. Entries that press on bounds do not count."""
        rule = self.rule(point)
        return rule.scales.gradient * (rule.residual_tol / rule.tol)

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
        scale = max(
            problem.free_share * norm(problem.a / scaling),
            point.mu * norm(problem.weigh(point.x) / scaling),
        )
        norm_ratio = norm(problem.residual(point) / scaling) / point.residual
        return min(target, tol * scale / norm_ratio)

    def least_residual(self, point: BoundedPoint) -> float:
        """The rounding in the search's own arithmetic, below which a residual means nothing."""
        return DATA_ROUNDING * (self._products.norm * point.length + self._terms(point))

    def is_stationary(self, point: BoundedPoint) -> bool:
        """Whether the point counts as a KKT point, as in `_proof/stopping.py`.

        It does if its residual meets `tol`, unless noise hides that. A larger residual must be only
        rounding, and below √(100·tol) of the gradient, unless that gradient is itself lost in the
        rounding of the multipliers' terms.
        """
        products, scale = self._products, self.scale(point)
        noise = products.error * point.length
        if products.A.noisy and 3 * noise > products.tol * scale:
            return False
        if point.residual <= products.tol * scale:
            return True
        gradient = self._gradient(point)
        lost = gradient <= products.A.eps * self._terms(point)  # a is nothing to go by
        small = lost or point.residual <= math.sqrt(TOLERANCES * products.tol) * gradient
        return small and point.residual <= _FEW * (noise + self.least_residual(point))

    def true_residual(self, point: BoundedPoint) -> float:
        """A bound on the residual that exact products would give."""
        if not (point.length or point.lam.any() or point.drift):  # then r is part of a, exactly
            return point.residual
        return point.residual + self._residual_error(point)

    def value_error(self, point: BoundedPoint) -> float:
        """A bound on the error in the computed f(x), and in the ball's term μx'Mx."""
        return self._residual_error(point) * point.length

    def value_tol(self, *points: BoundedPoint) -> float:
        """Values that differ by no more may be equal."""
        return 2 * sum(map(self.value_error, points))

    def is_lower(self, point: BoundedPoint, other: BoundedPoint) -> bool:
        """Whether the point's value is below the other's by more than their errors."""
        return point.value < other.value - self.value_tol(other, point)

    def allowance(self, point: BoundedPoint) -> float:
        """The loss that `tol` allows."""
        root = self.rule(point).root_tolerated
        return root * root

    def affordable_residual(self, point: BoundedPoint) -> float:
        """The residual that takes only a small share of that loss, in a convex problem."""
        diameter = self._problem.diameter(point.x)
        return _RESIDUAL_SHARE * self.allowance(point) / 2 / diameter if diameter else math.inf

    def hidden_value(self, length: float) -> float:
        """The value that one rounding of A and of a can hide in a point of this length."""
        in_a = EPS * self._problem.a_norm
        return (self._products.A.eps * self._products.norm * length + in_a) * length

    def hidden_residual(self, point: BoundedPoint) -> float:
        """The residual that would vanish if A, a and the rows changed by their rounding."""
        in_A = HIDDEN * self._products.A.eps * self._products.norm * point.length
        return in_A + DATA_ROUNDING * self._terms(point)

    def _residual_error(self, point: BoundedPoint) -> float:
        """A bound on the error in a computed residual, from A's products, M's and the sums."""
        metric = self._problem.metric
        in_A = self._products.error * (point.drift + point.length)
        in_M = 0.0 if metric is None else point.mu * metric.operator.error * point.length
        return in_A + in_M + DATA_ROUNDING * self._terms(point)

    def _gradient(self, point: BoundedPoint) -> float:
        return max(self._problem.a_norm, point.mu * point.ball_length)

    def _terms(self, point: BoundedPoint) -> float:
        """The size of the terms in the residual."""
        return self._gradient(point) + self._problem.layout.norm(point.g) + length_of(point.lam)
