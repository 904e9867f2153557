"""The certificate, the loss that it bounds, and the rule for `optimal`. All are pure functions.

With a metric, every size is in its norms. Let x be feasible, with multipliers μ ≥ 0 and λ ≥ 0 that
are complementary to their constraints, and let r be its residual. The Lagrangian equals f at x and
is at most f on the feasible set, so for any feasible x + d

    f(x + d) ≥ f(x) + 2r'd + d'(A + μI)d.

If ‖r‖ ≤ ρ and A + μI ⪰ -τ, then f(x + d) is below f(x) by at most 2ρ‖d‖ + τ‖d‖². That is the loss.
In a duality gap and under bounds, other arguments reach the same bound plus a margin.

A result is `optimal` when three things hold: the point is a KKT point (`stopping.py`, or under
bounds `_box/tolerances.py`), one of its certificates meets the rule here, and x passes the last
check of its constraints (`verify.py`). If the rule is met only by its allowance for rounding,
`_input/rescaling.py` has had a second look.

The rule is relative to max(|f|, μR²), or to what `objective.py` puts in its place. Moving the
radius R by a share e moves the minimum by 2μR²e, so no value is better defined than that. With a
very large radius, x is so short beside it that f could underflow. So values appear here as their
square roots.
"""

import math
from typing import NamedTuple

# The rule allows a loss of this many times tol·max(|f|, μR²), or else the rounding allowance of
# this many times eps·‖A‖·‖x*‖², where x* is the minimiser.
TOLERANCES = 100
ROUNDINGS = 4
# A curvature below this many times eps·‖A‖ is hidden: no product can show it (empirical).
HIDDEN = 3
# In a ball this many times as wide as x is long, the guarantee allows this many times more.
_FAR = 30
_FAR_FACTOR = 4


class Scales(NamedTuple):
    """The sizes at a point x, to which every tolerance is relative."""

    length: float  # ‖x‖
    diameter: float  # no feasible point is further from x
    value_per_length: float  # f(x)/‖x‖
    mu: float
    a_norm: float
    constraint_terms: float  # the size of the constraints' terms in the residual
    radius: float = 1.0

    @property
    def gradient(self) -> float:
        """max(‖a‖, μ‖x‖), the size of the residual's other terms."""
        return max(self.a_norm, self.mu * self.length)

    @property
    def root_value(self) -> float:
        """√|f(x)|."""
        return math.sqrt(abs(self.value_per_length)) * math.sqrt(self.length)


class Certificate(NamedTuple):
    """A proof that no feasible point at a distance d from x is lower by more than the loss

        margin + 2ρ·u + τ·u²,     where u = min(d + anchor, reach).

    ρ, τ and the margin hold for a problem whose A, a and rows are within rounding of the user's,
    and the rule judges those. The three roundings bound the way back to the user's own problem.
    They are worst cases, and `lower_bound` counts them in full. That their true effect stays within
    the rounding allowance is measured by the campaigns, and is not proven.
    """

    residual: float  # ρ
    slack: float  # τ. A negative one is curvature to spare, which makes up for a larger residual.
    root_margin: float = 0.0
    residual_rounding: float = 0.0  # adds to ρ
    curvature_rounding: float = 0.0  # adds to τ
    root_value_rounding: float = 0.0  # its square adds to the loss
    anchor: float = 0.0  # the distance from x to the point at which ρ and τ were proven
    reach: float = math.inf  # no feasible point is further from that point

    @classmethod
    def of_distance_to_bound(cls, root: float) -> "Certificate":
        """For a value that is root² above a proven lower bound. It needs no residual or slack."""
        return cls(residual=0.0, slack=0.0, root_margin=root)

    def moved(self, distance: float, rise: float, diameter: float) -> "Certificate":
        """The same proof, for a point this far from x whose value is higher by `rise`.

        `diameter` is x's. The bound on every feasible value stays, by the triangle inequality.
        """
        return self.with_margin(math.sqrt(max(rise, 0.0)))._replace(
            anchor=self.anchor + distance,
            reach=min(self.reach, self.anchor + diameter),
        )

    def with_value_rounding(self, root: float) -> "Certificate":
        """The same proof, for a value whose error is larger by root²."""
        return self._replace(root_value_rounding=math.hypot(self.root_value_rounding, root))

    def with_margin(self, root: float) -> "Certificate":
        """The same proof, with a loss that is larger by root²."""
        return self._replace(root_margin=math.hypot(self.root_margin, root))

    def without_rounding(self) -> "Certificate":
        """The proof for the problem within rounding of the user's, which the rule judges."""
        return self._replace(residual_rounding=0.0, curvature_rounding=0.0, root_value_rounding=0.0)

    def counted_in_full(self) -> "Certificate":
        """The same bound, none of which is put down to rounding."""
        return Certificate(
            residual=self.residual + self.residual_rounding,
            slack=self.slack + self.curvature_rounding,
            root_margin=math.hypot(self.root_margin, self.root_value_rounding),
            anchor=self.anchor,
            reach=self.reach,
        )

    def scaled(self, length: float, curvature: float) -> "Certificate":
        """For a problem whose lengths and curvatures are larger by these factors."""
        gradient, root = curvature * length, math.sqrt(curvature) * length
        factors = (gradient, curvature, root, gradient, curvature, root, length, length)
        return Certificate(*(size * factor for size, factor in zip(self, factors, strict=True)))


def root_loss(certificate: Certificate, scales: Scales, distance: float | None = None) -> float:
    """The root of the most by which a feasible point within this distance of x is lower."""
    residual = certificate.residual + certificate.residual_rounding
    slack = certificate.slack + certificate.curvature_rounding
    d = scales.diameter if distance is None else distance
    u = min(d + certificate.anchor, certificate.reach)
    if slack * u < -residual:  # 2ρu + τu² has passed its maximum, which is ρ²/|τ|
        by_distance = residual / math.sqrt(-slack)
    else:
        by_distance = math.sqrt(u) * math.sqrt(2 * residual + slack * u)
    return math.hypot(by_distance, certificate.root_margin, certificate.root_value_rounding)


class Rule(NamedTuple):
    """The rule for `optimal`, at one point. `Objective.rule` makes it."""

    tol: float
    rounding: float  # eps·‖A‖
    scales: Scales
    root_size: float  # the root of the value that `tol` is relative to
    residual_tol: float  # the share of `scales.gradient` that `tol` allows the residual
    may_be_far: bool = True  # whether the larger allowance of a far wider ball may apply

    @property
    def is_far(self) -> bool:
        """Whether the sphere is so far beyond x that the larger allowance applies."""
        return self.may_be_far and _FAR * self.scales.length <= self.scales.radius

    @property
    def hidden_curvature(self) -> float:
        """A slack this small is rounding too: a change of A by this much would remove it."""
        return HIDDEN * self.rounding * (_FAR_FACTOR if self.is_far else 1)

    @property
    def root_tolerated(self) -> float:
        """The root of the loss that `tol` alone allows."""
        return math.sqrt(TOLERANCES * self.tol) * self.root_size

    def relative(self, residual: float) -> float:
        """A residual, scaled so that it compares with `tol`. With no scale, it stays as it is."""
        return residual / (self.scales.gradient or 1.0) * (self.tol / self.residual_tol)

    def allowance(self) -> tuple[float, float]:
        """The root of the loss that is allowed wherever x* is, and the distance to check it to.

        ‖x‖ stands in for a shorter ‖x*‖. A minimiser at a distance d has ‖x*‖ ≥ d - ‖x‖. So from
        the distance returned on, the allowance for rounding is the larger one, and it grows at
        least as fast as any loss does. So far out it can exceed |f| itself: a curvature below the
        rounding could make such a point lower, and no product would show it.
        """
        scales, per_length = self.scales, math.sqrt(ROUNDINGS * self.rounding)
        root = max(self.root_tolerated, per_length * scales.length)
        beyond = root / per_length if per_length else math.inf
        return root, min(scales.diameter, scales.length + beyond)

    def is_met(self, certificate: Certificate) -> bool:
        """Whether the loss is allowed, once the rounding and any hidden slack are left out."""
        judged = certificate.without_rounding()
        if 0 < judged.slack <= self.hidden_curvature:
            judged = judged._replace(slack=0.0)
        root, distance = self.allowance()
        if distance == 0:  # x = 0 and no loss is allowed, so x* must not be elsewhere
            return judged.residual == judged.root_margin == 0 and judged.slack <= 0
        return root_loss(judged, self.scales, distance) <= root


class Assessment(NamedTuple):
    """The rule at one point, and that point's certificates, in the units of the method."""

    rule: Rule
    certificates: tuple[Certificate, ...]
    length_unit: float
    curvature_unit: float

    @property
    def root_unit(self) -> float:
        """The root of the unit of values."""
        return self.length_unit * math.sqrt(self.curvature_unit)

    def widened(self, factor: float) -> "Assessment":
        """The same in a ball that is this many times as large, if no certificate rests on it."""
        scales = self.rule.scales
        scales = scales._replace(diameter=factor * scales.diameter, radius=factor * scales.radius)
        return self._replace(rule=self.rule._replace(scales=scales))

    @property
    def meets_rule(self) -> bool:
        return any(map(self.rule.is_met, self.certificates))

    @property
    def loss(self) -> float:
        """How far the minimum can be below the point's value, in the user's units."""
        roots = (root_loss(certificate, self.rule.scales) for certificate in self.certificates)
        root = min(roots, default=math.inf) * self.root_unit
        return root * root

    @property
    def allowed_loss(self) -> float:
        """The loss that the rule allows near the point, for `tol` or for rounding."""
        root = self.rule.allowance()[0] * self.root_unit
        return root * root

    @property
    def tolerated_loss(self) -> float:
        """The loss that `tol` alone allows, in the user's units."""
        root = self.rule.root_tolerated * self.root_unit
        return root * root
