"""When to stop improving a point, and whether it then counts as a KKT point.

Nothing here enters a certificate. It decides what a solve costs, and what a success promises of the
residual.
"""

import math
from typing import NamedTuple

from .._linalg.short import EPS
from .errors import DATA_ROUNDING, ResidualError, has_no_scale
from .rule import HIDDEN, TOLERANCES, Rule

# The most rounding in a multiplier, which comes from sums over all n entries. It is largest when a
# row's entries are equal, since their errors then add up (empirical).
_MULTIPLIER_ROUNDING = 512 * EPS


class ResidualLimits(NamedTuple):
    """What a point's true residual is held to."""

    target: float  # the search goes on until it is surely below this
    acceptable: float  # above this, the point is no KKT point. It is -inf if noise rules that out.


def limits(
    rule: Rule, error: ResidualError, by_tol: float, by_rule: float, largest: float
) -> ResidualLimits:
    """`tol` and the rule ask for these two residuals. No success may have one above `largest`."""
    # `tol` alone is no reason to go near the worst-case error, where replacements would be needed.
    worst_case = 3 * error.worst_case + _MULTIPLIER_ROUNDING * rule.scales.constraint_terms
    wanted = max(by_tol, min(worst_case, largest / 2))
    wanted = min(wanted, by_rule + error.in_data)

    # No step can remove the rounding in the data and the model, and no test can see below the
    # uncertainty. Replacements lower that until it matches the rest, or until it is final.
    attainable = error.in_data + error.in_model
    attainable += min(error.uncertainty, attainable)
    if error.final:
        attainable += 3 * error.uncertainty

    target, plain = max(wanted, attainable), rule.residual_tol * rule.scales.gradient
    if error.noisy and 3 * error.uncertainty > plain:  # noise has no allowance
        return ResidualLimits(target, -math.inf)
    return ResidualLimits(target, min(largest, max(target, plain)))


def largest_acceptable(rule: Rule, error: ResidualError, definite: bool, precision: float) -> float:
    """The largest residual that any success may have: √(100·tol) of the gradient's scale.

    Large multipliers add rounding error to the residual. So it may be measured against the
    constraints' terms in two cases: when the value is accurate to `tol` anyway, and when a is
    smaller than that error. `definite` says that A + μI is expected to be so, and `precision` is
    the operator's eps over float64's.
    """
    scales, share = rule.scales, math.sqrt(TOLERANCES * rule.residual_tol)
    if has_no_scale(rule):
        return math.inf
    if definite:  # then no distant point can be lower, and only the value at x is in doubt
        root_value_error = math.sqrt(error.uncertainty) * math.sqrt(scales.length)
    else:
        root_value_error = math.sqrt(HIDDEN * rule.rounding) * scales.diameter
    value_is_accurate = root_value_error <= rule.root_tolerated
    a_is_lost = scales.gradient <= DATA_ROUNDING * precision * scales.constraint_terms
    if value_is_accurate or a_is_lost:
        return share * max(scales.gradient, scales.constraint_terms)
    return share * scales.gradient
