"""PRIMME as the eigensolver, with a guard for each way in which it fails silently."""

import math
from typing import Any

from .kernels import dot
from .layout import Product
from .pencil import Enough, Lazy, Pencil
from .short import Vector
from .threads import BlasLimit

# PRIMME's default method switches on wall-clock time, so one is named. These settings make it
# LOBPCG without the Olsen correction, which would apply the preconditioner twice a step.
_SETTINGS = {
    "method": "PRIMME_GD_plusK",
    "ncv": 3,
    "minRestartSize": 1,
    "maxPrevRetain": 1,
    # Otherwise the basis is first filled with random vectors, at a product each.
    "initBasisMode": "primme_init_user",
}


class Primme:
    """The eigensolver PRIMME. Raises ImportError if it is missing."""

    name = "primme"
    vectors = 15

    def __init__(self) -> None:
        import primme

        self._primme = primme
        self._one_thread = BlasLimit.of(primme.__file__)

    def run(self, pencil: Pencil, start: Vector, target: float, limit: int) -> None:
        products = 0
        # PRIMME keeps a callback's exception in a global, which threads share, and garbles Ctrl-C.
        raised: list[BaseException] = []

        def counted(z: Vector) -> Vector:
            nonlocal products
            products += 1
            if products > 1 + limit:  # PRIMME's own `maxiter` overshoots
                raise Enough
            return pencil.operator(z)

        def converged(value: float, vector: Any, residual: float) -> bool:
            return residual <= target or products > limit

        def guarded(product: Product | None) -> Lazy | None:
            def call(z: Vector) -> Vector:
                assert product is not None
                try:
                    if not math.isfinite(dot(z, z)):  # a lasting NaN would hang PRIMME
                        raise Enough
                    return product(z)
                except BaseException as error:
                    raised.append(error)
                raise Enough

            return None if product is None else Lazy(call, len(start))

        try:
            with self._one_thread.held():
                self._primme.eigsh(
                    guarded(counted),
                    k=1,
                    which="SA",
                    v0=start[:, None],
                    M=guarded(pencil.mass),
                    OPinv=guarded(pencil.preconditioner),
                    convtest=converged,
                    **_SETTINGS,
                )
        except (self._primme.PrimmeError, SystemError) as error:
            cause = error.__cause__
            if isinstance(cause, Enough):
                cause.__traceback__ = None  # PRIMME's global would keep our frames alive
            elif cause is not None and not isinstance(cause, Exception):
                raised.append(cause)  # Ctrl-C arrived just outside a guard
        try:
            if raised and not isinstance(raised[0], Enough):
                raise raised[0]
        finally:
            raised.clear()  # a cycle through the traceback would keep the vectors alive
