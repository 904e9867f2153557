"""What the autodiff adapters return."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._linalg.conversion import real_array


class Hessian(ABC):
    """A loss's Hessian at one point, on flat vectors: pass it to `etrs.solve_step` as `hess`.

    Attributes:
        value: The loss.
        grad: Its gradient, as a flat float64 array.
        shape: (n, n), where n is the number of parameters.
    """

    value: float
    grad: NDArray[np.float64]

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

    def _checked(self, v: ArrayLike) -> NDArray[Any]:
        array = real_array(v, "v").reshape(-1)
        if len(array) != len(self.grad):
            raise ValueError(f"v has length {len(array)}, for {len(self.grad)} parameters")
        return array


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
