"""What an eigensolver is given, and what it must offer."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from .layout import Product
from .short import Matrix, Vector


class Enough(Exception):
    """Raised inside a product to end an eigensolver's run early."""


@dataclass(frozen=True)
class Pencil:
    """The symmetric eigenproblem operator·z = θ·mass·z. A missing part is the identity."""

    operator: Product
    mass: Product | None = None
    preconditioner: Product | None = None


class Eigensolver(Protocol):
    """Works towards the smallest eigenpair.

    It returns nothing. The pencil records every vector that it is applied to, and their span holds
    the eigensolver's answer, so a garbled answer can do no harm.
    """

    name: str
    vectors: int  # how many long vectors a run holds at once, with the pencil's own

    def run(self, pencil: Pencil, start: Vector, target: float, limit: int) -> None:
        """Iterate from `start` until the residual's norm is `target`, or for `limit` steps.

        An exception from the pencil comes out as itself.
        """


class Lazy(LinearOperator):  # type: ignore[misc]
    """A symmetric float64 SciPy operator that hands a function one flat vector at a time."""

    def __init__(self, product: Product, n: int) -> None:
        super().__init__(dtype=np.dtype(np.float64), shape=(n, n))
        self._product = product

    def __call__(self, x: Any) -> Any:
        """An eigensolver's single column skips SciPy's five layers of checks."""
        if getattr(x, "shape", None) == (self.shape[0], 1) and not isinstance(x, LinearOperator):
            return self._matvec(x)[:, None]
        return super().__call__(x)

    def _matvec(self, x: NDArray[Any]) -> Vector:
        flat = np.asarray(x).astype(np.float64, casting="same_kind", copy=False).ravel()
        return self._product(flat)

    def _matmat(self, X: NDArray[Any]) -> Matrix:
        if X.shape[1] == 1:
            return self._matvec(X)[:, None]
        return np.column_stack([self._matvec(x) for x in X.T])

    def _adjoint(self) -> "Lazy":
        return self

    _transpose = _adjoint
