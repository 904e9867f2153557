"""Arithmetic on long vectors that leaves the BLAS's threads asleep.

Threads doze off while a user's product runs, and waking them can take milliseconds, a hundred times
the work itself. Limiting the pool would reach into other threads' work. So the operands go to the
BLAS in pieces that are too small for it to share out. A piece also stays in the cache between two
operations, which spares a long temporary array.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy, ddot

Array = NDArray[np.float64]

# From this length on, passes over the basis cost more than the interpreter does (empirical).
LARGE = 30_000
# OpenBLAS shares out an inner product of more entries than this.
_PIECE = 10_000
# It shares out a product of two matrices that takes more multiplications than this.
_MULTIPLICATIONS = 2**18
# Such a product takes at least this many columns at a time.
_COLUMNS = 512


def pieces(n: int, step: int = _PIECE) -> list[slice]:
    """Slices that cover n entries."""
    return [slice(start, start + step) for start in range(0, n or 1, step)]


def _columns(n: int, work: int) -> list[slice]:
    """Slices for a product of two matrices that takes `work` multiplications for each column."""
    return pieces(n, min(max(_MULTIPLICATIONS // (work or 1), _COLUMNS), _PIECE))


def dot(u: Array, v: Array) -> float:
    """u'v. Unlike `@`, it does not warn of overflow."""
    if len(u) <= _PIECE:
        return float(np.vdot(u, v))
    u, v, n, total = np.ascontiguousarray(u), np.ascontiguousarray(v), len(u), 0.0
    for start in range(0, n, _PIECE):
        total += ddot(u, v, min(_PIECE, n - start), start, 1, start, 1)
    return total


def overlaps(rows: Array, v: Array) -> Array:
    """rows·v."""
    if len(v) <= _PIECE:
        return np.asarray(rows.dot(v))
    if len(rows) <= 1:  # NumPy takes a slow path for these
        return np.array([dot(row, v) for row in rows])
    out = np.zeros(len(rows))
    for piece in pieces(len(v)):
        out += rows[:, piece] @ v[piece]
    return out


def combine(y: Array, rows: Array, onto: Array | None = None) -> Array:
    """y·rows in a new array, plus `onto` if it is given."""
    if rows.shape[1] <= _PIECE:
        out: Array = y.dot(rows)
        if onto is not None:
            out += onto
        return out
    if len(rows) <= 1:  # NumPy takes a slow path for these
        if onto is None and len(rows):
            return np.asarray(y[0] * rows[0])
        out = np.zeros(rows.shape[1]) if onto is None else onto.copy()
        subtract_combination(out, -y, rows)
        return out
    out = np.empty(rows.shape[1])
    for piece in pieces(len(out)):
        np.matmul(y, rows[:, piece], out=out[piece])
        if onto is not None:
            out[piece] += onto[piece]
    return out


def set_combinations(outs: Sequence[Array], Y: Array, stacks: Sequence[Array]) -> None:
    """outs[i] = Y[i]·rows, in one pass over the rows of these stacks."""
    ends = np.cumsum([len(rows) for rows in stacks]).tolist()
    terms = [(Y[:, end - len(S) : end], S) for end, S in zip(ends, stacks, strict=True) if len(S)]
    for piece in _columns(len(outs[0]), max(part.size for part, _ in terms)):
        block = terms[0][0] @ terms[0][1][:, piece]
        for part, rows in terms[1:]:
            block += part @ rows[:, piece]
        for out, row in zip(outs, block, strict=True):
            out[piece] = row


def prepended(head: float, tail: Array) -> Array:
    """The vector [head; tail]."""
    joined = np.empty(len(tail) + 1)
    joined[0], joined[1:] = head, tail
    return joined


def add_multiple(out: Array, factor: float, v: Array) -> None:
    """out += factor·v. `out` is contiguous."""
    if factor:
        for start in range(0, len(out), _PIECE):
            daxpy(v, out, min(_PIECE, len(out) - start), factor, start, 1, start, 1)


def subtract_combination(out: Array, y: Array, rows: Array) -> None:
    """out -= y·rows."""
    if len(y) == 1:
        add_multiple(out, -y[0], rows[0])
    elif len(y):
        for piece in pieces(len(out)):
            out[piece] -= y @ rows[:, piece]


def rotate(rotation: Array, rows: Array, first: int = 0) -> None:
    """Overwrite the rows from `first` on with rotation·rows."""
    for piece in _columns(rows.shape[1], rotation.size):
        rows[first : first + len(rotation), piece] = rotation @ rows[:, piece]


def gram(rows: Array, others: Array) -> Array:
    """rows·others'."""
    out = np.zeros((len(rows), len(others)))
    for piece in _columns(rows.shape[1], out.size):
        out += rows[:, piece] @ others[:, piece].T
    return out


def masked_gram(rows: Array, others: Array, mask: NDArray[np.bool_]) -> Array:
    """rows·others' over the columns that the mask chooses."""
    gram = np.zeros((len(rows), len(others)))
    for piece in pieces(len(mask), 4 * _COLUMNS):
        if mask[piece].any():
            gram += rows[:, piece] @ (others[:, piece] * mask[piece].astype(np.float64)).T
    return gram


def gram_of_difference(first: Array, rows: Array, second: Array, others: Array) -> Array:
    """RR' for R = first·rows - second·others, without holding R."""
    gram = np.zeros((len(first), len(first)))
    for piece in pieces(rows.shape[1], _COLUMNS):
        R = first @ rows[:, piece] - second @ others[:, piece]
        gram += R @ R.T
    return gram
