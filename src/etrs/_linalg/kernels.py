"""Products of long vectors that leave the BLAS's threads asleep.

Threads doze off while a user's product runs, and waking them can take milliseconds, a hundred times
the work itself. Limiting the pool would reach into other threads' work. So the operands go to the
BLAS in pieces that are too small for it to share out.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# OpenBLAS shares out an inner product of more entries than this.
_PIECE = 10_000
# Vectors this long are worth the threads.
_LONG = 2**21


def _pieces(n: int) -> list[slice]:
    step = n if n >= _LONG else _PIECE
    return [slice(start, start + step) for start in range(0, n or 1, step)]


def dot(u: Array, v: Array) -> float:
    """u'v. Unlike `@`, it does not warn of overflow."""
    if len(u) <= _PIECE:
        return float(np.vdot(u, v))
    return sum(float(np.vdot(u[piece], v[piece])) for piece in _pieces(len(u)))


def overlaps(rows: Array, v: Array) -> Array:
    """rows·v."""
    out = np.zeros(len(rows))
    for piece in _pieces(len(v)):
        out += rows[:, piece] @ v[piece]
    return out


def combine(y: Array, rows: Array) -> Array:
    """y·rows."""
    out = np.empty(rows.shape[1])
    for piece in _pieces(len(out)):
        np.matmul(y, rows[:, piece], out=out[piece])
    return out
