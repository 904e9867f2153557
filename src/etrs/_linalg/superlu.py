"""SciPy's sparse LU factorisation, SuperLU: its memory, its limits, and a test of definiteness."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

# SuperLU's default panel of 20 columns takes 300 more bytes a row, and overflows its 32-bit sizes
# at 12 million rows. One column is faster on 1-D and 2-D grids, and 1.4 times slower on a 3-D one.
NARROW_PANEL = {"panel_size": 1, "relax": 1}
# SciPy and SuperLU hold a value and an index for each entry.
ENTRY_BYTES = 12
# Beside the entries, SuperLU holds this many bytes a row while it factorises with that panel
# (measured). tracemalloc sees none of them.
WORK_BYTES = 120
# It computes in 32 bits both the size of its work arrays and its first guess at the factors' size,
# which is 30 times the matrix's.
MOST_ROWS, MOST_ENTRIES = 2**31 // 40, 2**31 // 30


def is_positive_definite(factors: Any) -> bool:
    """Whether these are the factors of a positive definite matrix.

    The inverse of an indefinite A + σI can hide its negative eigenvalue from any short search, and
    would then fake a proof. Factors need no search: without row exchanges, the pivots have the
    eigenvalues' signs (Sylvester's law of inertia).
    """
    if not np.array_equal(factors.perm_r, factors.perm_c):
        # Undo the exchanges, and factorise again in the same order without any.
        rows = factors.perm_r[np.argsort(factors.perm_c)]
        matrix = (factors.L @ factors.U).tocsr()[rows].tocsc()
        try:
            factors = splu(matrix, "NATURAL", 0, options={"SymmetricMode": True}, **NARROW_PANEL)
        except RuntimeError:  # it is singular
            return False
    unexchanged = np.array_equal(factors.perm_r, factors.perm_c)  # or else a pivot was zero
    return unexchanged and bool((factors.U.diagonal().real > 0).all())
