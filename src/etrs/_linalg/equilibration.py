"""Estimate the size of each diagonal entry of a graded operator, from products alone.

Ruiz's iteration finds a diagonal S for which the rows of S·A·S have about unit length. A sweep
estimates those lengths from a few random vectors and divides S by their roots, which takes the root
of their spread at least. For a semidefinite A, 1/S² is then about its diagonal.
"""

import math

import numpy as np

from .layout import Layout, LongVector, Product

# Random vectors in one sweep.
_SAMPLES = 4
# So few samples alone make equal rows differ by about 100 at n = 1e6. Rows count as graded only
# beyond this.
_GRADED = 1000
# The sweeps end at this spread, or once it has stopped halving.
_EVEN = 30


def estimate_diagonal(
    A: Product, layout: Layout, rng: np.random.Generator, negligible: float
) -> LongVector | None:
    """1/S², or None if A's rows are about equally long as they are.

    The rows are those of A + negligible·I, so that S does not blow up one that is only rounding.
    That number must be positive.
    """
    xp, S, last = layout.xp, layout.zeros() + 1.0, math.inf
    while True:
        own = _row_lengths(A, S, layout, rng)
        lengths = own + negligible * S * S
        # Rows of zeros do not count, since rounding leaves them alone.
        spread = layout.largest(own) * layout.largest(xp.where(own > 0, 1 / lengths, own))
        if last == math.inf and not spread > _GRADED:
            return None
        S /= xp.sqrt(lengths)
        if not _EVEN < spread < last / 2:
            return S**-2.0
        last = spread


def _row_lengths(A: Product, S: LongVector, layout: Layout, rng: np.random.Generator) -> LongVector:
    """Estimates for S·A·S: the root mean square of its products with standard normal vectors."""
    lengths = layout.zeros()
    for _ in range(_SAMPLES):
        lengths = layout.xp.hypot(lengths, S * A(S * layout.random(rng)))
    return lengths / math.sqrt(_SAMPLES)
