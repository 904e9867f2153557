"""The minimum for a diagonal A and at most one cut, in long double and in O(n) per step.

It shares no code with the solver.
"""

from typing import NamedTuple

import numpy as np
from reference import _bisect, _local_points, ball_points

LONG = np.longdouble
HAS_LONG_DOUBLE = np.finfo(LONG).eps < 1e-18


class Minimum(NamedTuple):
    value: float
    scale: float  # max(|f|, μR²), to which the value's error is relative
    length: float  # of the minimiser; of the shortest, if there are many


def value(d, a, x):
    return np.sum(x * (d * x - 2 * a))


def minimum(d, a, radius, b=None, c=None):
    """Of x'diag(d)x - 2a'x, on ‖x‖ ≤ radius and b'x ≤ c. The plane must pass through the ball."""
    order = np.argsort(d)
    d, a, radius = d[order].astype(LONG), a[order].astype(LONG), LONG(radius)
    points, found = ball_points(d, a, radius), []
    if b is not None:
        b = b[order].astype(LONG)
        points = [x for x in points if b @ x <= c]
        if not points:
            points = [x for x in _local_points(d, a, radius) if b @ x <= c]
            found.append(_on_plane(d, a, radius, b, c))
    for x in points:  # off the plane, μR² is below |f|
        found.append(Minimum(value(d, a, x), abs(value(d, a, x)), np.sqrt(x @ x)))
    return min(found)


def _on_plane(d, a, radius, b, c):
    """The dual's maximum over μ, which is the minimum even in a hard case."""
    base = max(0, -d[1])
    shifted = d + base

    def stationary(s):
        """x for μ = base + s, or None if the Lagrangian is not convex on the plane."""
        # d₁ + μ may pass through zero, so x₁ is solved for together with the plane's multiplier.
        first, weights = shifted[0] + s, 1 / (shifted[1:] + s)
        pull = weights * b[1:]
        spread, excess = pull @ b[1:], c - pull @ a[1:]
        determinant = first * spread + b[0] ** 2
        if determinant <= 0:
            return None
        half_lam = (b[0] * a[0] - first * excess) / determinant
        x1 = (a[0] * spread + b[0] * excess) / determinant
        return np.r_[x1, weights * a[1:] - half_lam * pull], half_lam

    def is_outside(s):
        point = stationary(s)
        return point is None or point[0] @ point[0] > radius**2

    size = max(np.abs(d).max(), np.sqrt(a @ a) / radius)
    least = 1e-80 * size
    s = _bisect(is_outside, least, 1e10 * size)
    x, half_lam = stationary(s)
    mu = base + s if s > 2 * least else base
    f = value(d, a, x) + mu * (x @ x - radius**2) + 2 * half_lam * (b @ x - c)
    return Minimum(f, max(abs(f), mu * radius**2), radius if mu else np.sqrt(x @ x))
