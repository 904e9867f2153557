"""The diagonal trust-region subproblem: minimise Σθᵢyᵢ² - 2g'y on a ball, with θ ascending.

A stationary point is y = g/(θ + μ). Both minimisers on the sphere are roots of ‖y‖ = radius, found
in s = θ₁ + μ, which stays accurate as μ nears the pole -θ₁. The hard case needs no code of its own:
g₁ is moved off zero by a rounding error, which puts a root on each side.
"""

import math
from typing import NamedTuple

import numpy as np

from .._vectors.short import EPS, Vector, norm

# Newton's method gains at least a factor 1.5 a step on its way from the pole, 1/eps away at most.
_NEWTON_STEPS = 200
# The share of `flat` that a zero eigenvalue is raised to. It keeps a rounding error in g from
# pulling a singular problem's minimiser out to the sphere.
_LIFT = 0.2


class Stationary(NamedTuple):
    y: Vector
    mu: float


def minimiser(theta: Vector, g: Vector, radius: float, flat: float) -> Stationary:
    """A global minimiser. Eigenvalues down to -flat are rounding, not negative curvature."""
    if len(g) == 0:
        return Stationary(g, 0.0)
    if not -flat < theta[0] < _LIFT * flat:
        return _minimiser(theta, g, radius)
    lifted = _minimiser(np.maximum(theta, _LIFT * flat), g, radius)
    return _minimiser(theta, g, radius) if lifted.mu > 0 else lifted


def local_minimiser(theta: Vector, g: Vector, radius: float, flat: float) -> Stationary | None:
    """The ball's one minimiser that is not global, if there is one.

    Its μ is the larger root in (max(0, -θ₂), -θ₁).
    """
    if len(g) == 0 or theta[0] > -flat:
        return None
    g = _nudged(theta, g, radius)
    second = theta[1] if len(g) > 1 else math.inf
    return _root(theta, g, radius, -abs(g[0]) / radius, max(theta[0], theta[0] - second))


def _minimiser(theta: Vector, g: Vector, radius: float) -> Stationary:
    g, lowest = _nudged(theta, g, radius), theta[0]
    # From here on no entry of y exceeds the radius.
    s = max(lowest, (np.abs(g) / radius - (theta - lowest)).max())
    if s == lowest and norm(y := g / theta) <= radius:
        return Stationary(y, 0.0)
    root = _root(theta, g, radius, s, -math.inf)
    assert root is not None
    return root


def _nudged(theta: Vector, g: Vector, radius: float) -> Vector:
    least = EPS * max(-theta[0], EPS * abs(theta[-1]), 1e-200) * radius
    if theta[0] > 0 or abs(g[0]) >= least:
        return g
    return np.append(math.copysign(least, g[0]), g[1:])


def _root(theta: Vector, g: Vector, radius: float, s: float, stop: float) -> Stationary | None:
    """Newton's method on 1/‖y‖ from a point outside the ball, away from the pole s = 0.

    That function is concave between poles, so the steps never pass the nearest root.
    """
    spread, g, s = theta - theta[0], g / radius, float(s)
    for _ in range(_NEWTON_STEPS):
        if s <= stop:
            return None
        shifted = spread + s
        y = g / shifted
        square = float(y.dot(y))
        if square <= 1 + 2 * EPS:
            break
        slope = float(y.dot(y * (s / shifted)))  # times s, which keeps it near one
        if slope <= 0:
            return None
        s *= 1 + (math.sqrt(square) - 1) * square / slope
    return Stationary(y * (radius / math.sqrt(square)), max(0.0, float(s - theta[0])))
