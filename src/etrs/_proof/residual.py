"""Evaluate a point of the model in full length: its residual, and the limits that it is held to."""

import math
from typing import NamedTuple

from .._constraints.scaled import ScaledProblem
from .._constraints.workspace import Workspace
from .._linalg.layout import LongVector
from .._linalg.short import EPS, length_of
from .._model.model import POINT_RADIUS, Point
from . import targets
from .errors import ErrorModel, ResidualError
from .rule import Certificate, Rule, Scales
from .stopping import ResidualLimits, largest_acceptable, limits


class Iterate(NamedTuple):
    """A point of the model, with all that is needed to judge it."""

    point: Point
    r: LongVector  # (A + μM)x - a + B'λ/2, in the equalities' null space
    residual: float  # its norm, as computed
    rule: Rule
    error: ResidualError
    limits: ResidualLimits
    curvature: float  # the least Ritz value of A + μM
    negligible_curvature: float

    @property
    def scales(self) -> Scales:
        return self.rule.scales

    @property
    def relative_residual(self) -> float:
        """Comparable with `tol`. With no scale to refer to, it is relative to ‖A‖."""
        return self.rule.relative(self.residual)

    @property
    def residual_bound(self) -> float:
        """The most that the true residual can be."""
        return self.residual + self.error.uncertainty

    @property
    def goal(self) -> float:
        """The computed residual at which to stop, either converged or in need of a replacement."""
        target, uncertainty = self.limits.target, self.error.uncertainty
        if 2 * uncertainty <= target:
            return target - uncertainty
        return max(target / 2, 2 * uncertainty)

    @property
    def converged(self) -> bool:
        """Whether the true residual is surely below its target, so that the search is done."""
        return self.residual <= self.limits.target - self.error.uncertainty

    @property
    def stationary(self) -> bool:
        """Whether it counts as a KKT point. A converged point fails this if its target is poor."""
        return self.residual_bound <= self.limits.acceptable

    @property
    def in_gap(self) -> bool:
        """Whether A + μM is seen to be indefinite, which at a minimiser is a duality gap."""
        return self.curvature < -self.negligible_curvature

    def certificate(self, slack: float, curvature_rounding: float) -> Certificate:
        """The record of this point's residual, and of a proof that A + μM ⪰ -slack.

        The true residual is at most `residual_bound`, of which rounding explains a part. The
        same rounding can also hide in the computed residual, so it counts once more. The computed
        value x'(Ax - 2a) errs by ‖x‖ times the errors in those terms, and exceeds the Lagrangian
        by the point's complementarity.

        Noise is not rounding, so with noisy products the rule judges every one of these errors.
        """
        length, (uncertainty, explained, hidden, *_) = self.scales.length, self.error
        beyond_rounding = max(self.residual_bound - explained, 0.0)
        in_terms = uncertainty + explained + hidden
        in_value = math.sqrt(in_terms) * math.sqrt(length)
        certificate = Certificate(
            residual=beyond_rounding,
            slack=slack,
            residual_rounding=self.residual_bound - beyond_rounding + explained,
            curvature_rounding=curvature_rounding,
            root_value_rounding=math.hypot(in_value, math.sqrt(self.point.complementarity)),
        )
        return certificate.counted_in_full() if self.error.noisy else certificate


class Forecast(NamedTuple):
    """What the proof is expected to show about λ₁, which decides how small the residual must be."""

    lowest: float  # the least Ritz value
    floor: float  # what is proven already
    share: float  # of the least Ritz value of A + μM, on which the residual's target may rely


class Evaluator:
    """Takes one solve's points to full length, at no product with A."""

    def __init__(self, space: Workspace, problem: ScaledProblem, errors: ErrorModel) -> None:
        self._space, self._problem, self._errors = space, problem, errors
        # ‖a‖ in M⁻¹'s norm, from below. The 2 is there because ‖M‖ is known only from below too.
        self._a_norm = problem.a_norm
        if space.metric is not None:
            self._a_norm /= math.sqrt(2 * space.metric.operator.norm)
        self._norm_ratio = 1.0  # the last residual's norm in M⁻¹, over its Euclidean one

    def evaluate(self, point: Point, forecast: Forecast) -> Iterate:
        space, layout = self._space, self._space.layout
        r, Mx = self.gradient(point)
        constraint_terms = length_of(point.lam) / 2
        if space.null is not None:
            constraint_terms += layout.norm(r) * space.null.rounding
            r = space.project(r)
        scales, euclidean = self._scales(point, constraint_terms), layout.norm(r)
        users_scale = self._users_scale(point, r, Mx, euclidean)
        del Mx
        iterate = self._iterate(point, r, euclidean, scales, users_scale, forecast)
        # The norm in M⁻¹ takes a solve with M, so the last ratio stands in until the end is near.
        near = 0 < euclidean <= iterate.goal * max(1.0, 1 / self._norm_ratio)
        if space.metric is not None and near:
            self._norm_ratio = space.metric.dual_norm(r, iterate.goal) / euclidean
            iterate = self._iterate(point, r, euclidean, scales, users_scale, forecast)
        return iterate

    def with_measured_norm(self, iterate: Iterate) -> Iterate:
        """The same, with its residual's norm in M⁻¹ measured and not estimated."""
        if self._space.metric is None:
            return iterate
        return iterate._replace(residual=self._space.metric.dual_norm(iterate.r, 0.0))

    def gradient(self, point: Point) -> tuple[LongVector, LongVector | None]:
        """(A + μM)x - a + B'λ/2, and Mx if the user has a metric."""
        space, problem, basis = self._space, self._problem, self._space.basis
        r = space.layout.combine(point.y, basis.AV)
        r -= problem.g
        has_metric, Mx = space.metric is not None or space.scaling is not None, None
        if point.mu or has_metric:
            Mx = space.layout.combine(point.y, basis.MV, onto=problem.M_offset)
            space.layout.add_multiple(r, point.mu, Mx)
        problem.cuts.add_to(r, point.active, point.lam / 2)
        return r, Mx if has_metric else None

    def _iterate(
        self,
        point: Point,
        r: LongVector,
        euclidean: float,
        scales: Scales,
        users_scale: float,
        forecast: Forecast,
    ) -> Iterate:
        errors, objective, eps = self._errors, self._problem.objective, self._space.operator.eps
        rule = objective.rule(errors.tol, errors.allowed_error(scales), scales, eps)
        negligible, curvature = errors.negligible_curvature(rule), forecast.lowest + point.mu
        error = errors.residual_error(point.y, rule, point.residual)
        expected = forecast.floor + point.mu
        by_rule = targets.largest_residual(targets.tightened(rule, targets.KNOWN), expected)
        # The floor will not do if it is too low, or if it needs a residual below the noise.
        too_low = expected < -max(negligible, rule.hidden_curvature)
        if too_low or (error.noisy and by_rule < error.explained + error.uncertainty):
            expected = forecast.share * curvature if forecast.share else 0.0
            by_rule = targets.largest_residual(targets.tightened(rule, targets.AIM), expected)
        if objective.residual_only:
            by_rule = math.inf
        by_tol = rule.residual_tol * scales.gradient
        if users_scale < scales.gradient:
            by_tol = min(by_tol, rule.residual_tol * users_scale * self._norm_ratio)
        definite, precision = expected > errors.product_error, eps / EPS
        held_to = limits(
            rule, error, by_tol, by_rule, largest_acceptable(rule, error, definite, precision)
        )
        residual = euclidean * self._norm_ratio
        return Iterate(point, r, residual, rule, error, held_to, curvature, negligible)

    def _users_scale(
        self, point: Point, r: LongVector, Mx: LongVector | None, euclidean: float
    ) -> float:
        """With a metric, `tol` also bounds the Euclidean residual in the user's own variables.

        That holds when the one in the solver's variables is below `tol` times this.
        """
        if Mx is None or not euclidean:
            return math.inf
        norm, scaling = self._space.layout.norm, self._space.scaling
        r_norm, Mx_norm = (norm(v if scaling is None else v / scaling) for v in (r, Mx))
        return max(self._problem.users_a_norm, point.mu * Mx_norm) * (euclidean / r_norm)

    def _scales(self, point: Point, constraint_terms: float) -> Scales:
        """x is the offset plus the point, and those two are orthogonal."""
        space, problem, feasible = self._space, self._problem, self._problem.feasible
        if space.metric is not None and problem.offset is None:
            in_basis = space.basis.watched[0]  # the model's g
            self._a_norm = max(self._a_norm, space.layout.agreed(lambda: length_of(in_basis)))
        length = math.hypot(point.length, feasible.distance)
        value_per_length = point.value_per_length * (point.length / (length or 1.0))
        value_per_length += problem.offset_value_per_length * (feasible.distance / (length or 1.0))
        diameter = max(feasible.radius, point.length, POINT_RADIUS) + point.length
        mu = max(point.mu, 0.0)
        return Scales(length, diameter, value_per_length, mu, self._a_norm, constraint_terms)
