"""Maximise a concave function of one variable."""

from collections.abc import Callable

from .._linalg.short import EPS

# Enough for bisection alone to exhaust float64, as it must where the maximum is at a kink.
_STEPS = 500


def maximiser(slope: Callable[[float], float], low: float, high: float) -> float:
    """Where `slope` changes sign in [low, high], or the better end.

    Comparing values could place a smooth maximum only to the square root of eps.
    """
    from scipy.optimize import brentq  # slow to import, and most solves never come here

    if slope(low) <= 0 or high <= low:
        return low
    if slope(high) >= 0:
        return high
    return float(brentq(slope, low, high, xtol=EPS * (high - low), maxiter=_STEPS, disp=False))
