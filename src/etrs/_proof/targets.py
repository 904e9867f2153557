"""How small to make the residual, and which slack to probe at, so that the rule will be met.

These choices decide what a solve costs. A bad one cannot make an answer wrong, since `rule.py`
judges the certificate afterwards. The symbols are those of that file.
"""

import math

from .rule import HIDDEN, ROUNDINGS, Rule

# Shares of the rule's tolerance: what a solve aims at, what it takes from a floor under λ₁ that it
# already has, and what it takes rather than probe near rounding.
AIM, KNOWN, _LAST_RESORT = 0.1, 0.2, 0.9
# A slack below this many times the error of a product is near rounding (empirical).
_NEAR_ROUNDING = 16
# A probe is asked for this share of the model's curvature at most, so that it is hardly longer.
SPARE_SHARE = 1 / 8


def tightened(rule: Rule, share: float, rounding_share: float = HIDDEN / ROUNDINGS) -> Rule:
    """The rule with this share of its tolerance, and this share of its allowance for rounding."""
    return rule._replace(tol=share * rule.tol, rounding=rounding_share * rule.rounding)


def largest_residual(rule: Rule, curvature: float) -> float:
    """A ρ, with a fifth to spare, for which 2ρd - curvature·d² meets the rule at every d.

    For an allowed loss L, that needs 2ρ ≤ L/d + curvature·d, which is least at d² = L/curvature.
    """
    root, d = rule.allowance()
    if curvature > 0:
        d = min(d, root / math.sqrt(curvature))
    return 0.8 * (root * (root / d) + max(curvature, 0.0) * d) / 2 if d else 0.0


def largest_slack(root: float, distance: float, residual: float) -> float:
    """The largest τ with 2ρd + τd² ≤ root² for every d up to this distance.

    That needs τ ≤ root²/d² - 2ρ/d, which is least at d = root²/ρ.
    """
    d = min(distance, root * (root / residual)) if residual > 0 else distance
    if d == 0:
        return -math.inf if residual > 0 else 0.0
    return (root / d) * (root / d) - 2 * residual / d


def choose_slack(
    rule: Rule, residual: float, error: float, expected: float, negligible: float
) -> float:
    """The τ to probe at. `error` is a product's, and A + μI has the `expected` curvature.

    A larger τ gives a shorter probe. But it stays below the `negligible` curvature if it can, so
    that the same probe tells whether there is a duality gap.
    """
    aim = tightened(rule, AIM)
    root, distance = aim.allowance()
    # Where only rounding would allow a slack, curvature to spare gives a far better lower bound.
    by_tol = largest_slack(root, rule.scales.diameter, residual)
    spare = max(-by_tol, error)
    if by_tol < HIDDEN * rule.rounding and spare <= 2 * SPARE_SHARE * expected:
        return -spare
    # A probe near rounding is slow, so there it gets nearly all that the rule allows.
    slack = largest_slack(root, distance, residual)
    if slack < _NEAR_ROUNDING * error:
        slack = largest_slack(*tightened(rule, _LAST_RESORT).allowance(), residual)
    if slack < 0:  # the residual is so large that only curvature to spare can make up for it
        return slack
    # The hidden curvature is always allowed.
    return max(min(slack, max(negligible, _NEAR_ROUNDING * error)), rule.hidden_curvature)
