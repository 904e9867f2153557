"""Reduce every form in which users hold an operator to one function."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse

from .conversion import ComplexData, numeric_array, without_tensors
from .portable import all_finite
from .ranks import is_distributed
from .short import Vector
from .superlu import is_positive_definite

_ARRAY_PROTOCOLS = ("__array__", "__array_interface__", "__array_struct__", "__array_namespace__")
# The arguments that may be factorisations, and what to do if one has a negative pivot.
_INVERSES = {
    "preconditioner": "Factorise A + σI for a larger σ",
    "metric_inverse": "Factorise the metric itself, which must be positive definite",
}


@dataclass(frozen=True)
class Source:
    """A user's operator. Its products are not yet checked."""

    name: str  # the argument that it came from, for messages
    apply: Callable[[Any], Any]
    size: int | None = None  # unknown for a callable
    dims: tuple[int, ...] | None = None  # PyLops: the shape of the arrays that it acts on
    single: bool = False  # it declares single precision, whatever it returns
    diagonal: Callable[[], Vector] | None = None  # explicit matrices only
    distributed: Any = None  # the operator itself, if it is one of pylops-mpi's
    declared: Literal["real", "complex", None] = None  # its type, if it has one
    asymmetry: str = "is not symmetric"  # what to say if u'Av and v'Au differ
    allowed_asymmetry: float = 0.0  # a share of its norm that counts as noise, and is not refused
    check: Callable[[], None] | None = None  # may raise after a product, on every MPI rank alike
    held: int = 0  # long vectors that a change of variables keeps, which count as the solver's
    matrix: Any = None  # the entries, if `apply` is the product with an explicit matrix

    @property
    def is_complex_matrix(self) -> bool:
        """Other operators may declare a complex type and still be real, as a real FFT's do."""
        return self.declared == "complex" and self.diagonal is not None


IDENTITY = Source("I", lambda v: v)


class Sources(NamedTuple):
    """The operators of one solver. Each but A has the name of its option."""

    A: Source
    metric: Source | None = None
    preconditioner: Source | None = None
    metric_inverse: Source | None = None

    def map(self, convert: Callable[[Source], Source]) -> "Sources":
        A, *others = self
        return Sources(convert(A), *(None if other is None else convert(other) for other in others))


def as_source(value: Any, name: str, *, allow_complex: bool = False) -> Source:
    """Accept anything with `matvec`, a callable, a matrix, or anything with `shape` and `@`.

    An inverse may instead have `solve`, and a metric may be its diagonal. The first of these forms
    that fits is used.
    """
    source = value if isinstance(value, Source) else _recognise(value, name)
    if source.is_complex_matrix and not allow_complex:
        raise ComplexData(name)
    return source


def declared_type(value: Any) -> tuple[bool, Literal["real", "complex", None]]:
    """Whether an operator declares single precision, and which numbers it declares."""
    dtype = str(getattr(value, "dtype", ""))
    single = dtype.endswith(("float32", "complex64"))
    if "complex" in dtype:
        return single, "complex"
    return single, "real" if "float" in dtype or "int" in dtype else None


def is_mpi_operator(value: Any) -> bool:
    return type(value).__module__.startswith("pylops_mpi") and hasattr(value, "base_comm")


def explicit_matrix(value: Any, name: str) -> Any:
    """A dense or sparse matrix in double precision, so that no product converts it again."""
    matrix = without_tensors(value, name)
    if not scipy.sparse.issparse(matrix):
        matrix = numeric_array(matrix, name)
    elif matrix.format not in ("csr", "csc", "bsr", "dia"):
        matrix = matrix.tocsr()
    return matrix.astype(np.complex128 if matrix.dtype.kind == "c" else np.float64, copy=False)


def quiet_product(matrix: Any) -> Callable[[Any], Any]:
    """Products with a matrix that do not warn of NaN or inf, which `Operator` reports by name."""
    if scipy.sparse.issparse(matrix):
        return matrix.__matmul__  # type: ignore[no-any-return]

    def multiply(v: Any) -> Any:
        with np.errstate(invalid="ignore", over="ignore"):
            return matrix @ v

    return multiply


def _recognise(value: Any, name: str) -> Source:
    if name == "metric" and is_distributed(value):  # a scattered diagonal
        return Source(name, lambda v: v * value, value.global_shape[0], distributed=value)
    single, declared = declared_type(value)
    shape = getattr(value, "shape", None)
    # `matvec` comes before a call or `@`, which return N-d arrays in PyLops.
    apply = getattr(value, "matvec", value)
    if not is_matrix(value, name):
        if not callable(apply):
            apply = matmul_product(value) if has_only_matmul(value) else value.solve
        if type(value).__name__ == "SuperLU":
            apply, (single, declared) = _superlu(value)
        if name in _INVERSES:
            _refuse_indefinite_factors(getattr(value, "__self__", value), name)
        size = None if shape is None else square_size(shape, name)
        dims = getattr(value, "dims", None)
        dims = dims if isinstance(dims, tuple) else None
        spread = value if is_mpi_operator(value) else None
        return Source(name, apply, size, dims, single, None, spread, declared)

    matrix = explicit_matrix(value, name)
    if isinstance(matrix, np.ndarray) and matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if name == "metric" and matrix.ndim == 1:
        return diagonal_metric(numeric_array(matrix, name))
    size, declared = square_size(matrix.shape, name), declared_type(matrix)[1]
    apply = quiet_product(matrix)
    return Source(name, apply, size, None, single, matrix.diagonal, None, declared, matrix=matrix)


def diagonal_metric(entries: Any) -> Source:
    """The metric with this diagonal, which is in double precision and may be on a device."""
    if not all_finite(entries):
        raise ValueError("metric contains NaN or inf")
    n, declared = entries.shape[0], declared_type(entries)[1]
    return Source("metric", lambda v: entries * v, n, diagonal=lambda: entries, declared=declared)


def is_matrix(value: Any, name: str) -> bool:
    """Whether an operator has no products of its own, and so must be read as a matrix."""
    if callable(getattr(value, "matvec", value)) or has_only_matmul(value):
        return False
    solves = name in _INVERSES and callable(getattr(value, "solve", None))
    return _has_entries(value) or not solves


def _has_entries(value: Any) -> bool:
    return scipy.sparse.issparse(value) or any(hasattr(value, name) for name in _ARRAY_PROTOCOLS)


def has_only_matmul(value: Any) -> bool:
    """Whether `value` has a shape and `@`, but is not a matrix whose entries can be read."""
    return hasattr(value, "shape") and hasattr(value, "__matmul__") and not _has_entries(value)


def matmul_product(operator: Any) -> Callable[[Any], Any]:
    """Products by `@`. An operator whose `dtype` is PyTorch's gets tensors of that type."""
    torch, dtype = sys.modules.get("torch"), getattr(operator, "dtype", None)
    if torch is None or not isinstance(dtype, torch.dtype):
        return lambda v: operator @ v
    device = getattr(operator, "device", None)
    return lambda v: operator @ torch.as_tensor(v, dtype=dtype, device=device)


def _refuse_indefinite_factors(value: Any, name: str) -> None:
    if type(value).__name__ == "SuperLU" and not is_positive_definite(value):
        raise ValueError(
            f"{name} is not positive definite: its factors have a negative pivot. {_INVERSES[name]}"
        )


def _superlu(factors: Any) -> tuple[Callable[[Any], Any], tuple[bool, Any]]:
    """SuperLU refuses a vector that is more precise than its factors, and does not declare them."""
    zero = factors.solve(np.zeros(factors.shape[0], dtype=np.float32))
    return lambda v: factors.solve(v.astype(zero.dtype, copy=False)), declared_type(zero)


def square_size(shape: Any, name: str) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} must be square, but has shape {tuple(shape)}")
    return int(shape[0])
