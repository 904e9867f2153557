"""Where long vectors live, and all that the solver may do with them.

A long vector has an entry for each unknown, and a stack is a 2-D array whose rows are long vectors.
This layout holds them whole, in NumPy. `ranks.py` spreads them over MPI, and `device_layout.py`
keeps them in another array library.

Outside this folder, a long vector meets only the methods of `Layout`, the entrywise functions of
`Layout.xp`, and Python's entrywise operators, with another long vector or a Python float. A stack
is indexed as `stack[i, :]` or `stack[i:j, :]`, within its size. Short vectors are always NumPy's.

Under MPI every process runs the same code on its own slice, and keeps in step by two rules. A sum
over a vector's entries goes through `total`. A small dense computation whose outcome can steer a
decision goes through `agreed`, because two processes may round it differently.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import kernels
from .short import SAFE_SQUARES, Matrix, Vector

LongVector: TypeAlias = NDArray[np.float64]
LongMask: TypeAlias = NDArray[np.bool_]
Stack: TypeAlias = NDArray[np.float64]
Product: TypeAlias = Callable[[LongVector], LongVector]

T = TypeVar("T")
Summand = TypeVar("Summand", float, Vector)

_BITS_BEYOND_SINGLE = np.uint64(2**29 - 1)  # all zero in a float64 that holds a float32


class Layout:
    """Vectors of `n` entries, of which this process holds `length`."""

    rank = 0
    spread = False  # whether other processes hold the rest
    on_host = True  # whether the entries are in NumPy arrays
    overhead = 1.0  # the memory that a basis takes while it grows, over what it holds
    xp: Any = np  # the array API's namespace, for entrywise functions such as `where` and `clip`

    def __init__(self, n: int) -> None:
        self.n = self.length = self.longest = n
        self.signature: object = n  # equal for layouts whose vectors can be mixed

    @property
    def suits_eigensolvers(self) -> bool:
        """Whether a vector is one whole NumPy array, as PRIMME and SciPy need."""
        return self.on_host and not self.spread

    # Keeping the processes in step

    def total(self, part: Summand) -> Summand:
        """The sum over the processes, with the same bits on each."""
        return part

    def gather(self, part: T) -> list[T]:
        """Every process's small object."""
        return [part]

    def agreed(self, compute: Callable[[], T]) -> T:
        """One process's result, for all. `compute` must not touch a long vector."""
        return compute()

    def together(self, step: Callable[[], T]) -> T:
        """Each process's own result. If `step` raises on one, it raises on all."""
        return step()

    def everywhere(self, condition: Any) -> bool:
        """Whether a condition holds on every process."""
        return all(self.gather(bool(condition)))

    # Exchanging vectors with the user

    def local(self, value: Any, name: str) -> Any:
        """This process's entries of a user's vector."""
        return value

    def multiply(self, apply: Callable[[Any], Any], v: LongVector) -> Any:
        """What a user's operator returns for v."""
        return apply(v)

    def export(self, x: LongVector, shape: tuple[int, ...]) -> Any:
        """A vector in the form in which the user gave a."""
        return x.reshape(shape)

    def from_host(self, entries: Vector) -> LongVector:
        """This process's entries as a long vector, which may share their memory."""
        return entries

    def to_host(self, v: LongVector) -> Vector:
        """The reverse of `from_host`."""
        return v

    def rows_from_host(self, matrix: Any, name: str) -> Any:
        """A user's dense or sparse rows, as a stack or still sparse. It may be the same matrix."""
        return matrix

    def chosen_rows(self, matrix: Any, mask: NDArray[np.bool_]) -> Any:
        """A copy of some of those rows."""
        return matrix[mask]

    # Making vectors

    def zeros(self) -> LongVector:
        return np.zeros(self.length)

    def copy(self, v: LongVector) -> LongVector:
        return v.copy()

    def generator(self, *seed: int) -> np.random.Generator:
        """Random numbers that are independent between the processes."""
        return np.random.default_rng([*seed, self.rank] if self.rank else seed)

    def random(self, rng: np.random.Generator) -> LongVector:
        """Independent standard normal entries."""
        return rng.standard_normal(self.length)

    def stack(self, rows: int) -> Stack:
        """Room for this many vectors. Its entries are not set."""
        return np.empty((rows, self.length))

    def resize(self, stacks: dict[str, Stack], name: str, rows: int) -> None:
        """Give `stacks[name]` room for this many vectors, without a second copy if possible."""
        # NumPy resizes only an array that nothing else refers to, and fills the new rows. Those of
        # a new array take no memory or time until they are used, so a single row is copied.
        stack, stacks[name] = stacks[name], self.stack(0)
        try:
            if len(stack) > 1:
                with contextlib.suppress(ValueError):  # a debugger or a traceback holds a view
                    stack.resize((rows, self.length))
            if len(stack) != rows:
                old, stack = stack, self.stack(rows)
                stack[: len(old)] = old[:rows]
        finally:
            stacks[name] = stack

    # Linear combinations

    def combine(self, y: Vector, rows: Stack, onto: LongVector | None = None) -> LongVector:
        """y·rows in a new vector, plus `onto` if it is given."""
        return kernels.combine(y, rows, onto)

    def set_combinations(
        self, outs: Sequence[LongVector], Y: Matrix, stacks: Sequence[Stack]
    ) -> None:
        """outs[i] = Y[i]·rows, for the rows of all these stacks in turn."""
        kernels.set_combinations(outs, Y, stacks)

    def add_multiple(self, out: LongVector, factor: float, v: LongVector) -> None:
        """out += factor·v."""
        kernels.add_multiple(out, factor, v)

    def set_multiple(self, out: LongVector, factor: float, v: LongVector) -> None:
        """out = factor·v."""
        np.multiply(v, factor, out=out)

    def subtract_combination(self, out: LongVector, y: Vector, rows: Stack) -> None:
        """out -= y·rows."""
        kernels.subtract_combination(out, y, rows)

    def subtract_combinations(self, out: Stack, Y: Matrix, rows: Stack) -> None:
        """out -= Y·rows."""
        out -= Y @ rows

    def rotate(self, rotation: Matrix, rows: Stack, first: int = 0) -> None:
        """Overwrite the rows from `first` on with rotation·rows."""
        kernels.rotate(rotation, rows, first)

    def orthonormalised(self, rows: Stack) -> Stack:
        """Q in a QR factorisation of this process's share of the rows."""
        return np.linalg.qr(rows.T)[0].T

    # Sums over the entries, on all the processes

    def dot(self, u: LongVector, v: LongVector) -> float:
        return self.total(kernels.dot(u, v))

    def overlaps(self, rows: Stack, v: LongVector) -> Vector:
        """rows·v."""
        return self.total(kernels.overlaps(rows, v))

    def gram(self, rows: Stack, others: Stack) -> Matrix:
        """rows·others'."""
        return self.total(kernels.gram(rows, others))

    def masked_gram(self, rows: Stack, others: Stack, mask: LongMask) -> Matrix:
        """rows·others', summed only over the entries where the mask is true."""
        return self.total(kernels.masked_gram(rows, others, mask))

    def gram_of_difference(self, Y: Matrix, rows: Stack, Z: Matrix, others: Stack) -> Matrix:
        """RR' for R = Y·rows - Z·others, without holding R."""
        return self.total(kernels.gram_of_difference(Y, rows, Z, others))

    def largest(self, v: LongVector) -> float:
        """The infinity norm."""
        return float(np.max(self.gather(np.maximum(v.max(initial=0.0), -v.min(initial=0.0)))))

    def has_single_bits(self, v: LongVector) -> bool:
        """Whether no entry has more significant bits than a float32."""
        bits = np.ascontiguousarray(v).view(np.uint64)
        return self.everywhere(not (bits & _BITS_BEYOND_SINGLE).any())

    def norm(self, v: LongVector) -> float:
        """The Euclidean norm at any scale. It is finite only if every entry is."""
        square = self.dot(v, v)
        if SAFE_SQUARES[0] < square < SAFE_SQUARES[1]:
            return math.sqrt(square)
        largest = self.largest(v)
        if not 0 < largest < math.inf:
            return largest
        v = v / largest
        return largest * math.sqrt(self.dot(v, v))
