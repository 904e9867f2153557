"""Linear equations Ex = c with rows of unit length, which may be dependent."""

import math
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from .._vectors.kernels import combine
from .._vectors.layout import Layout
from .._vectors.short import EPS, Matrix, Vector, norm

# A singular value below this share of the largest is zero.
_RANK = 64 * EPS
# The diagonal blocks of the sparse augmented matrix. Their product is the square of the least
# singular value that is resolved, and the second keeps dependent rows from making it singular.
_WEIGHT = 1e-4
_REGULARISATION = 1e-15
_REFINEMENTS = 30


class NullSpace(Protocol):
    rank: int | None  # None if it is not known
    size: int  # the bytes that it holds
    rounding: float  # of `project`, as a multiple of an orthonormal basis's

    def shortest(self, c: Vector) -> Vector:
        """The shortest x that minimises ‖Ex - c‖."""

    def project(self, z: Vector) -> Vector:
        """z's part in the null space, in a new array."""

    def coefficients(self, r: Vector) -> Vector:
        """A v that minimises ‖E'v - r‖."""


class DenseNullSpace:
    """By the singular value decomposition, from one QR factorisation on each process."""

    rounding = 1.0

    def __init__(self, E: Matrix, layout: Layout) -> None:
        self._layout = layout
        Q, R = np.linalg.qr(E.T)
        parts = layout.gather(R)
        U, values, Vt = layout.agreed(lambda: np.linalg.svd(np.vstack(parts), full_matrices=False))
        rank = int((values > _RANK * values[0]).sum())
        start = sum(map(len, parts[: layout.rank]))
        self.rows: Matrix = U[start : start + len(R), :rank].T @ Q.T  # they span E's rows
        self._inverse = Vt[:rank] / values[:rank, None]
        self.rank: int | None = rank
        self.size = 8 * (rank * layout.longest + self._inverse.size)

    def shortest(self, c: Vector) -> Vector:
        return combine(self._layout.agreed(lambda: self._inverse @ c), self.rows)

    def project(self, z: Vector) -> Vector:
        return combine(-self._layout.overlaps(self.rows, z), self.rows, onto=z)

    def coefficients(self, r: Vector) -> Vector:
        overlaps = self._layout.overlaps(self.rows, r)
        return np.asarray(self._layout.agreed(lambda: overlaps @ self._inverse))


class SparseNullSpace:
    """By a sparse LU factorisation of the augmented matrix, on the variables that E touches."""

    rank: int | None = None

    def __init__(self, E: Any) -> None:
        m, self._n = E.shape
        self._touched = np.unique(E.indices)
        self._E = E = E[:, self._touched]
        identity = scipy.sparse.eye_array
        blocks = [[_WEIGHT * identity(E.shape[1]), E.T], [E, -_REGULARISATION * identity(m)]]
        self._factors = splu(scipy.sparse.block_array(blocks, format="csc"))
        self.size = 12 * (self._factors.nnz + E.nnz)
        across = np.cos(np.arange(self._n) ** 2.0)  # any vector without a pattern
        across -= self.project(across)
        self.rounding = max(1.0, norm(self.project(across)) / (EPS * norm(across) or 1.0))

    def shortest(self, c: Vector) -> Vector:
        return self._nearest(np.zeros(self._n), c)

    def project(self, z: Vector) -> Vector:
        return self._nearest(z.copy(), 0.0)

    def coefficients(self, r: Vector) -> Vector:
        m, width = self._E.shape
        v, rest = np.zeros(m), r[self._touched]
        for _ in range(3):
            v += self._factors.solve(np.append(rest - v @ self._E, np.zeros(m)))[width:]
        return v

    def _nearest(self, z: Vector, c: Vector | float) -> Vector:
        """Move z onto the equations, refining for as long as that helps."""
        part, width, last = z[self._touched], self._E.shape[1], math.inf
        for _ in range(_REFINEMENTS):
            excess = self._E @ part - c
            size = norm(excess)
            if size <= EPS * norm(part) or size > last / 2:
                break
            part -= self._factors.solve(np.append(np.zeros(width), excess))[:width]
            last = size
        z[self._touched] = part
        return z
