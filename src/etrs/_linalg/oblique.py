"""Restrict a preconditioner to the vectors that are orthogonal to a few rows."""

import numpy as np

from .layout import Layout, LongVector, Product, Stack

# Each row costs a product with the preconditioner and a long vector, so this many are the most.
MOST_ROWS = 4


def restricted(P: Product, rows: Stack, layout: Layout) -> Product:
    """P - PC'(CPC')⁻¹CP for the rows C. If P inverts an operator, this inverts its restriction."""
    images = layout.stack(rows.shape[0])
    for i in range(rows.shape[0]):
        images[i, :] = P(rows[i, :])
    gram = layout.gram(rows, images)
    inverse = layout.agreed(lambda: np.linalg.pinv(gram))

    def product(r: LongVector) -> LongVector:
        z = P(r)
        layout.subtract_combination(z, inverse @ layout.overlaps(rows, z), images)
        return z

    return product
