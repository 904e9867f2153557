"""Products with the Hessian, from whichever form of it the user has."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .._linalg.conversion import real_array
from .._linalg.short import EPS, Vector
from .._linalg.source import as_source
from .objective import SCHEMES, Objective

Apply = Callable[[Vector], Any]

# Differencing explains an asymmetry up to this share of the largest entry seen (empirical). More
# is a mistake, such as one triangle of the matrix.
_ASYMMETRY = 1e-2
# Differences along the n axes suit each variable's own scale, and give a matrix that can be
# symmetrised. They are used up to the first number of variables, and up to the second once an
# iterate has needed n products anyway.
_ALWAYS_ASSEMBLE, _NEVER_ASSEMBLE = 32, 2000
# A run that needs more Hessians than this is probably in a valley too narrow for the accuracy of
# forward differences, and goes on with central ones (empirical).
_FORWARD = 25
# A variable in which f is quadratic may have a long step for the gradient. The Hessian's mixed
# terms need one of at most this share of its size.
_LONGEST = 1e-4
# A quasi-Newton matrix that has had this many updates, and so many more per variable, is not
# catching up with the Hessian, as happens on a badly scaled problem. It is dropped (empirical).
_UPDATES, _UPDATES_PER_VARIABLE = 50, 10
# A product must leave room in float64 for a factor of the radius.
_LARGEST = 1e280


class NotFinite(ValueError):
    """The error raised when a product with the Hessian is not finite."""


class HessianSource:
    """The Hessian at any point: the user's, a quasi-Newton matrix, or differences of gradients.

    A quasi-Newton matrix serves for steps, but never for a verdict.
    """

    def __init__(self, objective: Objective, hess: Any, hessp: Any, n: int) -> None:
        from scipy.optimize import HessianUpdateStrategy

        self._objective = objective
        self.strategy: Any = None
        if isinstance(hess, HessianUpdateStrategy):
            self.strategy, hess = hess, None
            self.strategy.initialize(n, "hess")
        if not (hess is None or callable(hess) or (isinstance(hess, str) and hess in SCHEMES)):
            raise ValueError(
                f"hess must be a callable, a HessianUpdateStrategy, None or one of {SCHEMES}, "
                f"not a {type(hess).__name__}" + (f" {hess!r}" if isinstance(hess, str) else "")
            )
        if not (hessp is None or callable(hessp)):
            raise ValueError(f"hessp must be a callable or None, not a {type(hessp).__name__}")
        if hess == "cs" and objective.estimated:
            raise ValueError('hess="cs" needs a jac that takes complex arguments')
        self._hess, self._hessp = hess, hessp
        self._largest = 0.0
        self._assemble = n <= _ALWAYS_ASSEMBLE
        self._updates_left = _UPDATES + _UPDATES_PER_VARIABLE * n
        self._forward_left = _FORWARD
        self.nhev = self.matvecs = 0

    @property
    def estimated(self) -> bool:
        """Whether the products come from gradients."""
        return self._hessp is None if self._hess is None else not callable(self._hess)

    def discard(self) -> None:
        """From now on, use differences in place of the user's Hessian."""
        self._hess = self._hessp = None

    def sharpen(self) -> None:
        """From now on, differences are central."""
        self._forward_left = 0

    def at(self, x: Vector, gradient: Vector) -> Apply:
        """The product with the Hessian at x, counted and checked."""
        apply = self._unchecked(x, gradient)

        def product(v: Vector) -> Any:
            self.matvecs += 1
            image = real_array(apply(v), "a product with hess")
            if image.size != len(v):
                raise ValueError(
                    f"a product with hess has shape {image.shape}; expected length {len(v)}"
                )
            if not max(float(image.max()), -float(image.min())) < _LARGEST:
                raise NotFinite("a product with hess contains NaN or inf, or is about to overflow")
            return image.reshape(-1)

        return product

    def _unchecked(self, x: Vector, gradient: Vector) -> Apply:
        if self.strategy is not None:
            return lambda v: self.strategy.dot(v)
        if self.estimated:
            return self._by_differences(x, gradient)
        if self._hess is not None:
            self.nhev += 1
            return self._operator(self._hess(x.copy(), *self._objective.args), len(x))

        def product(v: Vector) -> Any:
            self.nhev += 1
            return self._hessp(x.copy(), v, *self._objective.args)

        return product

    def _by_differences(self, x: Vector, gradient: Vector) -> Apply:
        objective, differences = self._objective, self._objective.differences
        self._forward_left -= 1
        central = self._hess == "3-point" or self._forward_left < 0
        shares: Vector | float = objective.gradient_eps ** (1 / 3 if central else 1 / 2)
        if objective.estimated:  # a second difference needs longer steps than a first
            shares = np.minimum(differences.shares ** (3 / 4 if central else 1), _LONGEST)
        jac = functools.partial(objective.gradient, least_shares=shares)
        steps = shares * differences.sizes(x)
        count = itertools.count(1)

        def product(v: Vector) -> Any:
            self._assemble |= len(x) <= next(count) <= _NEVER_ASSEMBLE
            if self._hess == "cs":
                h = EPS * float(steps.min())
                return np.imag(objective.given_gradient(x + 1j * h * v)).reshape(-1) / h
            return differences.product(jac, x, gradient, v, steps, central)

        if not self._assemble:
            return product
        matrix = np.array([product(axis) for axis in np.eye(len(x))])
        return as_source(matrix / 2 + matrix.T / 2, "hess").apply

    def learn(self, step: Vector, change: Vector) -> None:
        """Tell the quasi-Newton matrix how the gradient changed over a step."""
        self._updates_left -= 1
        if self._updates_left < 0:
            self.strategy = None
        if self.strategy is not None and change.any():
            self.strategy.update(step, change)

    def _operator(self, hess: Any, n: int) -> Apply:
        source = as_source(hess, "hess")
        if source.size not in (None, n):
            raise ValueError(f"hess returned size {source.size}, for {n} variables")
        if source.diagonal is None or n == 1:  # not an explicit matrix, or surely symmetric
            return source.apply
        H = (
            scipy.sparse.csr_array(hess)
            if scipy.sparse.issparse(hess)
            else real_array(hess, "hess")
        )
        H = H.astype(np.float64, copy=False)
        if not math.isfinite(largest := abs(H).max()):
            return source.apply
        self._largest = max(self._largest, largest)
        if (asymmetry := abs(H - H.T).max()) > _ASYMMETRY * self._largest:
            raise ValueError(
                f"hess is not symmetric: it differs from its transpose by {asymmetry:.1e}, and "
                f"its largest entry is {largest:.1e}"
            )
        return as_source(H / 2 + H.T / 2, "hess").apply if asymmetry else source.apply
