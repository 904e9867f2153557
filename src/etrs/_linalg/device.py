"""An array library and one of its devices, and the way there and back. It uses array-api-compat."""

from collections.abc import Callable
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._extras import import_extra
from .conversion import numeric_array
from .portable import Resident, has_complex_type, in_double

# True while a user's operator runs for a solve on a device, so that an adapter stays there too.
IN_PRODUCT = ContextVar("IN_PRODUCT", default=False)


def is_device_array(value: Any) -> bool:
    """Whether `value` is an array of the array API, and not NumPy's."""
    compat = import_extra("array_api_compat", "device")
    return compat.is_array_api_obj(value) and not isinstance(value, np.ndarray | np.generic)


@dataclass(frozen=True)
class Device:
    """A place where an array library keeps its arrays.

    `xp` is the library's namespace, and `handle` its own name for the device.
    """

    xp: Any
    handle: Any

    @staticmethod
    def of(array: Any) -> "Device":
        compat = import_extra("array_api_compat", "device")
        return Device(compat.array_namespace(array), compat.device(array))

    def __str__(self) -> str:
        return f"an array of {self.library} on {self.handle}"

    @property
    def library(self) -> str:
        return str(self.xp.__name__).removeprefix("array_api_compat.").partition(".")[0]

    def current(self) -> Any:
        """A context for a whole solve, since CuPy makes its arrays on the current device."""
        return self.handle if self.library == "cupy" else nullcontext()

    def check(self, name: str) -> None:
        """Refuse a device that the solver cannot work on. `name` is the argument that is there."""
        xp, cure = self.xp, "Leave out on_device, and the solver works on the host"
        try:
            stack = xp.zeros((1, 1), device=self.handle)
            row = stack[0, :]
            row += 1.0
            in_place = float(stack[0, 0]) == 1
        except (TypeError, RuntimeError) as error:
            raise TypeError(
                f"on_device cannot compute with {name}, which is {self}: {error}"
            ) from error
        if not in_place:
            raise TypeError(
                f"on_device needs arrays that can be updated in place, but {name} is {self}. {cure}"
            )
        try:
            has_double = xp.zeros(1, dtype=xp.float64, device=self.handle).dtype == xp.float64
        except (TypeError, ValueError, RuntimeError):
            has_double = False
        if not has_double:
            raise TypeError(f"on_device needs float64, but {name} is {self}, with none. {cure}")

    def from_host(self, array: NDArray[Any]) -> Any:
        """By way of a copy, since PyTorch takes no array that is read-only or runs backwards."""
        return self.xp.asarray(np.array(array, order="C"), device=self.handle)

    def to_host(self, array: Any) -> NDArray[Any]:
        """It may share the array's memory."""
        if self.library == "torch":
            return np.asarray(array.numpy(force=True))
        if self.library == "cupy":
            return np.asarray(array.get())
        if np.lib.NumpyVersion(np.__version__) < "2.1.0":
            return np.array(np.from_dlpack(array))
        return np.array(np.from_dlpack(array, device="cpu"))

    def own(self, value: Any, name: str) -> Any:
        """`value`, which must be an array that is already here, without autograd's record."""
        found = Device.of(value) if is_device_array(value) else f"a {type(value).__name__}"
        if found != self:
            raise TypeError(f"with on_device, {name} must be {self}, but it is {found}")
        return value.detach() if self.library == "torch" else value

    def resident(self, value: Any, name: str, *, from_host: bool = True) -> Resident:
        """A dense array that is already here, or else the host's data, which is sent here."""
        if from_host and not is_device_array(value):
            return Resident(self.from_host(in_double(numeric_array(value, name))), self)
        array = self.own(value, name)
        return Resident(array.to_dense() if self.library == "torch" else array, self)

    def matrix(self, value: Any, name: str) -> Any:
        """A matrix here, in the type and the format of its products. A sparse one stays sparse."""
        array = (
            self.own(value, name) if is_device_array(value) else self.resident(value, name).array
        )
        return in_double(self._by_rows(array))

    def product(self, matrix: Any) -> Callable[[Any], Any]:
        """Products with a result of `matrix`."""
        return lambda v: matrix @ self.xp.astype(v, matrix.dtype, copy=False)

    def adjoint_product(self, matrix: Any) -> Callable[[Any], Any]:
        """Products with its conjugate transpose, which is a view if the matrix is dense."""
        # CuPy's arrays have no mT before version 14, and PyTorch's sparse ones have no T.
        xp, transpose = self.xp, matrix.mT if self.library == "torch" else matrix.T
        transposed = self.product(self._by_rows(transpose))
        if not has_complex_type(matrix):
            return transposed
        return lambda u: xp.conj(transposed(xp.conj(xp.astype(u, matrix.dtype))))

    def _by_rows(self, matrix: Any) -> Any:
        """A sparse tensor in order of its rows, converted once.

        PyTorch would convert a CSC tensor, such as a CSR tensor's transpose, at every product. It
        has no product at all with a BSC tensor on the CPU.
        """
        torch = self.xp
        if self.library != "torch" or matrix.ndim != 2:
            return matrix
        if matrix.layout == torch.sparse_coo:
            return matrix.coalesce()
        if matrix.layout == torch.sparse_bsc:
            return matrix.to_sparse_coo().to_sparse_csr()
        return matrix.to_sparse_csr() if matrix.layout == torch.sparse_csc else matrix
