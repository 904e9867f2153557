"""The Lagrangian dual of a model with one cut, when strong duality fails."""

import sys

import numpy as np

from .model import Model, Point


def dual_solution(model: Model) -> tuple[float, list[Point]]:
    """The dual's value, and two points whose residuals bound its error.

    The maximiser has μ = -θ₁, and the λ that makes g - λb/2 orthogonal to the lowest eigenvector.
    The Lagrangian is then least all along a line in that direction, and the points lie on it.
    """
    (theta, Q), lowest, radius = model.spectrum, model.lowest, model.radius
    g, b = model.g @ Q, model.B[0] @ Q
    lam = float(2 * g[0] / b[0]) if g[0] * b[0] > 0 else 0.0
    g -= (lam / 2) * b
    z = g[1:] / np.maximum(theta[1:] - lowest, max(model.curvature_tol, sys.float_info.min))
    value = float(lowest * radius**2 - g[1:] @ z - lam * model.c[0] - 2 * abs(g[0]) * radius)
    ends = [Q[:, 1:] @ z + side * Q[:, 0] for side in (radius, -radius)]
    return value, [model.point(y, -lowest, (0,), np.array([lam])) for y in ends]
