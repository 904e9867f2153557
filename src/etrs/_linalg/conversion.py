"""Convert users' arrays and numbers, or refuse them by name."""

import math
import sys
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .portable import Resident, all_finite, has_complex_type, in_double


class ComplexData(TypeError):
    """Complex numbers where real ones are needed."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return f"{self.name} is complex; only real data is supported"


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


def numeric_array(value: Any, name: str) -> NDArray[Any]:
    """`value` as an array of real or complex numbers, not copied if it already is one.

    It is NumPy's, unless `value` is marked to stay on its device.
    """
    if isinstance(value, Resident):
        return value.array  # type: ignore[no-any-return]
    if _is_distributed_petsc(value):
        raise TypeError(
            f"{name} is a PETSc Vec that is distributed over MPI ranks, and each rank would solve "
            "for its slice alone. Copy the slices to a pylops_mpi.DistributedArray"
        )
    value = without_tensors(value, name)
    if scipy.sparse.issparse(value):
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError, BufferError) as error:
        if library := _unreadable_library(value):
            raise TypeError(
                f"{name} is an array of {library} on a device that NumPy cannot read. Pass "
                "on_device=True to solve there, or copy it to the host"
            ) from error
        if not isinstance(error, ValueError):
            raise
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold real numbers, not {type(value).__name__}")
    return array


def _unreadable_library(value: Any) -> str:
    """The library of an array in `value` that NumPy cannot read, such as CuPy, or ""."""
    if isinstance(value, list | tuple):
        return next(filter(None, map(_unreadable_library, value)), "")
    if hasattr(value, "__dlpack__"):
        try:
            np.asarray(value)
        except (TypeError, ValueError, RuntimeError, BufferError):
            return type(value).__module__.partition(".")[0]
    return ""


def _is_distributed_petsc(value: Any) -> bool:
    """The communicator decides, so that a rank that owns every entry refuses with the others."""
    if not hasattr(value, "getLocalSize"):
        return False
    shared = hasattr(value, "getComm") and value.getComm().getSize() > 1
    return bool(shared or value.getLocalSize() != value.getSize())


def real_array(value: Any, name: str) -> NDArray[Any]:
    """`value` as an array of real numbers, not copied if it already is one."""
    array = numeric_array(value, name)
    if has_complex_type(array):
        raise ComplexData(name)
    return array


def finite_array(value: Any, name: str) -> NDArray[np.float64]:
    """A float64 copy of `value`, checked to be real and finite."""
    array = real_array(value, name)
    if isinstance(value, Resident):
        array = in_double(array, copy=True)
    else:
        array = np.array(array, dtype=np.float64, order="C")
    if not all_finite(array):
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
