"""Change many binding cuts at once, where a descent would factorise a face for each of them."""

import numpy as np

from .._problem.nearest import TOUCHING, nearest
from .._vectors.short import Vector, norm
from .model import Model, Rows

# The convex problem's least curvature is this share of the largest, or of the most negative.
_OF_LARGEST = 1e-6
_OF_NEGATIVE = 0.05
# Guesses at the ball's multiplier.
_GUESSES = 4


def leap(model: Model, y: Vector, mu: float) -> tuple[Vector, Rows] | None:
    """A feasible point below y and its binding cuts, from a guess at μ; or None.

    With μ fixed, and a proximal term to make it convex, the problem is one of least distance.
    """
    whole, value = model.whole, model.value(y)
    B = model.B @ whole.N
    size = max(np.abs(whole.theta).max(), norm(model.g) / model.radius, model.flat)
    for _ in range(_GUESSES):
        least = max(_OF_LARGEST * size, -_OF_NEGATIVE * whole.lowest)
        shift = max(least - whole.lowest - mu, 0.0)
        root = np.sqrt(whole.theta + mu + shift)
        centre = (whole.g + shift * (y @ whole.N)) / root**2
        step, rows, feasible = nearest(B / root, model.c - B @ centre)
        if not feasible:
            break
        z, face = whole.N @ (centre + step / root), model.face(tuple(rows))
        for point in (face.minimiser.y, z):
            excess = model.exceeded(point)
            excess[rows] = 0.0
            if (
                excess.max() <= 0
                and norm(point) <= model.radius + TOUCHING
                and model.value(point) < value
            ):
                return point, face.rows
        mu = face.minimiser.mu if not face.empty else 2 * mu + size
    return None
