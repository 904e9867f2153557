"""The option `on_device`: mark the user's arrays as `Resident`, and take the mark off the answer.

Data that is on the host goes to the device once. Products must be there already.
"""

import dataclasses
import threading
import types
from collections.abc import Callable
from typing import Any

import scipy.sparse
from scipy.sparse.linalg import LinearOperator, SuperLU

from .._linalg.device import IN_PRODUCT, Device, is_device_array
from .._linalg.portable import Resident, has_complex_type, in_double, namespace, size
from .._linalg.ranks import is_distributed
from .._linalg.source import Source, as_source, declared_type, is_matrix, square_size
from .._options import Options
from .._result import Result
from .door import Door
from .inputs import Arguments, Form
from .least_squares import least_squares
from .rectangular import products


class DeviceDoor:
    """A `Door` for the device of each solve's a, which is not known before."""

    def __init__(self, A: Any, form: Form, options: Options) -> None:
        self._A, self._form, self._options = A, form, options
        self._last: tuple[Device | None, Door] | None = None
        self._turn = threading.RLock()

    def solve(self, given: Arguments, bounds: Any = None, on_sphere: Any = False) -> Result:
        A, form, options = self._A, self._form, self._options
        device = _choose_device(A, form, given, bounds, options)
        with self._turn:
            if self._last is None or self._last[0] != device:
                if device is not None:
                    A, options = _source(device, A, form.matrix), _options(device, options)
                self._last = device, Door(A, form, options)
            door = self._last[1]
        if device is None:
            return door.solve(given, bounds, on_sphere)
        given = _arguments(device, given, form.vector)
        return _unmarked(door.solve(given, _bounds(device, bounds), on_sphere))


def least_squares_on_device(
    G: Any, given: Arguments, bounds: Any, on_sphere: Any, options: Options
) -> Result:
    """`given.a` is d, and chooses the device."""
    if (device := _choose_device(G, Form("G", "d", 1.0, 1.0), given, bounds, options)) is None:
        return least_squares(G, given, bounds, on_sphere, options)
    G, given = _rectangular(device, G), _arguments(device, given, "d")
    bounds, options = _bounds(device, bounds), _options(device, options)
    return _unmarked(least_squares(G, given, bounds, on_sphere, options))


def _choose_device(
    A: Any, form: Form, given: Arguments, bounds: Any, options: Options
) -> Device | None:
    """a's, or else that of `torch_hessian`, whose gradient is NumPy's. None stands for NumPy."""
    if is_distributed(given.a):
        raise TypeError(
            f"on_device cannot work on MPI ranks, and {form.vector} is spread over them"
        )
    like = given.a if is_device_array(given.a) else getattr(A, "_device_array", None)
    if like is not None:
        device = Device.of(like)
        device.check(form.vector if like is given.a else f"the gradient of {form.matrix}")
        return device
    others = [(form.matrix, A), ("b", given.b), ("x0", given.x0)]
    others += [(name, getattr(options, name)) for name in ("metric", "preconditioner")]
    others += [("bounds", v) for v in (bounds if isinstance(bounds, list | tuple) else [bounds])]
    for name, value in others:
        if is_device_array(value):
            raise TypeError(
                f"on_device works where {form.vector} is, which is on the host, but {name} is "
                f"{Device.of(value)}. Move {form.vector} there"
            )
    return None


def _arguments(device: Device, given: Arguments, name: str) -> Arguments:
    a, b, c, delta, radius, x0, constraints = given
    b, x0 = (None if v is None else device.resident(v, n) for v, n in ((b, "b"), (x0, "x0")))
    c, delta, radius = map(_number, (c, delta, radius))
    return Arguments(device.resident(a, name), b, c, delta, radius, x0, constraints)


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


def _options(device: Device, options: Options) -> Options:
    operators: dict[str, Any] = {
        name: _source(device, value, name)
        for name in ("metric", "preconditioner")
        if (value := getattr(options, name)) is not None
    }
    return dataclasses.replace(options, **operators)


def _unmarked(result: Result) -> Result:
    vectors = {name: v.array for name, v in vars(result).items() if isinstance(v, Resident)}
    return dataclasses.replace(result, **vectors)


def _source(device: Device, value: Any, name: str) -> Source:
    _refuse_host_operator(value, name)
    if is_matrix(value, name):
        matrix = _matrix(device, value, name)
        n, single = square_size(matrix.shape, name), declared_type(value)[0]
        declared = declared_type(matrix)[1]
        source = Source(name, _times(matrix), n, None, single, _diagonal(matrix), None, declared)
    else:
        source = as_source(value, name)
    return dataclasses.replace(source, apply=_marking(device, source.apply, name))


def _rectangular(device: Device, G: Any) -> Any:
    """G, with products that take and return `Resident`s."""
    _refuse_host_operator(G, "G")
    if is_matrix(G, "G"):
        G = _matrix(device, G, "G")
        if G.ndim != 2:
            raise ValueError(f"G must be a matrix, but has shape {tuple(G.shape)}")
        forward, adjoint = _times(G), _adjoint(G)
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


def _matrix(device: Device, value: Any, name: str) -> Any:
    """In double precision, so that no product converts it again. A sparse tensor stays sparse."""
    own = is_device_array(value)
    return in_double(device.own(value, name) if own else device.resident(value, name).array)


def _times(matrix: Any) -> Callable[[Any], Any]:
    xp = namespace(matrix)
    return lambda v: matrix @ xp.astype(v, matrix.dtype, copy=False)


def _adjoint(matrix: Any) -> Callable[[Any], Any]:
    xp, transposed = namespace(matrix), _times(matrix.mT)
    if not has_complex_type(matrix):
        return transposed
    return lambda u: xp.conj(transposed(xp.conj(xp.astype(u, matrix.dtype))))


def _diagonal(matrix: Any) -> Callable[[], Any]:
    def diagonal() -> Any:
        xp = namespace(matrix)
        if not hasattr(matrix, "layout") or matrix.layout == xp.strided:
            return xp.linalg.diagonal(matrix)
        entries = matrix.to_sparse_coo().coalesce()  # one of PyTorch's sparse formats
        (rows, columns), values = entries.indices(), entries.values()
        return values.new_zeros(matrix.shape[0]).index_add_(0, rows, values * (rows == columns))

    return diagonal
