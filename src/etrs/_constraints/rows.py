"""Some of the constraints' rows, at unit length in the solver's variables."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .._linalg.layout import Layout, LongVector, Stack
from .._linalg.short import Matrix, Vector
from .blocks import Block

Indices: TypeAlias = NDArray[np.intp]

# SciPy adds up a sparse row in sequence, with an error that grows with its length. Rows of more
# entries than this are added pairwise, since that error could pass for a conflict.
_LONG_SUM = 1000
# Keeps a fingerprint's random vector apart from any that a user draws.
_SALT = 0x726F7773


def own_part(layout: Layout) -> Layout:
    """A layout whose sums cover only this process's entries."""
    return Layout(layout.length) if layout.spread else layout


class Rows:
    """The rows of each block that its mask chooses. A block that is chosen whole is not copied.

    Row j is the user's row `origins[j]`, times `scaling` entry by entry, over `lengths[j]`. For an
    equality that length is rounded to a power of two, so that dividing by it rounds nothing.
    """

    def __init__(
        self, blocks: list[Block], masks: list[Any], layout: Layout, scaling: LongVector | None
    ) -> None:
        self._layout, self._own, self.scaling = layout, own_part(layout), scaling
        chosen = [(b.matrix, mask) for b, mask in zip(blocks, masks, strict=True) if mask.any()]
        self._parts = [B if mask.all() else layout.chosen_rows(B, mask) for B, mask in chosen]
        self._starts = np.cumsum([0, *(part.shape[0] for part in self._parts)])
        self._terms = [_most_terms(part) for part in self._parts]
        self.copied = sum(  # in units of 8 bytes
            2 * part.nnz if scipy.sparse.issparse(part) else part.shape[0] * layout.length
            for part, (matrix, _) in zip(self._parts, chosen, strict=True)
            if part is not matrix
        )
        if not layout.on_host:  # the user's rows were copied to the device
            self.copied += sum(B.shape[0] for B, _ in chosen) * layout.length
        self.origins = np.flatnonzero(np.concatenate(masks))  # numbered through all the blocks
        self.lower = np.concatenate([block.lower for block in blocks])[self.origins]
        self.upper = np.concatenate([block.upper for block in blocks])[self.origins]
        own = np.concatenate([np.zeros(0), *map(self._norms, self._parts)])
        norms, terms = zip(*layout.gather((own, max(self._terms, default=0))), strict=True)
        self.terms: int = sum(terms)  # no row's sum has more
        lengths = np.hypot.reduce(norms, axis=0, initial=0.0)
        self.zero = lengths == 0
        lengths += self.zero
        self.lengths: Vector = layout.agreed(
            lambda: np.where(self.lower == self.upper, 2 ** np.round(np.log2(lengths)), lengths)
        )

    def __len__(self) -> int:
        return len(self.origins)

    @cached_property
    def nonzeros(self) -> Indices:
        """How many entries of each row are not zero. For whole NumPy vectors only."""
        return np.concatenate(
            [
                np.diff(part.indptr)
                if scipy.sparse.issparse(part)
                else [np.count_nonzero(row) for row in part]
                for part in self._parts
            ]
        )

    def apply(self, X: Stack) -> Matrix:
        """Each row's product with each row of X."""
        count, own = X.shape[0], self._own
        values = np.empty((len(self), count))
        for k, part in enumerate(self._parts):
            out, dense = (
                values[self._starts[k] : self._starts[k + 1]],
                not scipy.sparse.issparse(part),
            )
            if dense and self.scaling is None and len(out) > count > 1:
                out[:] = own.gram(part, X)  # one pass over a large matrix
                continue
            for i in range(count):
                x = X[i, :] if self.scaling is None else X[i, :] * self.scaling
                if dense:
                    out[:, i] = own.overlaps(part, x)
                elif self._terms[k] > _LONG_SUM:
                    out[:, i] = _by_row(np.add, part.data * x[part.indices], part)
                else:
                    out[:, i] = part @ x
        return np.asarray(self._layout.total(values) / self.lengths[:, None])

    def add_to(self, out: LongVector, rows: Sequence[int], weights: Iterable[float]) -> LongVector:
        """Add a combination of these rows to `out`, and return it."""
        for (part, i, length), weight in zip(self._find(rows), weights, strict=True):
            _add_row(out, float(weight / length), part, i, self.scaling, self._layout)
        return out

    def dense(self, rows: Indices) -> Stack:
        """These rows without `scaling`, in a new stack."""
        stack = self._layout.stack(len(rows))
        stack[...] = 0.0
        for j, (part, i, length) in enumerate(self._find(rows)):
            _add_row(stack[j, :], 1.0, part, i, None, self._layout)
            stack[j, :] /= length
        return stack

    def sparse(self, rows: Indices) -> Any:
        """These rows, which are in order, without `scaling` in a new CSR matrix."""
        pieces = np.split(rows, np.searchsorted(rows, self._starts[1:-1]))
        chosen = zip(self._parts, pieces, self._starts, strict=False)
        parts = [scipy.sparse.csr_array(part[piece - start]) for part, piece, start in chosen]
        matrix = scipy.sparse.csr_array(scipy.sparse.vstack(parts, format="csr"))
        matrix.data = matrix.data / np.repeat(self.lengths[rows], np.diff(matrix.indptr))
        return matrix

    def fingerprint(self) -> list[bytes]:
        """Equal for rows that are equal, in the same order and the same kind of storage.

        Rows on a device are known by their products with a fixed random vector instead. Rows that
        share those to the last bit differ only by rounding.
        """
        layout = self._layout
        if not layout.on_host:
            values = self.apply(layout.random(layout.generator(_SALT))[None, :])
            return [values.tobytes(), self.lengths.tobytes()]
        digests = [hashlib.blake2b() for _ in range(3)]
        for part in self._parts:
            if scipy.sparse.issparse(part):
                counts, columns = (
                    np.diff(part.indptr).astype(np.int64),
                    part.indices.astype(np.int64),
                )
                stored = [part.data]
            else:
                counts, columns, stored = np.full(part.shape[0], -1), np.zeros(0), part
            digests[0].update(counts.data)
            digests[1].update(columns.data)
            for values in stored:
                digests[2].update(np.ascontiguousarray(values).data)
        return self._layout.gather(b"".join(digest.digest() for digest in digests))

    def _find(self, rows: Iterable[int]) -> Iterator[tuple[Any, int, float]]:
        """Each row's part, its place there and its length."""
        for j in rows:
            k = int(self._starts.searchsorted(j, "right")) - 1
            yield self._parts[k], int(j - self._starts[k]), float(self.lengths[j])

    def _norms(self, part: Any) -> Vector:
        """Of this process's share of each scaled row, without overflow."""
        scaling = self.scaling
        if not scipy.sparse.issparse(part):
            rows = (part[i, :] for i in range(part.shape[0]))
            return np.array([self._own.norm(b if scaling is None else b * scaling) for b in rows])
        sizes = np.abs(part.data if scaling is None else part.data * scaling[part.indices])
        largest = _by_row(np.maximum, sizes, part)
        sizes /= np.repeat(largest + (largest == 0), np.diff(part.indptr))
        return np.asarray(largest * np.sqrt(_by_row(np.add, sizes * sizes, part)))


def _most_terms(part: Any) -> int:
    return int(np.diff(part.indptr).max() if scipy.sparse.issparse(part) else part.shape[1])


def _by_row(operation: np.ufunc, values: Vector, pattern: Any) -> Vector:
    """Reduce the values in each row of a CSR pattern. An empty row gives zero."""
    out, filled = np.zeros(pattern.shape[0]), np.diff(pattern.indptr) > 0
    out[filled] = operation.reduceat(values, pattern.indptr[:-1][filled])
    return out


def _add_row(
    out: LongVector, factor: float, part: Any, i: int, scaling: LongVector | None, layout: Layout
) -> None:
    """out += factor·part[i]·scaling."""
    if scipy.sparse.issparse(part):
        stored = slice(part.indptr[i], part.indptr[i + 1])
        columns, values = part.indices[stored], part.data[stored]
        out[columns] += factor * (values if scaling is None else values * scaling[columns])
    else:
        row = part[i, :] if scaling is None else part[i, :] * scaling
        strided = isinstance(row, np.ndarray) and not row.flags.c_contiguous
        layout.add_multiple(out, factor, layout.copy(row) if strided else row)


class Cuts:
    """Half-spaces b'x ≤ c on the unit ball: one for each side of a row that can cut it.

    Cut j is `sign[j]` times row `index[j]`.
    """

    def __init__(self, rows: Rows, radius: float, largest: float) -> None:
        """No row's value on the unit ball exceeds `largest`."""
        with np.errstate(over="ignore"):
            c = np.concatenate((rows.upper, -rows.lower)) / np.tile(rows.lengths, 2) / radius
        # A zero row has no scale, so no bound that it misses counts as rounding.
        missed = np.concatenate((rows.upper < 0, rows.lower > 0))
        c = np.where(np.tile(rows.zero, 2), np.where(missed, -np.inf, np.inf), c)
        kept = np.flatnonzero(c < largest)
        self.rows, self.c = rows, c[kept]
        self.index, self.sign = kept % (len(rows) or 1), np.where(kept < len(rows), 1.0, -1.0)

    def __len__(self) -> int:
        return len(self.c)

    @property
    def parallel(self) -> bool:
        """Whether they all come from one row, so that no two can meet."""
        return len(set(self.index.tolist())) <= 1

    def apply(self, X: Stack) -> Matrix:
        """Each cut's b times each row of X."""
        if not len(self):
            return np.zeros((0, X.shape[0]))
        return np.asarray(self.rows.apply(X)[self.index] * self.sign[:, None])

    def add_to(self, out: LongVector, cuts: Sequence[int], weights: Any) -> LongVector:
        """Add a combination of these cuts' b to `out`, and return it."""
        chosen = list(cuts)
        return self.rows.add_to(out, self.index[chosen].tolist(), self.sign[chosen] * weights)

    def origins(self, cuts: Sequence[int]) -> list[int]:
        return list(self.rows.origins[self.index[list(cuts)]].tolist())
