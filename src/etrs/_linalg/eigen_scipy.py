"""SciPy's LOBPCG as the eigensolver."""

import contextlib
import math
import sys

import numpy as np
from scipy.sparse.linalg import lobpcg

from .layout import Product
from .pencil import Enough, Lazy, Pencil
from .short import Vector, norm

# On anything smaller, `lobpcg` warns and forms the matrix.
_SMALLEST = 5


class Lobpcg:
    """SciPy's eigensolver `lobpcg`, which a run leaves by an exception.

    A normal exit costs one more product and may warn, and a warning cannot be silenced without
    changing state that other threads share.
    """

    name = "scipy"
    vectors = 19

    def run(self, pencil: Pencil, start: Vector, target: float, limit: int) -> None:
        n = len(start)
        if n < _SMALLEST:
            return
        steps = products = 0

        def test_and_precondition(residual: Vector) -> Vector:
            nonlocal steps
            steps += 1
            if norm(residual) <= target or steps > limit:
                raise Enough
            return residual if pencil.preconditioner is None else pencil.preconditioner(residual)

        def operator(z: Vector) -> Vector:
            nonlocal products
            products += 1
            if products > steps + 1:  # not a step, so `lobpcg` is on its way out
                raise Enough
            return pencil.operator(z)

        def guarded(product: Product) -> Lazy:
            def call(z: Vector) -> Vector:
                if not math.isfinite(norm(z)):
                    raise Enough
                with np.errstate(**users):
                    return product(z)

            return Lazy(call, n)

        # `lobpcg` divides by zero once its vectors become dependent.
        users = np.geterr()
        with contextlib.suppress(Enough), np.errstate(all="ignore"):
            lobpcg(
                guarded(operator),
                start[:, None].copy(),
                B=None if pencil.mass is None else guarded(pencil.mass),
                M=guarded(test_and_precondition),
                tol=sys.float_info.min,
                maxiter=limit + 2,
                largest=False,
            )
