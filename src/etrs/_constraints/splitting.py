"""Matrix products with about six digits more than float64, for sums that cancel.

Each factor is split into a short leading part and a small rest, as in Ozaki's scheme.
The leading parts lie on so coarse a grid that their product is exact, in any order of
summation. Only the terms with a rest are rounded, and they are about a million times smaller.
"""

import math
from typing import Any

import numpy as np

from .._linalg.short import Vector


def leading_part(values: Any, largest: Any, terms: int) -> Any:
    """The values, rounded so that a sum of this many products of two such numbers is exact.

    `largest` bounds their magnitudes, and must be the same for all the terms of one sum.
    """
    bits = (52 - math.ceil(math.log2(max(terms, 1)))) // 2 - 1
    shift = largest * 2.0 ** (53 - bits)
    leading = values + shift
    leading -= shift
    return leading


def scaled_columns(E: Any, scaling: Vector | None) -> Any:
    """E·diag(scaling), for a CSR matrix."""
    if scaling is None:
        return E
    return type(E)((E.data * scaling[E.indices], E.indices, E.indptr), shape=E.shape)


class SplitMatrix:
    """E·diag(scaling) for a CSR matrix E, for accurate products with it and its transpose."""

    def __init__(self, E: Any, scaling: Vector | None) -> None:
        # Only the scaling's powers of two can go into E's entries without rounding them.
        self._mantissas: Vector | float = 1.0
        if scaling is not None:
            self._mantissas = np.frexp(scaling)[0]
            E = scaled_columns(E, scaling / self._mantissas)
        self._terms = max(np.diff(E.indptr).max(), np.bincount(E.indices).max())
        leading = leading_part(E.data, np.abs(E.data).max(), self._terms)
        self._parts = [
            type(E)((data, E.indices, E.indptr), shape=E.shape)
            for data in (leading, E.data - leading)
        ]
        self._transposes = [part.T for part in self._parts]

    def residual(self, x: Vector, c: Vector | float) -> Vector:
        """The product with x, less c."""
        return self._product(self._parts, x * self._mantissas, c)

    def combination(self, v: Vector) -> Vector:
        """The transpose's product with v."""
        return self._product(self._transposes, v, 0.0) * self._mantissas

    def _product(self, parts: list[Any], x: Vector, c: Vector | float) -> Vector:
        (leading, rest), short = parts, leading_part(x, max(x.max(), -x.min()), self._terms)
        out: Vector = leading @ short
        out -= c
        out += leading @ (x - short) + rest @ x
        return out
