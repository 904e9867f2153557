"""Test an autodiff Hessian for symmetry, which a wrong second derivative seldom keeps.

For u and v with independent standard normal entries, u'Hv - v'Hu has the standard deviation
‖H - H'‖, and ‖Hu‖ is about ‖H‖, both in the Frobenius norm. So two products estimate the relative
asymmetry, whatever the size. An error e in each product adds about ‖e‖ to u'Hv - v'Hu. It also
shows as a departure from linearity, which a wrong but exactly applied H does not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# An asymmetry is a fault once it exceeds the rounding of the product's type by this factor, and
# the measured noise too. Both estimates are random, and a false alarm would stop a training run.
_MARGIN = 100
# The solver itself accepts this much asymmetry, such as an iterative backward pass leaves.
_HARMLESS = 1e-7


class Symmetry(NamedTuple):
    """Both figures are relative to the Hessian's norm."""

    asymmetry: float
    noise: float  # the error of a product; 0 if the asymmetry was too small to ask
    is_broken: bool


def measure_symmetry(matvec: Callable[[NDArray[Any]], NDArray[Any]], n: int) -> Symmetry:
    """Takes two products, and a third if they disagree by more than rounding."""
    u, v = np.random.default_rng(0).standard_normal((2, n))
    Hu, Hv = matvec(u), matvec(v)
    limit = max(_HARMLESS, _MARGIN * float(np.finfo(Hu.dtype).eps))
    with np.errstate(all="ignore"):  # a zero or a NaN is no asymmetry; the solver names a NaN
        size = np.linalg.norm(np.concatenate([Hu, Hv], dtype=np.float64)) / np.sqrt(2)
        asymmetry = float(abs(u @ Hv - v @ Hu) / size)
        if not asymmetry > limit:
            return Symmetry(asymmetry, 0.0, is_broken=False)
        departure = matvec(u + v).astype(np.float64) - Hu - Hv
        noise = float(np.linalg.norm(departure) / size)
    return Symmetry(asymmetry, noise, is_broken=asymmetry > _MARGIN * noise)
