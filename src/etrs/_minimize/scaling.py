"""The sizes of the Hessian's rows, and the variables' scales that even them out."""

import math

import numpy as np

from .._linalg.short import Vector, norm
from .hessian import Apply
from .singular import Mask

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
        scale, sizes = _sweep(scale, sizes, left * _least(sizes))
    return scale, sizes


def level_with(scale: Vector, sizes: Vector, steep: Mask) -> Vector:
    """New scales, in which the rows of the `steep` variables are level with one another.

    `sizes` are those of the rows under `scale`. No steep row stays larger than all the others. But
    it is not matched to the softest of those, whose curvature may vanish, and would then take every
    other scale to zero with it.
    """
    if not steep.any():
        return scale
    level = min(_least(sizes[steep]), float(sizes[~steep].max(initial=0.0)) or math.inf)
    return scale if level == math.inf else _sweep(scale, sizes, level)[0]


def _sweep(scale: Vector, sizes: Vector, level: float) -> tuple[Vector, Vector]:
    """One step of Ruiz's iteration, which shrinks the rows that are larger than `level`."""
    change = np.sqrt(level) / np.sqrt(np.maximum(sizes, level))
    change /= (scale * change).max()
    return scale * change, sizes * change * change


def _spread(sizes: Vector) -> float:
    """The ratio of the largest size to the least that is not zero."""
    return float(sizes.max()) / _least(sizes)


def _least(sizes: Vector) -> float:
    """The least size that is not zero, or infinity."""
    return float(sizes[sizes > 0].min(initial=math.inf))
