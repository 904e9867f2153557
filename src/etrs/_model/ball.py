"""The diagonal trust-region subproblem: minimise Σθᵢyᵢ² - 2g'y on a ball, with θ ascending.

A stationary point is y = g/(θ + μ). Both minimisers on the sphere are roots of ‖y‖ = radius, found
in s = θ₁ + μ, which stays accurate as μ nears the pole -θ₁. The hard case needs no code of its own:
g₁ is moved off zero by a rounding error, which puts a root on each side of the pole.
"""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.short import EPS, Vector, norm

# Newton's method gains at least a factor 1.5 a step on its way from the pole, 1/eps away at most.
_NEWTON_STEPS = 200
# The share of `curvature_tol` that a zero eigenvalue is raised to. It keeps a rounding error in g
# from pulling a singular problem's minimiser out to the sphere.
_RAISED = 0.2


class Stationary(NamedTuple):
    """A stationary point of the model in the ball, with its multiplier."""

    y: Vector
    mu: float


def minimiser(theta: Vector, g: Vector, radius: float, curvature_tol: float) -> Stationary:
    """A global minimiser.

    Eigenvalues down to -curvature_tol are taken for zero, if the minimiser is then inside the ball.
    That can raise the value by about curvature_tol·radius², so a proof must pass zero.
    """
    if len(g) == 0:
        return Stationary(g, 0.0)
    if -curvature_tol < theta[0] < _RAISED * curvature_tol:
        raised = _minimiser(np.maximum(theta, _RAISED * curvature_tol), g, radius)
        if raised.mu == 0:
            return raised
    return _minimiser(theta, g, radius)


def local_minimiser(
    theta: Vector, g: Vector, radius: float, curvature_tol: float
) -> Stationary | None:
    """The ball's one minimiser that is not global, if there is one (Martínez).

    Its μ is the larger root in (max(0, -θ₂), -θ₁).
    """
    if len(g) == 0 or theta[0] >= -curvature_tol:
        return None
    g = _off_the_hard_case(theta, g, radius)
    second = theta[1] if len(g) > 1 else math.inf
    return _root(theta, g, radius, -abs(g[0]) / radius, max(theta[0], theta[0] - second))


def _minimiser(theta: Vector, g: Vector, radius: float) -> Stationary:
    g, lowest = _off_the_hard_case(theta, g, radius), theta[0]
    # The least s at which μ ≥ 0 and no entry of y exceeds the radius.
    s = max(lowest, (np.abs(g) / radius - (theta - lowest)).max())
    if s == lowest and norm(y := g / theta) <= radius:
        return Stationary(y, 0.0)
    root = _root(theta, g, radius, s, -math.inf)
    assert root is not None
    return root


def _off_the_hard_case(theta: Vector, g: Vector, radius: float) -> Vector:
    """g, with |g₁| ≥ eps·|θ₁|·radius if θ₁ ≤ 0. That changes any value by rounding alone."""
    least = EPS * max(-theta[0], EPS * abs(theta[-1]), 1e-200) * radius
    if theta[0] > 0 or abs(g[0]) >= least:
        return g
    return np.append(math.copysign(least, g[0]), g[1:])


def _root(theta: Vector, g: Vector, radius: float, s: float, stop: float) -> Stationary | None:
    """Newton's method on 1/‖y‖ from a point outside the ball, away from the pole s = 0.

    That function is concave between poles, so the steps never pass the nearest root. There is none
    if they pass `stop`, or a point where ‖y‖ is least.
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
        decline = float(y.dot(y * (s / shifted)))  # -s/2 times the derivative of ‖y‖²
        if decline <= 0:
            return None
        s *= 1 + (math.sqrt(square) - 1) * square / decline
    return Stationary(y * (radius / math.sqrt(square)), max(0.0, float(s - theta[0])))
