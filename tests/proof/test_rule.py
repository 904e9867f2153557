"""The certificate's loss and the rule, by brute force over the distance, and the targets."""

import numpy as np
import pytest

from etrs._proof import targets
from etrs._proof.objective import Objective
from etrs._proof.rule import Certificate, Scales, root_loss

SHARES = np.r_[0, np.geomspace(1e-24, 1, 6000)]


def random_rules(count):
    rng = np.random.default_rng(0)

    def size(low, high):
        return 10 ** rng.uniform(low, high)

    for _ in range(count):
        length = min(size(-9, 3), 1.0)
        value, mu = length * size(-16, 0), size(-16, 0) * (length == 1)
        scales = Scales(length, 1 + length, -value, mu, value, 0.0)
        yield Objective().rule(size(-12, -3), size(-17, -7), scales), size, rng.choice([-1, 1])


def loss(d, residual, slack, root_margin=0.0):
    return 2 * residual * d + slack * d**2 + root_margin**2


def overshoot(rule, residual, slack, margin=0.0):
    """The most that the loss is of what is allowed, wherever the minimiser may be."""
    scales, d = rule.scales, SHARES * rule.scales.diameter
    value = max(-scales.value_per_length * scales.length, scales.mu)
    length = np.maximum(d - scales.length, scales.length)
    allowed = np.maximum(100 * rule.tol * value, 4 * rule.rounding * length**2)
    if 0 < slack <= rule.rounding * (12 if scales.length <= 1 / 30 else 3):
        slack = 0.0
    return (loss(d, residual, slack, margin) / allowed).max()


def test_the_loss_is_the_largest_over_the_distance_and_counts_every_allowance():
    for rule, size, sign in random_rules(300):
        scales, (rho, more_rho, tau, more_tau) = rule.scales, (size(-9, -5) for _ in range(4))
        margin, root = size(-5, 0) * rule.scales.root_value, size(-7, -2)
        certificate = Certificate(rho, sign * tau, margin, more_rho, more_tau, root)
        losses = loss(SHARES * scales.diameter, rho + more_rho, sign * tau + more_tau, margin)
        assert root_loss(certificate, scales) ** 2 == pytest.approx(losses.max() + root**2, 1e-3, 0)


def test_the_loss_of_a_very_short_point_does_not_underflow():
    scales = Scales(1e-200, 1.0, -1e-200, 0.0, 1e-200, 0.0)
    assert root_loss(Certificate(1e-208, -1.0), scales) == pytest.approx(1e-208, abs=0)


def test_the_rule_is_met_when_the_loss_is_allowed_at_every_distance_and_only_then():
    met = 0
    for rule, size, sign in random_rules(2000):
        residual = rule.scales.a_norm * size(-12, -2)
        root_margin = (rule.tol * size(-2, 2.5)) ** 0.5 * rule.scales.root_value
        claims = residual, sign * rule.rounding * size(-1, 5), root_margin
        if rule.is_met(Certificate(*claims)):
            met += 1
            assert overshoot(rule, *claims) <= 1 + 1e-9
        else:
            assert overshoot(rule, *claims) > 0.97
    assert 500 < met < 1500


def test_at_the_origin_where_no_loss_is_allowed_only_a_hidden_slack_meets_the_rule():
    rule = Objective().rule(1e-8, 1e-16, Scales(0.0, 1.0, 0.0, 0.0, 0.0, 0.0))
    assert rule.is_met(Certificate(0.0, 1e-16))
    assert not rule.is_met(Certificate(0.0, 1e-13))
    assert not rule.is_met(Certificate(1e-30, 0.0))


def test_the_largest_residual_meets_the_rule_with_little_to_spare():
    for rule, size, sign in random_rules(300):
        curvature = size(-16, 0) * (sign > 0)
        residual = targets.largest_residual(rule, curvature)
        assert rule.is_met(Certificate(residual, -curvature))
        assert not rule.is_met(Certificate(1.3 * residual, -curvature))


def test_the_largest_slack_uses_up_the_allowed_loss():
    for rule, size, _ in random_rules(300):
        root, distance = rule.allowance()
        residual = root**2 / distance * size(-3, 3)
        slack = targets.largest_slack(root, distance, residual)
        assert loss(SHARES * distance, residual, slack).max() == pytest.approx(root**2, 1e-3, 0)


def test_a_residual_on_target_and_the_chosen_slack_meet_the_rule():
    for rule, size, sign in random_rules(1000):
        curvature, aim = size(-16, 0) * (sign > 0), targets.tightened(rule, targets.AIM)
        residual = targets.largest_residual(aim, targets.SPARE_SHARE * curvature) * size(-2, 0)
        slack = targets.choose_slack(rule, residual, 32 * rule.rounding, curvature, size(-16, -6))
        assert rule.is_met(Certificate(residual, slack))
