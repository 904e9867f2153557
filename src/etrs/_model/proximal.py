"""Change many active cuts at once, where a descent would factorise a face for each of them."""

import numpy as np

from .._constraints.nearest import SPHERE_TOL, nearest
from .._linalg.short import Vector, norm
from .model import CutSet, Model

# The convex problem's least curvature is this share of the largest, or of the most negative.
_OF_LARGEST = 1e-6
_OF_NEGATIVE = 0.05
# Guesses at the ball's multiplier.
_GUESSES = 4


def proximal_step(model: Model, y: Vector, mu: float) -> tuple[Vector, CutSet] | None:
    """A feasible point below y and its active cuts, from a guess at μ; or None.

    With μ fixed, and a term shift·‖z - y‖² to make it convex, the Lagrangian is a squared distance
    in scaled variables. `nearest` minimises that over all the cuts, by updating one factorisation.
    """
    free, value = model.free, model.value(y)
    B = model.B @ free.N
    size = max(np.abs(free.theta).max(), norm(model.g) / model.radius, model.curvature_tol)
    least = max(_OF_LARGEST * size, -_OF_NEGATIVE * free.lowest)
    for _ in range(_GUESSES if least > 0 else 0):
        shift = max(least - free.lowest - mu, 0.0)
        scaling = np.sqrt(free.theta + mu + shift)
        centre = (free.g + shift * (y @ free.N)) / scaling**2
        step, active, feasible = nearest(B / scaling, model.c - B @ centre)
        if not feasible:
            break
        face = model.face(tuple(active))
        for z in (face.minimiser.y, free.N @ (centre + step / scaling)):
            inside = norm(z) <= model.radius + SPHERE_TOL and model.meets(z, face.active)
            if inside and model.value(z) < value:
                return z, face.active
        mu = face.minimiser.mu if not face.empty else 2 * mu + size
    return None
