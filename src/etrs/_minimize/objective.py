"""The user's function and its gradient, counted and checked."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._linalg.conversion import real_array
from .._linalg.short import EPS, Vector
from .differences import Differences
from .noise import Noise, noise_in

SCHEMES = ("2-point", "3-point", "cs")


class Objective:
    """The user's function and its gradient, whether that is given or estimated.

    Each callable gets its own copy of x. `eps` is that of the coarsest type they returned.
    """

    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], jac: Any, differences: Differences
    ) -> None:
        self.estimated = jac is None or jac is False or (isinstance(jac, str) and jac in SCHEMES)
        if not (self.estimated or callable(jac) or jac is True):
            raise ValueError(f"jac must be a callable, True, None or one of {SCHEMES}, not {jac!r}")
        self._fun, self.args, self._jac, self.differences = fun, args, jac, differences
        self._last: tuple[Vector | None, Any] = None, None  # a point, and what fun returned there
        self.nfev = self.njev = 0
        self.eps, self.noise = EPS, Noise()

    @property
    def gradient_eps(self) -> float:
        """The gradient's precision: by its type, or as last measured if that is coarser."""
        return max(self.eps, self.noise.gradient)

    def measure_noise(self, x: Vector, rng: np.random.Generator) -> None:
        """Sample f and a given gradient near x. An estimated one has `best_gradient` instead."""
        samples = [
            (self.value(y), self.gradient_if_finite(y)) for y in self.differences.segment(x, rng)
        ]
        values, gradients = map(np.array, zip(*samples, strict=True))
        self.noise = noise_in(values, gradients, self.differences.sizes(x))

    def start(self, x0: Vector) -> tuple[float, Vector]:
        """f and its gradient at the first point."""
        if not math.isfinite(value := self.value(x0)):
            return value, np.full(len(x0), np.nan)
        gradient = self.gradient(x0)
        if self.differences.observe(x0, value, gradient) and self.estimated:
            gradient = self.gradient(x0)
        return value, gradient

    def value(self, x: Vector) -> float:
        """f(x), which may be NaN or infinite."""
        value = self._call(x)[0] if self._jac is True else self._call(x)
        array = self._real(value, "the value of fun")
        if array.size != 1:
            raise ValueError(f"fun must return a scalar, not shape {array.shape}")
        return float(array.item())

    def gradient(self, x: Vector, least_shares: Vector | float = 0.0) -> Vector:
        """The gradient at x, which may not be finite."""
        if self.estimated:
            self.njev += 1
            return self.differences.gradient(self.value, x, self.value(x), least_shares)
        gradient = self._real(self.given_gradient(x), "the value of jac")
        if len(gradient) != len(x):
            raise ValueError(f"jac returned {len(gradient)} values, for {len(x)} variables")
        return gradient

    def gradient_if_finite(self, x: Vector) -> Vector:
        """The gradient, or NaN where f is not finite, since `jac` may then be unsafe to call."""
        return self.gradient(x) if math.isfinite(self.value(x)) else np.full(len(x), np.nan)

    def best_gradient(self, x: Vector) -> tuple[Vector, Vector]:
        """An estimated gradient from the best steps for this x, and the error of each entry."""
        errors = self.differences.calibrate(self.value, x, self.value(x), self.eps)
        return self.gradient(x), errors

    def given_gradient(self, x: Any) -> Any:
        """What `jac` returns. x may be complex."""
        self.njev += 1
        return self._call(x)[1] if self._jac is True else self._jac(x.copy(), *self.args)

    def _call(self, x: Vector) -> Any:
        if self._last[0] is not x:
            self.nfev += 1
            self._last = x, self._fun(x.copy(), *self.args)
        return self._last[1]

    def _real(self, value: Any, name: str) -> Vector:
        array = real_array(value, name)
        if array.dtype.kind == "f":
            self.eps = max(self.eps, float(np.finfo(array.dtype).eps))
        return np.array(array, dtype=np.float64).reshape(-1)
