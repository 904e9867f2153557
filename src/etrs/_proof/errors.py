"""The error model: how wrong the stored products can be, and what that means for a residual.

It starts from a worst-case guess. When that is in the way, the search replaces the stored product
along x by a fresh one, which is called residual replacement. The change measures the true error.
"""

import math
import sys
from typing import NamedTuple

from .._krylov.basis import Tracked
from .._options import TOL_DOUBLE, TOL_SINGLE
from .._problem.workspace import Workspace
from .._vectors.short import EPS, Vector, length_of
from .rule import HIDDEN, TOLERANCES, Rule, Scales

# Rounding in the residual's terms other than Ax, as a share of their size (empirical).
DATA_ROUNDING = 16 * EPS
# A Ritz value is within this many times the error of a product of its exact value (empirical).
_RITZ_ERROR = 1.25
# Replacements between two failed proofs, after which the error is taken as it stands.
_MOST_REPLACEMENTS = 10
# Stands in for the error of a zero operator, so that nothing is divided by zero.
_LEAST_ERROR = sys.float_info.min**0.25

_BEYOND_THE_ARITHMETIC = (
    "A's spectrum is beyond the arithmetic, so rounding in its products hides the minimum. If "
    "penalty rows make A's norm so large, remove them or pass them as equalities. Otherwise use "
    "float64, rescale the variables with a metric, or pass a looser tol"
)
_TOO_NOISY = (
    "the products are too noisy for this tol. Pass a looser tol or a more accurate operator"
)


class Limits(NamedTuple):
    """What a point's true residual is held to."""

    target: float  # the search goes on until it is surely below this
    acceptable: float  # above this, the point does not count as a KKT point
    uncertainty: float  # by how much it may differ from the computed residual
    rounding: float  # the part of it that rounding in A and the data explains


class ErrorModel:
    """It lasts as long as the basis, and `begin` starts each solve."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._basis, self._operator = space, space.basis, space.operator
        self._largest_ritz = 0.0  # in magnitude
        self.replaced: Tracked | None = None  # the unit vector whose product was last replaced
        self._change = math.inf  # by how much that product changed
        self._levelled = False  # whether the change has stopped falling
        self.begin(None)

    def begin(self, tol: float | None) -> None:
        self._tol, self._replacements = tol, 0
        self.strict = False  # whether a proof has refuted the worst-case guess as an explanation

    @property
    def tol(self) -> float:
        space = self._space
        eps = space.metric_eps if space.metric is None else space.metric.operator.eps
        return self._tol or (TOL_SINGLE if max(eps, self._operator.eps) > EPS else TOL_DOUBLE)

    @property
    def product_error(self) -> float:
        """The worst-case error in the stored product with a unit vector of the basis."""
        return max(self._operator.error * self._basis.magnification, _LEAST_ERROR)

    @property
    def rounding(self) -> float:
        """eps·‖A‖, with ‖A‖ estimated from below; or the noise, if the operator is noisy."""
        operator, metric = self._operator, self._space.metric
        if operator.noisy:
            return self.product_error
        size = operator.norm / (1 if metric is None else metric.operator.norm)
        return max(operator.eps * max(size, self._largest_ritz), _LEAST_ERROR)

    @property
    def curvature_tol(self) -> float:
        """The search takes Ritz values down to minus this for zero.

        Following rounding out to a vast sphere would ruin x, so at first it assumes the worst. Once
        strict, it stays within the hidden curvature, and so follows whatever a proof objects to.
        """
        measured = self.strict or self.replaced is not None
        error = self._operator.noise if measured else self.product_error
        return max(0.8 * HIDDEN * self.rounding, _RITZ_ERROR * error)

    @property
    def exhausted(self) -> bool:
        """Whether another replacement would not lower the error."""
        return self._levelled or self._replacements >= _MOST_REPLACEMENTS

    @property
    def cause(self) -> str:
        """Why a solve has stalled at this error, and what to try."""
        return _TOO_NOISY if self._operator.noisy else _BEYOND_THE_ARITHMETIC

    def note_ritz_value(self, magnitude: float) -> None:
        self._largest_ritz = max(self._largest_ritz, magnitude)
        self._operator.norm = max(self._operator.norm, magnitude / self._basis.magnification)

    def note_replacement(self, direction: Tracked, change: float) -> None:
        """The product with this unit vector is fresh, and differs from the old by `change`."""
        change *= math.sqrt(self._basis.magnification)
        self._replacements += 1
        self.replaced, self._levelled, self._change = direction, change > self._change / 2, change

    def note_failed_proof(self) -> None:
        """The point may now move, and deserves new replacements."""
        self._replacements = 0

    def limits(
        self,
        y: Vector,
        rule: Rule,
        model_residual: float,
        wanted: float,
        needed: float,
        curvature: float,
    ) -> Limits:
        """The limits for the point y, at which A + μI is expected to have this curvature.

        `wanted` is the residual that `tol` asks for, and `needed` the one that the rule does.
        """
        scales, length = rule.scales, rule.scales.length
        worst_case, hidden = self.product_error * length, HIDDEN * rule.rounding * length

        # Ax is a combination of stored products. It errs by `stale` from y's part off the replaced
        # direction, and by `fresh` from the rest.
        stale, fresh = worst_case, 0.0
        if self.replaced is not None:
            unit = self.replaced.y
            stale = self.product_error * length_of(y - (y * unit).sum() * unit)
            fresh = self._change * length
        uncertainty = stale + fresh
        final = (self._levelled and stale <= fresh) or self._replacements >= _MOST_REPLACEMENTS

        # No product can remove the rounding in the other terms, or in the model's own solution.
        in_data = DATA_ROUNDING * (scales.gradient + scales.constraint_terms)
        if (metric := self._space.metric) is not None:
            in_data += scales.mu * length * metric.operator.error * self._basis.magnification
        attainable = in_data + 2 * min(model_residual, worst_case)
        attainable += min(uncertainty, attainable)

        # Of that, and of the products' errors, the rule excuses what a small change of A explains.
        ceiling = self._ceiling(rule, curvature, uncertainty)
        rounding = in_data + min(2 * model_residual, hidden if ceiling < math.inf else worst_case)
        if final or not length_of(y):
            attainable += 3 * uncertainty
            rounding += 3 * min(uncertainty, hidden)

        # Below the worst case, `tol` alone is no reason to go on. The rule and the ceiling are.
        wanted = max(wanted, min(3 * worst_case, ceiling / 2))
        target = max(min(wanted, needed + in_data), attainable)
        by_tol = rule.tol * scales.gradient
        too_noisy = self._operator.noisy and 3 * uncertainty > by_tol
        acceptable = -1.0 if too_noisy else min(ceiling, max(target, by_tol))
        return Limits(target, acceptable, uncertainty, rounding)

    def negligible_curvature(self, scales: Scales) -> float:
        """A curvature too small to tell a gap or a hard case from an easy one.

        Over the ball's diameter of two, it changes the value by tol·max(μ, |f|) at most.
        """
        value = min(scales.root_value**2, scales.a_norm)
        return max(self.tol * max(scales.mu, value) / 4, self.curvature_tol)

    def _ceiling(self, rule: Rule, curvature: float, uncertainty: float) -> float:
        """The largest residual that any success may have: √(100·tol) of the gradient's scale.

        It may be relative to the constraints' terms instead, if a is lost in their rounding or if
        the value needs no excuse. With a = 0, and μ or the value zero, there is no scale at all.
        """
        scales, hidden = rule.scales, HIDDEN * rule.rounding
        zero_value = abs(scales.value_per_length) <= hidden * scales.length
        if scales.a_norm == 0 and (scales.mu == 0 or zero_value):
            return math.inf
        share, terms = math.sqrt(TOLERANCES * rule.tol), scales.constraint_terms
        root_value_error = math.sqrt(hidden) * scales.diameter
        if curvature > self.product_error:  # then no distant point can be lower
            root_value_error = math.sqrt(uncertainty) * math.sqrt(scales.length)
        a_is_lost = scales.gradient <= DATA_ROUNDING * (self._operator.eps / EPS) * terms
        needs_no_excuse = root_value_error <= share * max(scales.root_value, math.sqrt(scales.mu))
        return share * max(scales.gradient, terms if a_is_lost or needs_no_excuse else 0.0)
