"""The data of a quadratic programme in a ball, and its points."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._linalg.short import EPS, Vector
from ..rows import RowMatrix
from .model import Model

# A unit row or the sphere is met if it is missed by at most this share of ‖x‖.
MET = 256 * EPS


def norm(v: Vector) -> float:
    """The Euclidean norm, without overflow or underflow."""
    return float(scipy.linalg.norm(v, check_finite=False)) if v.size else 0.0


class Program(NamedTuple):
    """Minimise x'Ax - 2a'x subject to x'Mx ≤ radius² and lower ≤ (x, Bx) ≤ upper.

    The rows' values t = Bx count as further variables, so that every inequality is a bound on the
    vector v = (x, t), and an equality is a fixed variable.
    """

    a: Vector
    rows: RowMatrix
    lower: Vector
    upper: Vector
    radius: float
    metric: Model | None  # None stands for the identity
    pivots: bool = True  # whether the sparse rows' factors can afford pivoting

    @property
    def n(self) -> int:
        return len(self.a)

    def weigh(self, x: Vector) -> Vector:
        """Mx. It may be x itself."""
        return x if self.metric is None else self.metric.multiply(x)

    def length(self, x: Vector) -> float:
        """√(x'Mx)."""
        size = norm(x)
        if self.metric is None or not size:
            return size
        return size * math.sqrt(max(float((x / size) @ self.weigh(x / size)), 0.0))

    def extended(self, x: Vector) -> Vector:
        """(x, Bx)."""
        return np.concatenate((x, self.rows.values(x)))

    def clip(self, x: Vector) -> Vector:
        """The nearest point of the box."""
        return np.clip(x, self.lower[: self.n], self.upper[: self.n])

    def row_miss(self, x: Vector) -> float:
        """The most by which x exceeds a row's limit."""
        t = self.rows.values(x)
        return float(
            np.abs(t - np.clip(t, self.lower[self.n :], self.upper[self.n :])).max(initial=0)
        )

    def is_feasible(self, x: Vector) -> bool:
        """Whether x meets the box exactly, and the rows and the ball to rounding."""
        if (self.clip(x) != x).any() or self.row_miss(x) > MET * norm(x):
            return False
        return self.length(x) <= self.radius * (1 + MET)

    def in_units(self, length: float) -> "Program":
        """The same problem for x/length. A power of two rounds nothing."""
        with np.errstate(over="ignore"):
            lower, upper = self.lower / length, self.upper / length
        return self._replace(
            a=self.a / length, lower=lower, upper=upper, radius=self.radius / length
        )


class Point(NamedTuple):
    """A feasible x with its multipliers. The residual is g + μMx + B'λ + w.

    A point of the central path has none. A point of a face has the signs and zeros of a KKT point,
    and its g comes from a fresh product.
    """

    x: Vector
    g: Vector  # Ax - a
    mu: float
    lam: Vector
    drift: float  # the error in g, over that of a unit product. It is zero on a face.
