"""Users' vectors, whole, on a device or scattered over MPI ranks, on their way to another form."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._linalg.conversion import numeric_array, real_array
from .._linalg.layout import Layout, LongVector
from .._linalg.portable import Resident, has_complex_type, in_double, reshaped, size
from .._linalg.ranks import is_distributed, on_every_rank


def long_vector(layout: Layout, value: Any, name: str) -> LongVector:
    """A real vector of the user's as a long vector, which may share its memory."""
    array = real_array(layout.local(value, name), name)
    if size(array) != layout.length:
        raise ValueError(f"{name} has shape {tuple(array.shape)}; expected length {layout.n}")
    return reshaped(in_double(array))


def is_single(layout: Layout, v: LongVector) -> bool:
    """Whether v is not zero and holds only float32 numbers, as a product in float32 does."""
    xp, largest = layout.xp, layout.largest(v)
    if not 0 < largest <= float(np.finfo(np.float32).max):
        return False
    rounded = xp.asarray(xp.asarray(v, dtype=xp.float32), dtype=xp.float64)
    return layout.largest(v - rounded) == 0


def is_complex(value: Any, name: str) -> bool:
    """Whether a vector has a complex type, on any rank."""
    if not is_distributed(value):
        return has_complex_type(numeric_array(value, name))
    if not hasattr(value, "local_array"):
        return any(is_complex(part, name) for part in value.distarrays)
    return any(value.base_comm.allgather(value.local_array.dtype.kind == "c"))


def mapped(function: Callable[..., Any], name: str, *values: Any) -> Any:
    """`function` of each process's entries of these vectors, as a vector of the first one's kind.

    It may change the number of entries if it returns a flat array.
    """
    like = values[0]
    if not is_distributed(like):
        whole = function(*(numeric_array(value, name) for value in values))
        return Resident(whole, like.device) if isinstance(like, Resident) else whole
    if not hasattr(like, "local_array"):
        parts = zip(*(value.distarrays for value in values), strict=True)
        return type(like)([mapped(function, name, *part) for part in parts], like.base_comm)
    part = on_every_rank([like], lambda: function(*(value.local_array for value in values)))
    axis = like.axis if part.ndim > 1 else 0
    return distributed(part, like.base_comm, like.partition.name, axis)


def distributed(part: Any, comm: Any, partition: str = "SCATTER", axis: int = 0) -> Any:
    """The `DistributedArray` of which this rank holds `part`."""
    library, shapes = sys.modules["pylops_mpi"], comm.allgather(part.shape)
    shape = list(part.shape)
    if partition == "SCATTER":
        shape[axis] = sum(own[axis] for own in shapes)
    array = library.DistributedArray(
        tuple(shape),
        base_comm=comm,
        partition=library.Partition[partition],
        axis=axis,
        local_shapes=shapes,
        dtype=part.dtype,
    )
    array[:] = part
    return array


def shape_of(value: Any, name: str) -> tuple[int, ...]:
    """A vector's shape, over all the ranks."""
    if not is_distributed(value):
        return tuple(numeric_array(value, name).shape)
    if not hasattr(value, "local_array"):
        return (sum(math.prod(shape_of(part, name)) for part in value.distarrays),)
    return tuple(value.global_shape)


def flattened(value: Any, name: str) -> Any:
    return mapped(reshaped, name, value)
