"""What the autodiff adapters return."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._linalg.conversion import real_array
from .._linalg.portable import namespace


class Hessian(ABC):
    """A loss's Hessian at one point, on flat vectors: pass it to `etrs.solve_step` as `hess`.

    `H @ v` is `H.matvec(v)`, and `H @ V` multiplies each column of a matrix. `-H` is the Hessian of
    the negated loss, so `solve_step(-H, -H.grad, radius=r)` finds the worst case in a ball.

    Attributes:
        value: The loss.
        grad: Its gradient, as a flat float64 array.
        shape: (n, n), where n is the number of parameters.
    """

    value: float
    grad: NDArray[np.float64]

    __array_ufunc__ = None  # so that NumPy leaves `v @ H` to `__rmatmul__`

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.grad), len(self.grad))

    @abstractmethod
    def matvec(self, v: ArrayLike) -> NDArray[Any]:
        """The product with a flat vector, in the precision that it was computed in.

        During a solve with `on_device`, `torch_hessian` answers a tensor with a tensor.
        """

    @abstractmethod
    def flatten(self, tree: Any) -> NDArray[np.float64]:
        """Something shaped like the parameters, such as another gradient, as a flat vector."""

    @abstractmethod
    def unflatten(self, v: ArrayLike) -> Any:
        """A flat vector, such as a step, in the parameters' shapes and types."""

    def __matmul__(self, v: Any) -> Any:
        v = v if hasattr(v, "ndim") else real_array(v, "v")
        if v.ndim == 1:
            return self.matvec(v)
        if v.ndim != 2 or v.shape[0] != len(self.grad) or v.shape[1] == 0:
            raise ValueError(
                f"v must be a vector or a matrix of columns with length {len(self.grad)}, but has "
                f"shape {tuple(v.shape)}"
            )
        columns = [self.matvec(v[:, j]) for j in range(v.shape[1])]
        return namespace(columns[0]).stack(columns, axis=1)

    def __rmatmul__(self, v: Any) -> Any:
        v = v if hasattr(v, "ndim") else real_array(v, "v")
        return (self @ v.T).T if v.ndim == 2 else self @ v  # a Hessian is symmetric

    def __neg__(self) -> "Hessian":
        return _Negated(self)

    def _checked(self, v: ArrayLike) -> NDArray[Any]:
        array = real_array(v, "v").reshape(-1)
        if len(array) != len(self.grad):
            raise ValueError(f"v has length {len(array)}, for {len(self.grad)} parameters")
        return array


class _Negated(Hessian):
    """The Hessian of the negated loss. It shares the original's graph, and its device."""

    def __init__(self, original: Hessian) -> None:
        self._original = original
        self.value, self.grad = -original.value, -original.grad
        self._device_array = getattr(original, "_device_array", None)

    def matvec(self, v: ArrayLike) -> NDArray[Any]:
        return -self._original.matvec(v)

    def flatten(self, tree: Any) -> NDArray[np.float64]:
        return self._original.flatten(tree)

    def unflatten(self, v: ArrayLike) -> Any:
        return self._original.unflatten(v)

    def __neg__(self) -> Hessian:
        return self._original


def check_precision(dtypes: list[Any], name: str) -> bool:
    """Whether any of these types is float32. The others must be float64."""
    kinds = {str(dtype).removeprefix("torch.") for dtype in dtypes}
    if not kinds:
        raise ValueError(f"{name} holds nothing to differentiate by")
    if not kinds <= {"float32", "float64"}:
        message = f"{name} must be float32 or float64, not {', '.join(sorted(kinds))}"
        if kinds & {"float16", "bfloat16"}:
            message += (
                ". Half precision is too coarse for second derivatives. Use float32 for the "
                "Hessian: compute the loss from a float32 copy of the model and the batch."
            )
        raise TypeError(message)
    return "float32" in kinds
