"""Test an autodiff Hessian for symmetry, which a wrong second derivative seldom keeps.

For u and v with independent standard normal entries, u'Hv - v'Hu has the standard deviation
‖H - H'‖, and ‖Hu‖ is about ‖H‖, both in the Frobenius norm. So two products estimate the relative
asymmetry, whatever the size. An error e in each product adds about ‖e‖ to u'Hv - v'Hu. It also
shows as a departure from linearity, which a wrong but exactly applied H does not.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

# An asymmetry is a fault once it exceeds the rounding of the product's type by this factor, and
# the measured noise too. Both estimates are random, and a false alarm would stop a training run.
_MARGIN = 100
# The solver itself accepts this much asymmetry, such as an iterative backward pass leaves.
_HARMLESS = 1e-7


class Symmetry(NamedTuple):
    """A Hessian's measured asymmetry and noise, both relative to its norm."""

    asymmetry: float
    noise: float  # the error of a product; 0 if the asymmetry was too small to ask
    is_broken: bool


def measure_symmetry(matvec: Callable[[Any], Any], u: Any, v: Any, eps: float) -> Symmetry:
    """Takes two products, and a third if they disagree by more than their rounding `eps`.

    u, v and the products are float64 tensors, of which only sums come to the host.
    """
    Hu, Hv = matvec(u), matvec(v)
    size = math.sqrt(float(Hu @ Hu + Hv @ Hv) / 2) or math.inf
    asymmetry = abs(float(u @ Hv - v @ Hu)) / size
    if not asymmetry > max(_HARMLESS, _MARGIN * eps):  # nor is a NaN, which the solver names
        return Symmetry(asymmetry, 0.0, is_broken=False)
    departure = matvec(u + v) - Hu - Hv
    noise = math.sqrt(float(departure @ departure)) / size
    return Symmetry(asymmetry, noise, is_broken=asymmetry > _MARGIN * noise)
