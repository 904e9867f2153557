"""Short float64 vectors on the host, such as coordinates in the basis."""

import math
import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernels import dot

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]

EPS = sys.float_info.epsilon

# A sum of squares in this range has lost nothing to underflow or overflow.
SAFE_SQUARES = (1e-280, 1e280)


class Spectrum(NamedTuple):
    """Eigenpairs of a small symmetric matrix."""

    values: Vector  # in ascending order
    vectors: Matrix  # as orthonormal columns


def norm(v: Vector) -> float:
    """The Euclidean norm at any scale. It is finite only if every entry is."""
    square = dot(v, v)
    if SAFE_SQUARES[0] < square < SAFE_SQUARES[1]:
        return math.sqrt(square)
    largest = float(np.max(np.abs(v), initial=0.0))
    if not 0 < largest < math.inf:
        return largest
    return largest * float(np.linalg.norm(v / largest))


def length_of(y: Vector) -> float:
    """The norm of a short vector, with the same bits on every machine."""
    return math.hypot(*y.tolist())


def padded(y: Vector, size: int) -> Vector:
    """y with zeros added, up to this size."""
    return y if len(y) == size else np.concatenate((y, np.zeros(size - len(y))))


def power_of_two(size: float) -> float:
    """The power of two nearest `size`, or 1 for zero. Dividing by it rounds nothing."""
    if size == 0:
        return 1.0
    return 2.0 ** min(max(round(math.log2(size)), -1022), 1022)
