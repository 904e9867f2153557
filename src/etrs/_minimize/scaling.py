"""The sizes of the Hessian's rows, and the variables' scales that even them out."""

import math

import numpy as np

from .._linalg.short import Vector, norm
from .hessian import Apply

# Variables are rescaled while a row of the Hessian is this many times another (empirical). Each
# sweep at least halves the logarithm of that ratio.
_UNEVEN, _SWEEPS = 1e4, 6
# Scaling the Hessian's rows apart by s² scales the constraints' columns apart by s, which can make
# them nearly dependent. So while any bind this ratio is left, which the solver can resolve.
_LEFT_WITH_ROWS = 1e6
# Random products that estimate the sizes of the rows: for a first look, and to act on.
_GLANCE, _PROBES = 2, 8


def row_sizes(
    hessian: Apply, weights: Vector, rng: np.random.Generator, count: int = _PROBES
) -> Vector:
    """The length of each row of H·diag(weights), estimated from `count` products at most."""
    n, length = len(weights), norm(weights)
    probes = np.eye(n) if n <= count else rng.standard_normal((count, n)) / math.sqrt(count)
    sizes = np.zeros(n)
    for probe in probes if length else ():
        sizes = np.hypot(sizes, hessian(weights / length * probe))
    return sizes * length


def equilibrate(
    hessian: Apply, scale: Vector, rng: np.random.Generator, rows_bind: bool
) -> tuple[Vector, Vector]:
    """Ruiz's iteration: new scales S, at most 1, and the sizes of the rows of S·H·S.

    The solver cannot see a curvature below eps·‖S·H·S‖, so stiff variables would hide soft ones.
    """
    left = _LEFT_WITH_ROWS if rows_bind else 1.0
    sizes = scale * row_sizes(hessian, scale, rng, _GLANCE)
    for _ in range(_SWEEPS if _spread(sizes) > left * _UNEVEN else 0):
        sizes = scale * row_sizes(hessian, scale, rng)
        if _spread(sizes) <= left * _UNEVEN:
            break
        scale, sizes = sweep(scale, sizes, left)
    return scale, sizes


def sweep(scale: Vector, sizes: Vector, left: float = 1.0) -> tuple[Vector, Vector]:
    """One step of Ruiz's iteration: it shrinks the rows that are over `left` times the least."""
    if not sizes.any():
        return scale, sizes
    softest = left * sizes[sizes > 0].min()
    change = np.sqrt(softest) / np.sqrt(np.maximum(sizes, softest))
    change /= (scale * change).max()
    return scale * change, sizes * change * change


def _spread(sizes: Vector) -> float:
    """The ratio of the largest size to the least that is not zero."""
    return float(sizes.max()) / float(sizes[sizes > 0].min(initial=math.inf))
