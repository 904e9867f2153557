"""Arithmetic on long vectors that leaves the BLAS's threads asleep.

Threads doze off while a user's product runs, and waking them can take milliseconds, a hundred times
the work itself. Limiting the pool would reach into other threads' work. So the operands go to the
BLAS in pieces that are too small for it to share out. A piece also stays in the cache between two
operations, which spares a long temporary array.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy

Array = NDArray[np.float64]

# From this length on, passes over the basis cost more than the interpreter does (empirical).
LARGE = 30_000
# OpenBLAS shares out an inner product of more entries than this.
_PIECE = 10_000
# A product of two matrices takes this many columns at a time.
_COLUMNS = 512


def pieces(n: int, step: int = _PIECE) -> list[slice]:
    """Slices that cover n entries."""
    return [slice(start, start + step) for start in range(0, n or 1, step)]


def dot(u: Array, v: Array) -> float:
    """u'v. Unlike `@`, it does not warn of overflow."""
    if len(u) <= _PIECE:
        return float(np.vdot(u, v))
    return sum(float(np.vdot(u[piece], v[piece])) for piece in pieces(len(u)))


def overlaps(rows: Array, v: Array) -> Array:
    """rows·v."""
    if len(v) <= _PIECE:
        return np.asarray(rows.dot(v))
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
    out = np.empty(rows.shape[1])
    for piece in pieces(len(out)):
        np.matmul(y, rows[:, piece], out=out[piece])
        if onto is not None:
            out[piece] += onto[piece]
    return out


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
        return
    for piece in pieces(len(out)):
        out[piece] -= y @ rows[:, piece]


def rotate(rotation: Array, rows: Array) -> None:
    """Overwrite the first rows with rotation·rows."""
    for piece in pieces(rows.shape[1], _COLUMNS):
        rows[: len(rotation), piece] = rotation @ rows[:, piece]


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
