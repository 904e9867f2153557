"""What `tol` is relative to, when the user's objective is not quite the one that a method sees."""

import math
from typing import NamedTuple

from .._linalg.short import EPS
from .rule import TOLERANCES, Rule, Scales

# On the sphere the user's value can be zero, where the rule would ask for any accuracy. The hard
# case cannot be proven below this tol of the shifted problem, which is the solver's own rounding
# (empirical: 4·eps). In float32 the limit is this share of eps, far below the rounding allowance.
_LEAST_TOL, _LEAST_SHARE_OF_EPS = 16 * EPS, 1 / 32


class Objective(NamedTuple):
    """The user's objective is f(x) + shift·‖x‖² + root_constant², where a method minimises f.

    On the feasible set the two differ by a constant. That keeps the minimisers and every loss, but
    changes the sizes that a loss and a residual are compared with.
    """

    shift: float = 0.0  # only on the sphere, where ‖x‖ is the radius
    root_constant: float = 0.0
    is_misfit: bool = False  # whether it is ‖Gx - d‖²
    free_share: float = 1.0  # the share of ‖a‖ that does not press on a bound at the origin
    residual_only: bool = False  # whether a search may stop as soon as its residual meets `tol`
    may_be_far: bool = True  # False if the proof is for another point, which is nearer the sphere

    def in_units(self, length: float, curvature: float) -> "Objective":
        """For a problem whose lengths and curvatures are divided by these."""
        root_constant = self.root_constant / length / math.sqrt(curvature)
        return self._replace(shift=self.shift / curvature, root_constant=root_constant)

    def rule(self, tol: float, rounding: float, scales: Scales, eps: float = EPS) -> Rule:
        """The rule at a point. `rounding` is eps·‖A‖, and `eps` is that of A's arithmetic.

        A value is compared with max(|f|, |μ|R²), and a residual with max(‖a‖, |μ|‖x‖), for the
        user's own f and μ. A squared misfit is compared with the least one alone.
        """
        mu, root_value = abs(scales.mu - self.shift), self._root_value(scales)
        if self.is_misfit:  # the least one may be lower by the loss that is allowed
            root_size = root_value / math.sqrt(1 + TOLERANCES * tol)
        else:
            root_size = max(root_value, math.sqrt(mu) * scales.radius)
        gradient = max(self.free_share * scales.a_norm, mu * scales.length)
        residual_tol = tol * (gradient / scales.gradient) if scales.gradient else tol
        if self.shift:
            least = max(min(tol, _LEAST_SHARE_OF_EPS * eps), _LEAST_TOL)
            own_size = max(scales.root_value, math.sqrt(scales.mu) * scales.radius)
            root_size = max(root_size, math.sqrt(least / tol) * own_size)
            residual_tol = max(residual_tol, least)
        return Rule(tol, rounding, scales, root_size, residual_tol, self.may_be_far)

    def _root_value(self, scales: Scales) -> float:
        """The root of the user's |f|, without forming a square that could underflow."""
        own = scales.root_value
        added = math.hypot(self.root_constant, math.sqrt(self.shift) * scales.radius)
        if scales.value_per_length >= 0 or not added:
            return math.hypot(added, own)
        if self.is_misfit and own > added:  # only rounding makes a squared misfit negative
            return 0.0
        return math.sqrt(abs(added - own)) * math.sqrt(added + own)
