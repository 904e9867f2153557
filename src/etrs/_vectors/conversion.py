"""Convert users' arrays and numbers, or refuse them by name."""

import math
import sys
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray


def without_tensors(value: Any, name: str) -> Any:
    """`value` with each PyTorch tensor as a NumPy or SciPy array, detached and on the host."""
    torch = sys.modules.get("torch")
    if torch is None:
        return value
    if isinstance(value, list | tuple):
        return [item if type(item) is float else without_tensors(item, name) for item in value]
    if not isinstance(value, torch.Tensor):
        return value
    try:
        if value.layout == torch.strided or value.ndim != 2:
            return value.detach().to_dense().numpy(force=True)
        entries = value.detach().to_sparse_coo().coalesce()
        data, indices = (part.numpy(force=True) for part in (entries.values(), entries.indices()))
        return scipy.sparse.coo_array((data, tuple(indices)), shape=tuple(value.shape))
    except TypeError as error:
        raise TypeError(f"{name} is a tensor that NumPy cannot hold: {error}") from error


def real_array(value: Any, name: str) -> NDArray[Any]:
    """`value` as an array of real numbers, not copied if it already is one."""
    value = without_tensors(value, name)
    if scipy.sparse.issparse(value):
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; only real data is supported")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {type(value).__name__}")
    return array


def finite_array(value: Any, name: str) -> NDArray[np.float64]:
    """A float64 copy of `value`, checked to be real and finite."""
    array = np.array(real_array(value, name), dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or inf")
    return array


def real_number(value: Any, name: str) -> float:
    """`value` as a float that may be infinite. An array with one entry counts as a number."""
    array = real_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    number = float(array.item())
    if math.isnan(number):
        raise ValueError(f"{name} is NaN")
    return number


def positive_number(value: Any, name: str) -> float:
    """`value` as a finite float above zero."""
    number = real_number(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {number}")
    return number
