"""Some of the constraints' rows, at unit length in the solver's variables."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .._vectors import kernels
from .._vectors.layout import Layout
from .._vectors.short import Matrix, Vector, norm
from .constraints import Block


class Rows:
    """The rows of each block that its mask chooses. A block that is chosen whole is not copied."""

    def __init__(
        self, blocks: list[Block], masks: list[Any], layout: Layout, scaling: Vector | None
    ) -> None:
        self._layout, self._scaling = layout, scaling
        chosen = [(b.matrix, mask) for b, mask in zip(blocks, masks, strict=True) if mask.any()]
        self._parts = [matrix if mask.all() else matrix[mask] for matrix, mask in chosen]
        self._places = [(part, i) for part in self._parts for i in range(part.shape[0])]
        self.copied = sum(_entries(matrix) for matrix, mask in chosen if not mask.all())
        self.origins = np.flatnonzero(np.concatenate(masks))  # numbered through all the blocks
        own = [norm(self._stored(j)[1]) for j in range(len(self))]
        lengths = np.hypot.reduce(layout.gather(own), axis=0, initial=0.0)
        self.zero = lengths == 0
        self.lengths: Vector = layout.agreed(lambda: lengths + self.zero)
        self.lower = np.concatenate([block.lower for block in blocks])[self.origins]
        self.upper = np.concatenate([block.upper for block in blocks])[self.origins]

    def __len__(self) -> int:
        return len(self._places)

    @property
    def entries(self) -> int:
        return sum(map(_entries, self._parts))

    def apply(self, X: Matrix) -> Matrix:
        """Each row's product with each row of X."""
        values, start = np.empty((len(self), len(X))), 0
        for part in self._parts:
            out, start = values[start : start + part.shape[0]], start + part.shape[0]
            if self._scaling is None and isinstance(part, np.ndarray) and len(part) > len(X) > 1:
                np.matmul(part, X.T, out=out)  # one pass over a large matrix
                continue
            for i, x in enumerate(X):
                x = x if self._scaling is None else x * self._scaling
                out[:, i] = kernels.overlaps(part, x) if isinstance(part, np.ndarray) else part @ x
        return np.asarray(self._layout.total(values) / self.lengths[:, None])

    def add_to(self, out: Vector, rows: Sequence[int], weights: Sequence[float]) -> Vector:
        """Add a combination of these rows to `out`, and return it."""
        for j, weight in zip(rows, weights, strict=True):
            columns, values = self._stored(j)
            if columns is None:
                kernels.add_multiple(out, weight / self.lengths[j], np.ascontiguousarray(values))
            else:
                out[columns] += (weight / self.lengths[j]) * values
        return out

    def dense(self) -> Matrix:
        matrix = np.zeros((len(self), self._layout.length))
        for j, row in enumerate(matrix):
            self.add_to(row, [j], [1.0])
        return matrix

    def sparse(self) -> Any:
        matrix = scipy.sparse.vstack(list(map(scipy.sparse.csr_array, self._parts)), format="csr")
        matrix.data = matrix.data / np.repeat(self.lengths, np.diff(matrix.indptr))
        if self._scaling is not None:
            matrix.data *= self._scaling[matrix.indices]
        return matrix

    def fingerprint(self) -> list[bytes]:
        """Equal for equal rows."""
        digest = hashlib.blake2b()
        for j in range(len(self)):
            columns, values = self._stored(j)
            digest.update(b"|" if columns is None else columns.tobytes() + b"|")
            digest.update(np.ascontiguousarray(values).data)
        return self._layout.gather(digest.digest())

    def _stored(self, j: int) -> tuple[Any, Vector]:
        """A row's columns, or None for all of them, and its scaled entries there."""
        (part, i), scaling = self._places[j], self._scaling
        if isinstance(part, np.ndarray):
            return None, part[i] if scaling is None else part[i] * scaling
        stored = slice(part.indptr[i], part.indptr[i + 1])
        columns, values = part.indices[stored], part.data[stored]
        return columns, values if scaling is None else values * scaling[columns]


def _entries(matrix: Any) -> int:
    return int(matrix.size if isinstance(matrix, np.ndarray) else matrix.nnz)


class Cuts:
    """Half-spaces b'x ≤ c on the unit ball: one for each side of a row that can cut it.

    Cut j is `sign[j]` times row `index[j]`.
    """

    def __init__(self, rows: Rows, radius: float, reach: float) -> None:
        """No row's value on the unit ball exceeds `reach`."""
        with np.errstate(over="ignore"):
            c = np.concatenate((rows.upper, -rows.lower)) / np.tile(rows.lengths, 2) / radius
        # A zero row has no scale, so no bound that it misses counts as rounding.
        missed = np.concatenate((rows.upper < 0, rows.lower > 0))
        c = np.where(np.tile(rows.zero, 2), np.where(missed, -np.inf, np.inf), c)
        kept = np.flatnonzero(c < reach)
        self.rows, self.c = rows, c[kept]
        self.index, self.sign = kept % (len(rows) or 1), np.where(kept < len(rows), 1.0, -1.0)

    def __len__(self) -> int:
        return len(self.c)

    @property
    def parallel(self) -> bool:
        """Whether they all come from one row, so that no two can meet."""
        return len(set(self.index.tolist())) <= 1

    def apply(self, X: Matrix) -> Matrix:
        """Each cut's b times each row of X."""
        if not len(self):
            return np.zeros((0, len(X)))
        return np.asarray(self.rows.apply(X)[self.index] * self.sign[:, None])

    def add_to(self, out: Vector, cuts: Sequence[int], weights: Any) -> Vector:
        """Add a combination of these cuts' b to `out`, and return it."""
        chosen = list(cuts)
        return self.rows.add_to(out, self.index[chosen].tolist(), self.sign[chosen] * weights)

    def origins(self, cuts: Sequence[int]) -> list[int]:
        return list(self.rows.origins[self.index[list(cuts)]].tolist())
