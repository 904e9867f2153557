"""A few operations on a whole array, which is NumPy's or that of an array API library.

NumPy 1.26 spells some of them in its own way, and needs no other library to be installed.
"""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Resident:
    """A user's array that stays on its device. Any other array is copied to NumPy."""

    def __init__(self, array: Any, device: Any) -> None:
        self.array, self.device = array, device


def namespace(array: Any) -> Any:
    if isinstance(array, np.ndarray):
        return np
    return sys.modules["array_api_compat"].array_namespace(array)


def size(array: Any) -> int:
    return math.prod(array.shape)


def reshaped(array: Any, shape: tuple[int, ...] = (-1,)) -> NDArray[Any]:
    xp = namespace(array)
    result: NDArray[Any] = array.reshape(shape) if xp is np else xp.reshape(array, shape)
    return result


def copied(array: Any) -> Any:
    return array.copy() if (xp := namespace(array)) is np else xp.asarray(array, copy=True)


def has_complex_type(array: Any) -> bool:
    if (xp := namespace(array)) is np:
        return bool(array.dtype.kind == "c")
    return bool(xp.isdtype(array.dtype, "complex floating"))


def precision(array: Any) -> float:
    """The eps of a real array's type. Integers count as float64."""
    xp = namespace(array)
    rounds = array.dtype.kind == "f" if xp is np else xp.isdtype(array.dtype, "real floating")
    return float(xp.finfo(array.dtype if rounds else xp.float64).eps)


def in_double(array: Any, *, copy: bool = False) -> Any:
    """The array as float64, or as complex128 if it is complex."""
    xp = namespace(array)
    dtype = xp.complex128 if has_complex_type(array) else xp.float64
    return array.astype(dtype, copy=copy) if xp is np else xp.astype(array, dtype, copy=copy)


def all_finite(array: Any) -> bool:
    xp = namespace(array)
    return bool(xp.all(xp.isfinite(array)))
