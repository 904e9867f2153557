"""Extend the basis by a block of Lanczos vectors, all of which it keeps with their products.

A step takes two passes over the basis, where one of the eigensolver takes four or more. And the
model is solved once for the whole block.
"""

import math

from .._linalg.basis import Basis
from .._linalg.layout import LongVector


def grow_block(basis: Basis, r: LongVector, mu: float, reduction: float, steps: int) -> LongVector:
    """Add the Krylov space of the residual r, and return its last vector. There is no metric.

    The block ends after these steps, or once CG on A + μI in that space would have reduced r by
    this factor.
    """
    layout, w = basis.layout, r / (basis.layout.norm(r) or 1.0)
    first, residual, pivot = basis.size, 1.0, math.inf
    with basis.growing():
        for k in range(first, first + steps):
            beta = float(basis.add(w)[-1])
            if basis.size == k:
                break
            q, w = basis.V[k, :], layout.copy(basis.AV[k, :])
            if k > first:
                layout.add_multiple(w, -beta, basis.V[k - 1, :])
            alpha = layout.dot(q, w)
            layout.add_multiple(w, -alpha, q)
            del q  # a view would keep the basis from growing in place
            pivot = alpha + mu - beta * (beta / pivot)
            residual *= layout.norm(w) / pivot if pivot > 0 else 0.0
            if residual <= reduction:
                break
    return layout.copy(basis.V[basis.size - 1, :])
