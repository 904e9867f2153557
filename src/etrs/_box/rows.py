"""The constraints' rows, as the methods for bounds hold them."""

from typing import Any, NamedTuple

import numpy as np

from .._linalg.layout import Layout, LongVector, Stack
from .._linalg.short import Vector


class RowMatrix(NamedTuple):
    """B, whose rows have about unit length. Only whole NumPy vectors can have sparse ones."""

    sparse: Any  # the first rows in CSR form, or None
    dense: Stack
    layout: Layout

    @property
    def split(self) -> int:
        """The number of sparse rows."""
        return 0 if self.sparse is None else int(self.sparse.shape[0])

    @property
    def size(self) -> int:
        return self.split + int(self.dense.shape[0])

    def values(self, x: LongVector) -> Vector:
        """Bx."""
        dense = self.layout.overlaps(self.dense, x) if self.dense.shape[0] else np.zeros(0)
        return np.concatenate((self.sparse @ x, dense)) if self.split else dense

    def combine(self, y: Vector) -> LongVector:
        """B'y."""
        return self.add_to(self.layout.zeros(), y)

    def add_to(self, out: LongVector, y: Vector) -> LongVector:
        """Add B'y to `out`, and return it."""
        if y[self.split :].any():
            self.layout.subtract_combination(out, -y[self.split :], self.dense)
        if self.split:
            out += y[: self.split] @ self.sparse
        return out
