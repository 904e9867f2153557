"""The error model: how wrong the stored products can be, and what that means for a residual.

It starts from a worst-case guess. When that is in the way, the search replaces the stored product
along x by a fresh one, which is called residual replacement. The change measures the true error.

Three small curvatures appear, and only the first bears on a certificate:

    Rule.hidden_curvature   a slack that counts as rounding, since no product could show it
    curvature_tol           Ritz values that the search takes for zero. The proof does not.
    negligible_curvature    where a gap begins, which only chooses between the two kinds of proof
"""

import math
import sys
from typing import NamedTuple

from .._constraints.workspace import Workspace
from .._endings import Reason
from .._linalg.basis import Tracked
from .._linalg.short import EPS, Vector, length_of
from .._options import TOL_DOUBLE, TOL_SINGLE
from .rule import HIDDEN, Rule, Scales

# Rounding in the residual's terms other than Ax, as a share of their size (empirical).
DATA_ROUNDING = 16 * EPS
# Two curvatures clearly differ if they do so by this many times the error of a product.
CLEARLY = 16
# A Ritz value is within this many times the error of a product of its exact value (empirical).
_RITZ_ERROR = 1.25
# Replacements between two failed proofs, after which the error is taken as it stands.
_MOST_REPLACEMENTS = 10
# Stands in for the error of a zero operator, so that nothing is divided by zero.
_LEAST_ERROR = sys.float_info.min**0.25


class ResidualError(NamedTuple):
    """The errors in a computed residual r. A certificate uses the first three."""

    uncertainty: float  # the true residual is within this of r
    explained: float  # so much of it would vanish if A, a and the rows changed by a few eps
    hidden: float  # the part of Ax that no product can show
    in_data: float  # the rounding in r's terms other than Ax
    in_model: float  # the rounding in the model's own solution
    worst_case: float  # the uncertainty before any replacement
    final: bool  # whether a replacement can no longer lower the uncertainty
    noisy: bool  # whether the products' errors are beyond rounding


def has_no_scale(rule: Rule) -> bool:
    """Whether a = 0, and μ or the value is zero too. No residual is then small by comparison."""
    scales = rule.scales
    zero_value = abs(scales.value_per_length) <= HIDDEN * rule.rounding * scales.length
    return scales.a_norm == 0 and (scales.mu == 0 or zero_value)


def default_tol(space: Workspace) -> float:
    """The `tol` that suits the precision of A and of the metric, as far as products have shown."""
    eps = space.metric_eps if space.metric is None else space.metric.operator.eps
    return TOL_SINGLE if max(eps, space.operator.eps) > EPS else TOL_DOUBLE


class ErrorModel:
    """Bounds the errors of the stored products. It lasts as long as the basis does."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._basis, self._operator = space, space.basis, space.operator
        self._largest_ritz = 0.0  # in magnitude
        self._in_metric = 0.0  # the error in μM times a unit vector, for the latest μ
        self.replaced: Tracked | None = None  # the unit vector whose product was last replaced
        self._change = math.inf  # by how much that product changed
        self._levelled = False  # whether the change has stopped falling
        self.begin(None)

    def begin(self, tol: float | None) -> None:
        self._tol, self._replacements = tol, 0
        self.strict = False  # whether a proof has objected to a point that the worst case allowed

    @property
    def tol(self) -> float:
        return self._tol or default_tol(self._space)

    @property
    def product_error(self) -> float:
        """The worst-case error in the stored product with a unit vector of the basis."""
        return max(self._operator.error * self._basis.magnification, _LEAST_ERROR)

    @property
    def rounding(self) -> float:
        """eps·‖A‖, with ‖A‖ estimated from below."""
        operator, metric = self._operator, self._space.metric
        size = operator.norm / (1 if metric is None else metric.operator.norm)
        return max(operator.eps * max(size, self._largest_ritz), _LEAST_ERROR)

    @property
    def resolution(self) -> float:
        """The least curvature that a product can show: the rounding, or else the noise."""
        return self.product_error if self._operator.noisy else self.rounding

    @property
    def hidden_error(self) -> float:
        """An error in A that no product can show, and so may be in what a probe proves."""
        return HIDDEN * self.resolution

    def allowed_error(self, scales: Scales) -> float:
        """The error in A for which the rule has an allowance: its rounding, and not its noise.

        If a and x are both zero, so is the value, and then only the noise gives a scale.
        """
        return self.rounding if scales.a_norm or scales.length else self.resolution

    def metric_error(self, anywhere: bool) -> float:
        """The relative error in x'Mx: for any x in the basis's span, or else `anywhere`.

        An error of e in the inner products of unit vectors changes x'Mx by e·x'x, which is largest
        where M is least. The largest asymmetry in M's products measures e. The worst case would be
        about √n times larger. Rounding in float64 is left to the residual's error.
        """
        metric = self._space.metric
        if metric is None or not (metric.operator.eps > EPS or metric.operator.noisy):
            return 0.0
        magnification = max(self._basis.magnification, metric.inverse_norm if anywhere else 0.0)
        return metric.operator.asymmetry * magnification

    @property
    def curvature_tol(self) -> float:
        """The search takes Ritz values down to minus this for zero.

        Following rounding out to a distant sphere would ruin x, so at first it assumes the worst.
        Once strict, it stays within the hidden curvature, and so follows whatever a proof objects
        to.
        """
        measured = self.strict or self.replaced is not None
        error = self._operator.noise if measured else self.product_error
        return max(0.8 * self.hidden_error, _RITZ_ERROR * error)

    @property
    def exhausted(self) -> bool:
        """Whether another replacement would not lower the error."""
        return self._levelled or self._replacements >= _MOST_REPLACEMENTS

    @property
    def cause(self) -> Reason:
        """Why a solve has stalled at this error."""
        if self._in_metric > self.product_error:
            return Reason.metric_error
        return Reason.noise if self._operator.noisy else Reason.rounding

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

    def residual_error(self, y: Vector, rule: Rule, model_residual: float) -> ResidualError:
        """The errors at the point y, which leaves this residual in the model's own equations."""
        scales, length, metric = rule.scales, rule.scales.length, self._space.metric
        worst_case = self.product_error * length

        # Ax is a combination of stored products. With u the unit vector whose product is fresh, it
        # errs by at most product_error·‖y - (u'y)u‖ plus u's own error times ‖x‖.
        stale, fresh = worst_case, 0.0
        if self.replaced is not None:
            u = self.replaced.y
            stale = self.product_error * length_of(y - (y * u).sum() * u)
            fresh = self._change * length
        uncertainty = stale + fresh
        levelled = self._levelled and stale <= fresh
        final = levelled or self._replacements >= _MOST_REPLACEMENTS or not y.any()

        in_data = DATA_ROUNDING * (scales.gradient + scales.constraint_terms)
        if metric is not None:
            self._in_metric = scales.mu * metric.operator.error * self._basis.magnification
            in_data += self._in_metric * length
        in_model = 2 * min(model_residual, worst_case)  # twice, since it varies from step to step

        # A residual of e·‖x‖ vanishes if A changes by e. So the model's error and the products'
        # count as rounding, but each only up to the hidden curvature. A final uncertainty enters
        # the residual's bound three times: twice in what a step can attain, and once as itself.
        hidden = self.hidden_error * length
        explained = in_data + min(2 * model_residual, worst_case if has_no_scale(rule) else hidden)
        if final:
            explained += 3 * min(uncertainty, hidden)
        noisy = rule.rounding < self.resolution
        return ResidualError(
            uncertainty, explained, hidden, in_data, in_model, worst_case, final, noisy
        )

    def negligible_curvature(self, rule: Rule) -> float:
        """A curvature too small to tell a gap or a hard case from an easy one.

        Over the ball's diameter of two, it changes the value by tol·max(μ, |f|) at most.
        """
        scales = rule.scales
        size = max(scales.mu, min(scales.root_value**2, scales.a_norm))
        return max(rule.tol * min(size, rule.root_size * rule.root_size) / 4, self.curvature_tol)
