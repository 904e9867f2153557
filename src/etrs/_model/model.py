"""The problem projected on the basis, and its faces.

A face is where some of the cuts hold as equations. On it the problem is a trust-region subproblem,
with one global minimiser, up to a mirror image, and at most one other local one. The problem's own
minimiser is one of these, on some face (Hsia and Sheu).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .._problem.nearest import DEPENDENT, MISSING, PLAY, longest_row
from .._vectors.short import EPS, Matrix, Vector, norm
from . import ball

# When the feasible set is one point, no multipliers exist. Those of a ball that is wider by this
# much in the face meet any tolerance to within rounding, and the point stays feasible.
POINT_RADIUS = 1e-10
# Two values tie when they are within this many times the errors of H and g (empirical).
_TIE = 8
# The faces that are kept for reuse hold at most about this many numbers, or are this few.
_KEPT_NUMBERS = 2**15
_KEPT_FACES = 2

Rows = tuple[int, ...]


@dataclass(frozen=True)
class Point:
    """A solution of (H + μI)y = g - B'λ/2 in the basis's coordinates. λ is zero off `rows`."""

    y: Vector
    mu: float
    rows: Rows
    lam: Vector
    held: Matrix  # orthonormal columns; H + μI is semidefinite on what is orthogonal to them
    length: float  # ‖y‖
    slope: float  # the value over the length. In a vast ball, the value itself could underflow.
    defect: float  # the norm of that equation's residual


@dataclass(frozen=True)
class Model:
    """Minimise y'Hy - 2g'y subject to ‖y‖ ≤ radius and By ≤ c."""

    H: Matrix
    g: Vector
    B: Matrix
    c: Vector
    radius: float
    flat: float  # eigenvalues down to -flat are rounding
    single: bool = False  # the cuts only touch the ball
    beside: float = 0.0  # the length of another vector whose rounding has gone into c
    polish: bool = False  # whether H's entries are more accurate than its eigenvalues

    @cached_property
    def whole(self) -> "Face":
        return Face(self, ())

    @cached_property
    def reach(self) -> float:
        return longest_row(self.B)

    @cached_property
    def _faces(self) -> dict[Rows, "Face"]:
        return {}

    def face(self, rows: Rows) -> "Face":
        if not rows:
            return self.whole
        rows, faces = tuple(sorted(rows)), self._faces
        if rows not in faces:
            if len(faces) >= max(_KEPT_FACES, _KEPT_NUMBERS // self.H.size):
                del faces[next(iter(faces))]
            faces[rows] = Face(self, rows)
        return faces[rows]

    def value(self, y: Vector) -> float:
        return float(y @ (self.H @ y - 2 * self.g))

    def tie(self, y: Vector) -> float:
        """The rounding in the value at y."""
        length = norm(y)
        return _TIE * length * (self.flat * length + EPS * norm(self.g))

    def exceeded(self, y: Vector) -> Vector:
        """By how much each cut is exceeded beyond rounding; not positive where it is met."""
        return self.B @ y - (self.c + PLAY * self.reach * (norm(y) + self.beside))

    def point(self, y: Vector, mu: float, rows: Rows, lam: Vector, held: Matrix) -> Point:
        length, half = norm(y), self.H @ y - self.g
        slope = float((y / (length or 1.0)) @ (half - self.g))
        half += mu * y
        if rows:
            half += (lam / 2) @ self.B[list(rows)]
        return Point(y, mu, rows, lam, held, length, slope, norm(half))


class Face:
    """y = centre + N·z, where N's columns are eigenvectors of H on the face, with eigenvalues θ.

    The rows are independent. A face copies what it needs: a cycle would keep the model alive.
    """

    def __init__(self, model: Model, rows: Rows) -> None:
        H, h = model.H, len(rows)
        self.rows, self._H, self._g, self._B = rows, H, model.g, model.B
        self._flat, self._polish, self._reach = model.flat, model.polish, model.reach
        if rows:
            Q, R = _factorise(model.B[list(rows)])
            self._normals, self._R, N = Q[:, :h], R[:h], Q[:, h:]
            self.centre = self._normals @ _solve(self._R, model.c[list(rows)], "T")
            self.theta, vectors = np.linalg.eigh(N.T @ H @ N)
            self.N: Matrix = N @ vectors
        else:
            self._normals, self.centre = H[:, :0], np.zeros(len(H))
            self.theta, self.N = np.linalg.eigh(H)
        self.g: Vector = (model.g - H @ self.centre) @ self.N
        radius, offset = model.radius, norm(self.centre)
        self.empty = offset > radius + 2 * MISSING
        self._pinned = model.single and bool(rows) and offset >= radius - 2 * MISSING
        self.radius = POINT_RADIUS
        if offset > radius:
            self.centre *= radius / offset
        elif not self._pinned:
            self.radius = max(math.sqrt((radius - offset) * (radius + offset)), POINT_RADIUS)

    @property
    def lowest(self) -> float:
        return float(self.theta[0]) if len(self.theta) else math.inf

    @property
    def convex(self) -> bool:
        return self._pinned or self.lowest > -self._flat

    @cached_property
    def minimiser(self) -> ball.Stationary:
        if self._pinned:  # so large a μ makes every multiplier positive
            mu = (norm(self._g) + norm(self._H.ravel()) or 1.0) / POINT_RADIUS
            return ball.Stationary(self.centre + self.N @ (self.g / mu), mu)
        z, mu = ball.minimiser(self.theta, self.g, self.radius, self._flat)
        y = self.centre + self.N @ z
        if self._polish:  # one step of iterative refinement
            g = (self._g - self._H @ y) @ self.N + self.theta * z
            better, mu = ball.minimiser(self.theta, g, self.radius, self._flat)
            y += self.N @ (better - z)
        return ball.Stationary(y, mu)

    @cached_property
    def minimisers(self) -> list[ball.Stationary]:
        """The global one, and then the local one if there is one."""
        local = ball.local_minimiser(self.theta, self.g, self.radius, self._flat)
        if local is None or self._pinned:
            return [self.minimiser]
        return [self.minimiser, ball.Stationary(self.centre + self.N @ local.y, local.mu)]

    def shifted(self, shift: float, g: Vector) -> ball.Stationary:
        """The minimiser with this added to θ, and this g in the face's coordinates."""
        z, mu = ball.minimiser(self.theta + shift, g, self.radius, self._flat)
        return ball.Stationary(self.centre + self.N @ z, mu)

    def crosses(self, row: int) -> bool:
        """Whether this cut's value varies on the face."""
        spread = 1 + np.abs(self.shares(row)).sum() if self.rows else 1.0
        return bool(norm(self._B[row] @ self.N) > DEPENDENT * self._reach * spread)

    def shares(self, row: int) -> Vector:
        """The combination of the face's normals that comes nearest to this cut's."""
        return _solve(self._R, self._B[row] @ self._normals) if self.rows else np.zeros(0)

    def multipliers(self, y: Vector, mu: float) -> Vector:
        """λ for the face's rows, of either sign."""
        if not self.rows:
            return np.zeros(0)
        return 2 * _solve(self._R, (self._g - self._H @ y - mu * y) @ self._normals)

    def held(self, mu: float) -> Matrix:
        if self.lowest + mu >= -self._flat:
            return self._normals
        return np.hstack((self._normals, self.N[:, self.theta + mu < -self._flat]))


def _factorise(B: Matrix) -> tuple[Matrix, Matrix]:
    """The complete QR factorisation of B'. One reflection is many times quicker by hand."""
    if len(B) > 1:
        return np.linalg.qr(B.T, mode="complete")
    length = -math.copysign(norm(B[0]), B[0, 0])
    v = B[0] / length
    v[0] -= 1
    Q = v[:, None] * (v / v[0])
    Q.flat[:: len(v) + 1] += 1
    return Q, np.full((1, 1), length)


def _solve(R: Matrix, right: Vector, trans: str = "N") -> Vector:
    if len(R) == 1:
        return np.asarray(right / R[0, 0])
    return np.asarray(solve_triangular(R, right, trans, check_finite=False))
