"""Tell whether SciPy's sparse LU factors are those of a positive definite matrix.

The inverse of an indefinite A + σI can hide its negative eigenvalue from any short search, and
would then fake a proof. Factors need no search: without row exchanges, the pivots have the
eigenvalues' signs (Sylvester's law of inertia).
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu


def is_positive_definite(factors: Any) -> bool:
    if not np.array_equal(factors.perm_r, factors.perm_c):
        # Undo the exchanges, and factorise again in the same order without any.
        rows = factors.perm_r[np.argsort(factors.perm_c)]
        matrix = (factors.L @ factors.U).tocsr()[rows].tocsc()
        try:
            factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:  # it is singular
            return False
    unexchanged = np.array_equal(factors.perm_r, factors.perm_c)  # or else a pivot was zero
    return unexchanged and bool((factors.U.diagonal().real > 0).all())
