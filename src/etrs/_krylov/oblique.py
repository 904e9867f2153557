"""Restrict a preconditioner to the vectors that are orthogonal to a few rows."""

import numpy as np

from .._vectors.kernels import subtract_combination
from .._vectors.layout import Layout, Product
from .._vectors.short import Matrix, Vector

# Each row costs a product with the preconditioner and a long vector, so this many are the most.
MOST_ROWS = 4


def restricted(P: Product, rows: Matrix, layout: Layout) -> Product:
    """Projecting along P·rows inverts an operator's restriction when P inverts the whole."""
    images = np.array([P(row) for row in rows])
    gram = layout.total(rows @ images.T)
    inverse = layout.agreed(lambda: np.linalg.pinv(gram))

    def product(r: Vector) -> Vector:
        z = P(r)
        subtract_combination(z, inverse @ layout.overlaps(rows, z), images)
        return z

    return product
