"""The user's function and derivatives, counted and checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._linalg.forms import as_source
from .._linalg.vectors import Vector, real_array


class Objective:
    """Each callable gets its own copy of x."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], jac: Any, hess: Any, hessp: Any
    ) -> None:
        if not (callable(jac) or jac is True):
            raise ValueError("jac must be a callable or True; gradients are not estimated")
        if not callable(hessp if hess is None else hess):
            raise ValueError("hess or hessp must be a callable; Hessians are not estimated")
        self._fun, self._args, self._jac, self._hess, self._hessp = fun, args, jac, hess, hessp
        self.nfev = self.njev = self.nhev = 0

    def value(self, x: Vector) -> float:
        """f(x), which may be NaN or infinite."""
        self.nfev += 1
        value = self._fun(x.copy(), *self._args)
        if self._jac is True:
            value, self._last_gradient = value
        array = real_array(value, "the value of fun")
        if array.size != 1:
            raise ValueError(f"fun must return a scalar, not shape {array.shape}")
        return float(array.item())

    def gradient(self, x: Vector) -> Vector:
        """At the x of the last call to `value`."""
        self.njev += 1
        gradient = self._last_gradient if self._jac is True else self._jac(x.copy(), *self._args)
        array = np.array(real_array(gradient, "the value of jac"), dtype=np.float64).reshape(-1)
        if len(array) != len(x):
            raise ValueError(f"jac returned {len(array)} values, for {len(x)} variables")
        return array

    def hessian(self, x: Vector) -> Callable[[Vector], Any]:
        """The product with the Hessian at x."""
        if self._hess is not None:
            self.nhev += 1
            source = as_source(self._hess(x.copy(), *self._args), "hess")
            if source.size not in (None, len(x)):
                raise ValueError(f"hess returned size {source.size}, for {len(x)} variables")
            return source.apply

        def product(v: Vector) -> Any:
            self.nhev += 1
            return self._hessp(x.copy(), v, *self._args)

        return product
