"""Estimate what rounding has cost at the search's last point. No certificate rests on this.

An error e in the gradient moves x by (A + μM)⁻¹e, and so costs e'(A + μM)⁻¹e. The model's Ritz
pairs stand in for that inverse. The first guess at e is eps·‖A‖·x. In least squares the
residual that the search has left adds to it, since beside a small misfit that matters too. It is
taken to meet the same curvatures as x does.

Directions of clearly negative curvature are left out, since there the sphere holds x in place.
"""

import numpy as np

from .._constraints.workspace import Workspace
from .._linalg.short import Vector, length_of
from .._model.model import Model
from .errors import default_tol
from .residual import Iterate
from .rule import HIDDEN

# One product may bring three more, in the operator's checks of symmetry and noise.
_MOST_PRODUCTS = 4


def root_likely_loss(space: Workspace, model: Model, x: Iterate, is_misfit: bool) -> float:
    """The estimate's root. It takes a product if the guess is beyond the default `tol`."""
    point, rule, layout = x.point, x.rule, space.layout
    if not (
        x.scales.a_norm and x.scales.length
    ):  # the value then has no size that a user could compare with
        return 0.0

    def root_loss(measured: Vector | None) -> float:
        theta, vectors = model.face(point.active).spectrum
        hidden = HIDDEN * rule.rounding
        theta, vectors = theta[theta > -hidden], vectors[:, theta > -hidden]
        curvatures, sizes = np.maximum(theta + point.mu, rule.rounding), np.abs(point.y @ vectors)
        e = rule.rounding * sizes
        if measured is not None:  # where the curvature is hidden, a small e shows nothing
            e = np.where(curvatures > hidden, np.minimum(e, np.abs(measured @ vectors)), e)
        if is_misfit:
            e += x.residual * sizes / x.scales.length
        return length_of(e / np.sqrt(curvatures))

    guess = layout.agreed(lambda: root_loss(None))
    visible = rule._replace(tol=max(rule.tol, default_tol(space))).root_tolerated
    if guess <= visible or space.operator.remaining < _MOST_PRODUCTS:
        return guess
    # Products are often far more accurate than their worst case, so a fresh one measures e.
    V = space.basis.V
    image = layout.overlaps(V, space.operator(layout.combine(point.y, V)))
    return layout.agreed(lambda: root_loss(image + point.mu * point.y - model.g))
