"""The option `on_device`: mark the user's arrays as `Resident`, and take the mark off the answer.

Data that is on the host goes to the device once. Products must be there already.
"""

import contextlib
import dataclasses
import types
from collections.abc import Callable
from typing import Any

import scipy.sparse
from scipy.sparse.linalg import LinearOperator, SuperLU

from .._linalg.device import IN_PRODUCT, Device, is_device_array
from .._linalg.portable import Resident, namespace, size
from .._linalg.ranks import is_distributed
from .._linalg.source import (
    Source,
    as_source,
    declared_type,
    diagonal_metric,
    is_matrix,
    square_size,
)
from .problem import Arguments, Form
from .rectangular import products


def choose_device(operators: dict[str, Any], form: Form, given: Arguments) -> Device | None:
    """a's, or else that of `torch_hessian`, whose gradient is NumPy's. None stands for NumPy."""
    if is_distributed(given.a):
        raise TypeError(
            f"on_device cannot work on MPI ranks, and {form.vector} is spread over them"
        )
    A, bounds = operators[form.matrix], given.bounds
    like = given.a if is_device_array(given.a) else getattr(A, "_device_array", None)
    if like is not None:
        device = Device.of(like)
        device.check(form.vector if like is given.a else f"the gradient of {form.matrix}")
        return device
    others = [*operators.items(), *given.vectors(form).items()]
    others += [("bounds", v) for v in (bounds if isinstance(bounds, list | tuple) else [bounds])]
    for name, value in others:
        if is_device_array(value):
            raise TypeError(
                f"on_device works where {form.vector} is, which is on the host, but {name} is "
                f"{Device.of(value)}. Move {form.vector} there"
            )
    return None


def making_current(a: Any, on_device: bool) -> contextlib.AbstractContextManager[Any]:
    """A context in which new arrays are made on a's device, if the solve is to run there."""
    return Device.of(a).current() if on_device and is_device_array(a) else contextlib.nullcontext()


def arguments_on(device: Device, given: Arguments, form: Form) -> Arguments:
    """The arguments with their vectors marked, and with their numbers on the host."""
    return given.with_vectors(device.resident, form)._replace(
        c=_number(given.c),
        delta=_number(given.delta),
        radius=_number(given.radius),
        misfit=_number(given.misfit),
        bounds=_bounds(device, given.bounds),
    )


def _number(value: Any) -> Any:
    """A number that is on any device comes to the host."""
    return Device.of(value).to_host(value) if is_device_array(value) else value


def _bounds(device: Device, bounds: Any) -> Any:
    """Anything but a pair of sides is left for the solver to refuse."""

    def side(value: Any) -> Any:
        if is_device_array(value) and size(value) != 1:
            return device.resident(value, "bounds")
        return _number(value)

    if is_device_array(bounds) and bounds.shape[:1] == (2,):
        bounds = bounds[0, ...], bounds[1, ...]
    return tuple(map(side, bounds)) if isinstance(bounds, list | tuple) else _number(bounds)


def source_on(device: Device, value: Any, name: str) -> Source:
    """A square operator, with products that take and return `Resident`s."""
    _refuse_host_operator(value, name)
    if not is_matrix(value, name):
        source = as_source(value, name)
    elif (matrix := device.matrix(value, name)).ndim == 1 and name == "metric":
        source = diagonal_metric(matrix)
    else:
        n, single = square_size(matrix.shape, name), declared_type(value)[0]
        apply, declared = device.product(matrix), declared_type(matrix)[1]
        source = Source(name, apply, n, None, single, _diagonal(matrix), None, declared)
    return dataclasses.replace(source, apply=_marking(device, source.apply, name))


def rectangular_on(device: Device, G: Any) -> Any:
    """G, with products that take and return `Resident`s."""
    _refuse_host_operator(G, "G")
    if is_matrix(G, "G"):
        G = device.matrix(G, "G")
        if G.ndim != 2:
            raise ValueError(f"G must be a matrix, but has shape {tuple(G.shape)}")
        forward, adjoint = device.product(G), device.adjoint_product(G)
    else:
        forward, adjoint, _ = products(G)
    described = ("shape", "dtype", "dims", "dimsd", "clinear")
    return types.SimpleNamespace(
        matvec=_marking(device, forward, "G"),
        rmatvec=_marking(device, adjoint, "G'"),
        **{name: getattr(G, name) for name in described if hasattr(G, name)},
    )


def _refuse_host_operator(value: Any, name: str) -> None:
    if scipy.sparse.issparse(value) or isinstance(value, LinearOperator | SuperLU):
        raise TypeError(
            f"{name} is SciPy's {type(value).__name__}, which works only on the host. With "
            "on_device, pass a matrix or an operator that works on the device's own arrays"
        )


def _marking(device: Device, apply: Callable[[Any], Any], name: str) -> Callable[[Any], Any]:
    def product(v: Resident) -> Resident:
        token = IN_PRODUCT.set(True)
        try:
            image = apply(v.array)
        finally:
            IN_PRODUCT.reset(token)
        return device.resident(image, f"a product with {name}", from_host=False)

    return product


def _diagonal(matrix: Any) -> Callable[[], Any]:
    def diagonal() -> Any:
        xp = namespace(matrix)
        if not hasattr(matrix, "layout") or matrix.layout == xp.strided:
            return xp.linalg.diagonal(matrix)
        entries = matrix.to_sparse_coo().coalesce()  # one of PyTorch's sparse formats
        (rows, columns), values = entries.indices(), entries.values()
        return values.new_zeros(matrix.shape[0]).index_add_(0, rows, values * (rows == columns))

    return diagonal
