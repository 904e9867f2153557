"""The certificate, the loss that it bounds, and the rule for `optimal`. All are pure functions.

The ball has radius one, and with a metric every size is in its norms. Let x be feasible, with
multipliers μ ≥ 0 and λ ≥ 0 that are complementary to their constraints, and let r be its residual.
The Lagrangian equals f at x and is at most f on the feasible set, so for any feasible x + d

    f(x + d) ≥ f(x) + 2r'd + d'(A + μI)d.

If ‖r‖ ≤ ρ and A + μI ⪰ -τ, then f(x + d) is below f(x) by at most 2ρ‖d‖ + τ‖d‖². That is the loss.
In a duality gap, `rivals.py` reaches the same bound, plus a margin.

A result is `optimal` when three things hold: the point is a KKT point (`stopping.py`), its
certificate meets the rule here, and x passes the last check of its constraints (`verify.py`).

The rule is relative to max(|f|, μ). Moving the radius by a share e moves the minimum by 2μe, so no
value is better defined than that. In a vast ball x is so short that f could underflow, so values
appear here as their square roots.
"""

import math
from typing import NamedTuple

# The rule allows a loss of this many times tol·max(|f|, μ), or else of this many times
# eps·‖A‖·‖x*‖², where x* is the minimiser.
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

    @property
    def gradient(self) -> float:
        """max(‖a‖, μ‖x‖), to which the residual is relative."""
        return max(self.a_norm, self.mu * self.length)

    @property
    def root_value(self) -> float:
        """√|f(x)|."""
        return math.sqrt(abs(self.value_per_length)) * math.sqrt(self.length)


class Certificate(NamedTuple):
    """What has been proven about a point, with every allowance that the proof has used.

    The first three fields bound the loss for a problem whose A, a and rows are within rounding of
    the user's, and the rule judges those. The last three bound the way back to the user's own
    problem. That is the rule's one excuse. They are worst cases, and `lower_bound` counts them in
    full. That their true effect stays within the excuse is measured by the campaigns, and is not
    proven.
    """

    residual: float  # ρ
    slack: float  # τ. A negative one is curvature to spare, which makes up for a larger residual.
    margin_share: float = 0.0  # in a gap, the share of |f| by which a rival had to be lower
    residual_rounding: float = 0.0  # adds to ρ
    curvature_rounding: float = 0.0  # adds to τ
    root_value_rounding: float = 0.0  # its square adds to the loss


def root_loss(certificate: Certificate, scales: Scales, distance: float | None = None) -> float:
    """The root of the most by which a feasible point within this distance of x is lower."""
    residual = certificate.residual + certificate.residual_rounding
    slack = certificate.slack + certificate.curvature_rounding
    d = scales.diameter if distance is None else distance
    if slack * d < -residual:  # 2ρd + τd² has passed its maximum, which is ρ²/|τ|
        by_distance = residual / math.sqrt(-slack)
    else:
        by_distance = math.sqrt(d) * math.sqrt(2 * residual + slack * d)
    return math.hypot(
        by_distance,
        math.sqrt(certificate.margin_share) * scales.root_value,
        certificate.root_value_rounding,
    )


class Rule(NamedTuple):
    """The rule for `optimal`, at one point."""

    tol: float
    rounding: float  # eps·‖A‖
    scales: Scales

    @property
    def hidden_curvature(self) -> float:
        """A slack this small is rounding too: a change of A by this much would remove it."""
        far = _FAR * self.scales.length <= 1
        return HIDDEN * self.rounding * (_FAR_FACTOR if far else 1)

    def allowance(self) -> tuple[float, float]:
        """The root of the loss that is allowed wherever x* is, and the distance to check it to.

        ‖x‖ stands in for a shorter ‖x*‖. A minimiser at a distance d has ‖x*‖ ≥ d - ‖x‖. So from
        the distance returned on, the allowance for rounding is the larger one, and it grows at
        least as fast as any loss does.
        """
        scales, per_length = self.scales, math.sqrt(ROUNDINGS * self.rounding)
        relative = math.sqrt(TOLERANCES * self.tol) * max(scales.root_value, math.sqrt(scales.mu))
        root = max(relative, per_length * scales.length)
        return root, min(scales.diameter, scales.length + root / per_length)

    def is_met(self, certificate: Certificate) -> bool:
        """Whether the loss is allowed, with the rounding and any hidden slack excused."""
        residual, slack, share = certificate[:3]
        if 0 < slack <= self.hidden_curvature:
            slack = 0.0
        root, distance = self.allowance()
        if distance == 0:  # x = 0 and no loss is allowed, so x* must not be elsewhere
            return residual == 0 and slack <= 0
        return root_loss(Certificate(residual, slack, share), self.scales, distance) <= root
