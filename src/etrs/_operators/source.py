"""Reduce every form in which users hold an operator to one function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._vectors.conversion import real_array, without_tensors
from .._vectors.short import Vector


@dataclass(frozen=True)
class Source:
    """A user's operator. Its products are not yet checked."""

    name: str  # the argument that it came from, for messages
    apply: Callable[[Vector], Any]
    size: int | None = None  # unknown for a callable
    dims: tuple[int, ...] | None = None  # PyLops: the shape of the arrays that it acts on
    single: bool = False  # it declares single precision, whatever it returns
    diagonal: Callable[[], Vector] | None = None  # explicit matrices only
    distributed: Any = None  # the operator itself, if it is one of pylops-mpi's


def as_source(value: Any, name: str) -> Source:
    """Accept a callable, anything with `matvec`, a sparse matrix, or a dense array."""
    # An operator may declare a complex type and still be real, like the normal operator of a real
    # FFT. Its products decide.
    single = str(getattr(value, "dtype", "")).endswith(("float32", "complex64"))
    shape = getattr(value, "shape", None)

    # `matvec` comes before a call or `@`, which return N-d arrays in PyLops.
    apply = getattr(value, "matvec", value)
    if callable(apply):
        size = None if shape is None else _square_size(shape, name)
        dims = getattr(value, "dims", None)
        dims = dims if isinstance(dims, tuple) else None
        spread = type(value).__module__.startswith("pylops_mpi") and hasattr(value, "base_comm")
        return Source(name, apply, size, dims, single, None, value if spread else None)

    value = without_tensors(value, name)
    if scipy.sparse.issparse(value):
        if value.dtype.kind == "c":
            raise TypeError(f"{name} is complex; only real data is supported")
        size = _square_size(shape, name)
        matrix = value if value.format in ("csr", "csc", "bsr", "dia") else value.tocsr()
    else:
        matrix = real_array(value, name)
        if matrix.size == 1:
            matrix = matrix.reshape(1, 1)
        size = _square_size(matrix.shape, name)
    # Left in another type, the matrix would be converted again in every product.
    matrix = matrix.astype(np.float64, copy=False)

    if scipy.sparse.issparse(matrix):
        return Source(name, matrix.__matmul__, size, None, single, matrix.diagonal)

    def multiply(v: Vector) -> Any:
        with np.errstate(invalid="ignore", over="ignore"):  # `Operator` reports these by name
            return matrix @ v

    return Source(name, multiply, size, None, single, matrix.diagonal)


def _square_size(shape: Any, name: str) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} must be square, but has shape {tuple(shape)}")
    return int(shape[0])
