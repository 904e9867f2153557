"""Measure the noise in f and its gradient, which the type of their values need not show.

Along a short segment, the third differences of a smooth function nearly vanish, and keep one sign.
Those of noise alternate, and have 20 times its variance. This is the method of Moré and Wild
(Estimating computational noise, 2011).
"""

from typing import NamedTuple

import numpy as np

from .._linalg.short import Matrix, Vector, norm

# The segment's length, as a share of each variable's size. Each sample then moves a float32 by
# hundreds of units in its last place, and a smooth function's third differences are near 1e-13.
SEGMENT = 2e-4
# With this many samples, the differences of noise keep one sign about 3 times in 100.
SAMPLES = 6
# A type's eps is about this many standard deviations of one rounding.
_DEVIATIONS = 4


class Noise(NamedTuple):
    """The measured noise in f and in its gradient.

    Each is relative to its function's terms, like the eps of a type that errs as much.
    """

    value: float = 0.0
    gradient: float = 0.0


def noise_in(values: Vector, gradients: Matrix, sizes: Vector) -> Noise:
    """From samples at even spaces along a segment. `sizes` are those of the variables."""
    if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
        return Noise()
    return Noise(_relative(values[:, None]), _relative(gradients * sizes))


def _relative(samples: Matrix) -> float:
    """The columns' noise, over their size plus their change when x changes by its own size."""
    terms = norm(np.abs(samples[0]) + np.abs(samples[-1] - samples[0]) / SEGMENT)
    third = np.diff(samples, 3, axis=0)
    alternating = third[:, (third.max(axis=0) > 0) & (third.min(axis=0) < 0)]
    deviation = norm(alternating.ravel()) / (20 * len(third)) ** 0.5
    return _DEVIATIONS * deviation / terms if terms else 0.0
