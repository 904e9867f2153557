"""Long vectors in an array API library, on one of its devices.

Apart from the user's rows, only small arrays go there and come back.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .device import Device
from .layout import Layout, LongMask, LongVector, Stack
from .normal import standard_normal
from .portable import Resident
from .short import Matrix, Vector

# A product of two matrices takes at least this many columns at a time.
_LEAST_COLUMNS = 512
# A long sum is added up in blocks of this many terms. A BLAS adds nearly in sequence, and on a
# million equal terms errs by thousands of eps, which would pass for a conflict between rows.
_BLOCK = 1024
# Sparse rows are made dense if they are this few, or if that takes at most this many bytes.
_FEW_ROWS, _DENSE_BYTES = 16, 2**28


class TooManyRows(ValueError):
    """Sparse rows that are too large to hold dense."""


def layout_on(device: Device, n: int) -> Layout:
    return (OnTorch if device.library == "torch" else OnDevice)(device, n)


class OnDevice(Layout):
    """The layout of vectors in any array library. The user's come and go as `Resident`s."""

    on_host = False
    overhead = 1.5  # one of its two or three stacks is held twice while it is copied
    _copies_factors = True  # as CuPy does, to make those of a batched product contiguous

    def __init__(self, device: Device, n: int) -> None:
        super().__init__(n)
        self.xp, self._device, self.signature = device.xp, device, (n, device)

    def local(self, value: Any, name: str) -> Resident:
        return value if isinstance(value, Resident) else self._device.resident(value, name)

    def multiply(self, apply: Callable[[Any], Any], v: LongVector) -> Any:
        return apply(Resident(v, self._device))

    def export(self, x: LongVector, shape: tuple[int, ...]) -> Resident:
        return Resident(self.xp.reshape(x, shape), self._device)

    def from_host(self, entries: Vector) -> Any:
        return self._device.from_host(entries)

    def to_host(self, v: LongVector) -> Vector:
        return self._device.to_host(v)

    def rows_from_host(self, matrix: Any, name: str) -> Any:
        if not scipy.sparse.issparse(matrix):
            return self.from_host(matrix)
        if (rows := matrix.shape[0]) > max(_FEW_ROWS, _DENSE_BYTES // (8 * self.n)):
            raise TooManyRows(
                f"on_device holds constraints as dense rows, and the {rows} sparse rows of {name} "
                f"would take {8 * rows * self.n} bytes. Leave out on_device"
            )
        stack = self.stack(rows)
        for i in range(rows):
            stack[i, :] = self.from_host(matrix[[i]].toarray()[0])
        return stack

    def chosen_rows(self, matrix: Any, mask: Any) -> Any:
        return self.xp.take(matrix, self._device.from_host(np.flatnonzero(mask)), axis=0)

    def zeros(self) -> Any:
        return self.xp.zeros(self.n, dtype=self.xp.float64, device=self._device.handle)

    def copy(self, v: LongVector) -> Any:
        return self.xp.asarray(v, copy=True)

    def random(self, rng: np.random.Generator) -> Any:
        """The host's generator gives only a seed."""
        return self._standard_normal(int(rng.integers(2**63)))

    def stack(self, rows: int) -> Any:
        return self.xp.empty((rows, self.n), dtype=self.xp.float64, device=self._device.handle)

    def resize(self, stacks: dict[str, Stack], name: str, rows: int) -> None:
        old, stacks[name] = stacks[name], self.stack(rows)
        kept = min(rows, old.shape[0])
        stacks[name][:kept, :] = old[:kept, :]

    def combine(self, y: Vector, rows: Stack, onto: LongVector | None = None) -> Any:
        out = self.from_host(y) @ rows
        if onto is not None:
            out += onto
        return out

    def set_combinations(
        self, outs: Sequence[LongVector], Y: Matrix, stacks: Sequence[Stack]
    ) -> None:
        Y = self.from_host(Y)
        for piece in self._pieces(Y.shape[1] + len(outs)):
            block = Y @ self.xp.concat([rows[:, piece] for rows in stacks])
            for i, out in enumerate(outs):
                out[piece] = block[i, :]

    def add_multiple(self, out: LongVector, factor: float, v: LongVector) -> None:
        if factor:
            out += float(factor) * v

    def set_multiple(self, out: LongVector, factor: float, v: LongVector) -> None:
        out[...] = v
        out *= float(factor)

    def subtract_combination(self, out: LongVector, y: Vector, rows: Stack) -> None:
        out -= self.from_host(y) @ rows

    def subtract_combinations(self, out: Stack, Y: Matrix, rows: Stack) -> None:
        out -= self.from_host(Y) @ rows

    def rotate(self, rotation: Matrix, rows: Stack, first: int = 0) -> None:
        count, rotation = len(rotation), self.from_host(rotation)
        for piece in self._pieces(count):
            rows[first : first + count, piece] = rotation @ rows[:, piece]

    def orthonormalised(self, rows: Stack) -> Any:
        """The library's long sums leave Q's lengths off, so a step of Newton and Schulz follows."""
        Q = self.xp.linalg.qr(rows.T)[0].T
        gram = self.gram(Q, Q)
        self.rotate(1.5 * np.eye(len(gram)) - 0.5 * gram, Q)
        return Q

    def dot(self, u: LongVector, v: LongVector) -> float:
        with np.errstate(all="ignore"):  # for a library that is built on NumPy
            return float(u @ v if self.n <= _BLOCK else self._sums(u[None, :], v[None, :])[0, 0])

    def overlaps(self, rows: Stack, v: LongVector) -> Vector:
        return self.to_host(self._sums(v[None, :], rows))[0, :]

    def gram(self, rows: Stack, others: Stack) -> Matrix:
        return self.to_host(self._sums(rows, others))

    def masked_gram(self, rows: Stack, others: Stack, mask: LongMask) -> Matrix:
        xp, gram = self.xp, self._small(rows.shape[0], others.shape[0])
        for piece in self._pieces(others.shape[0]):
            gram += self._sums(
                rows[:, piece], others[:, piece] * xp.astype(mask[piece], xp.float64)
            )
        return self.to_host(gram)

    def gram_of_difference(self, Y: Matrix, rows: Stack, Z: Matrix, others: Stack) -> Matrix:
        count, Y, Z = len(Y), self.from_host(Y), self.from_host(Z)
        gram = self._small(count, count)
        for piece in self._pieces(3 * count):
            R = Y @ rows[:, piece] - Z @ others[:, piece]
            gram += self._sums(R, R)
        return self.to_host(gram)

    def largest(self, v: LongVector) -> float:
        return float(self.xp.max(self.xp.abs(v)))

    def has_single_bits(self, v: LongVector) -> bool:
        """Veltkamp's splitting rounds to 24 bits. The array API has no view of the bits."""
        with np.errstate(all="ignore"):
            magnified = v * (2.0**29 + 1)
            magnified -= magnified - v
        return bool(self.xp.all(magnified == v))

    def _standard_normal(self, seed: int) -> Any:
        return standard_normal(self._device, seed, self.n)

    def _sums(self, rows: Stack, others: Stack) -> Any:
        """rows·others', left on the device."""
        if (length := rows.shape[1]) <= _BLOCK:
            return rows @ others.T
        end, height = length - length % _BLOCK, max(rows.shape[0], others.shape[0], 1)
        step = self._batch(length, height) if self._copies_factors else end
        pieces = (slice(start, min(start + step, end)) for start in range(0, end, step))
        parts = (self._sums_by_blocks(rows[:, piece], others[:, piece]) for piece in pieces)
        sums = functools.reduce(operator.add, parts)
        return sums + rows[:, end:] @ others[:, end:].T if end < length else sums

    def _sums_by_blocks(self, rows: Stack, others: Stack) -> Any:
        """rows·others' for a whole number of blocks, by one batched product."""
        xp, blocks = self.xp, rows.shape[1] // _BLOCK
        left, right = (xp.reshape(X, (X.shape[0], blocks, _BLOCK)) for X in (rows, others))
        return xp.sum(xp.permute_dims(left, (1, 0, 2)) @ xp.permute_dims(right, (1, 2, 0)), axis=0)

    def _batch(self, length: int, height: int) -> int:
        """The columns in one batched product, so that a copy of a factor is about one vector."""
        return _BLOCK * max(max(self.n, length) // (_BLOCK * height), 1)

    def _small(self, *shape: int) -> Any:
        return self.xp.zeros(shape, dtype=self.xp.float64, device=self._device.handle)

    def _pieces(self, rows: int) -> list[slice]:
        """Slices of the columns, so that a piece of this many rows is as large as one vector."""
        step = max(-(-self.n // max(rows, 1)), _LEAST_COLUMNS)
        return [slice(start, min(start + step, self.n)) for start in range(0, self.n, step)]


class OnTorch(OnDevice):
    """The layout in PyTorch, with its own generator and with updates that spare a vector."""

    _copies_factors = False

    def combine(self, y: Vector, rows: Stack, onto: LongVector | None = None) -> Any:
        if onto is None:
            return super().combine(y, rows)
        return self.xp.addmv(onto, rows.T, self.from_host(y))

    def add_multiple(self, out: Any, factor: float, v: LongVector) -> None:
        if factor:
            out.add_(v, alpha=float(factor))

    def set_multiple(self, out: LongVector, factor: float, v: LongVector) -> None:
        self.xp.mul(v, float(factor), out=out)

    def subtract_combination(self, out: Any, y: Vector, rows: Stack) -> None:
        out.addmv_(rows.T, self.from_host(y), alpha=-1)

    def _standard_normal(self, seed: int) -> Any:
        xp, device = self.xp, self._device.handle
        generator = xp.Generator(device).manual_seed(seed)
        return xp.randn(self.n, generator=generator, dtype=xp.float64, device=device)
