"""The model, which is the problem projected on the basis, and its faces.

A face is where some of the cuts, the active ones, hold as equations. On it the problem is a
trust-region subproblem, with one global minimiser, up to a mirror image, and at most one other
local one. The model's own minimiser is one of these, on some face (Hsia and Sheu).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._constraints.nearest import DEPENDENT, OUTSIDE_TOL, ROW_TOL, longest_row
from .._linalg.short import EPS, Matrix, Spectrum, Vector, norm
from . import ball

# When the feasible set is one point, no multipliers exist. Those of a ball that is wider by this
# much in the face meet any tolerance to within rounding, and the point stays feasible.
POINT_RADIUS = 1e-10

CutSet = tuple[int, ...]


class Point(NamedTuple):
    """A solution of (H + μI)y = g - B'λ/2 in the basis's coordinates. λ is zero off `active`."""

    y: Vector
    mu: float
    active: CutSet
    lam: Vector
    fixed: Matrix  # orthonormal columns; H + μI is semidefinite on what is orthogonal to them
    length: float  # ‖y‖
    value_per_length: float  # in a very large ball, the value itself could underflow
    residual: float  # the norm of what rounding leaves of that equation
    complementarity: float  # μ(radius² - ‖y‖²) + λ'(c - By), which is zero but for rounding


@dataclass(frozen=True)
class Model:
    """Minimise y'Hy - 2g'y subject to ‖y‖ ≤ radius and By ≤ c."""

    H: Matrix
    g: Vector
    B: Matrix
    c: Vector
    radius: float
    curvature_tol: float = 0.0  # eigenvalues down to -curvature_tol are taken for rounding
    single_point: bool = False  # whether the cuts only touch the ball
    offset_length: float = 0.0  # of the equalities' solution, whose rounding has gone into c
    refine: bool = False  # whether H's entries are more accurate than its eigenvalues

    @cached_property
    def free(self) -> "Face":
        """The face on which no cut is active, which is the whole ball."""
        return Face(self, ())

    @property
    def spectrum(self) -> Spectrum:
        return self.free.spectrum

    @property
    def lowest(self) -> float:
        """H's least eigenvalue."""
        return self.free.lowest

    @cached_property
    def row_norm(self) -> float:
        return longest_row(self.B)

    @cached_property
    def _faces(self) -> dict[CutSet, "Face"]:
        return {}

    def face(self, active: CutSet) -> "Face":
        if not active:
            return self.free
        active, faces = tuple(sorted(active)), self._faces
        if active not in faces:
            faces.clear()  # only the latest is kept, since each is as large as H
            faces[active] = Face(self, active)
        return faces[active]

    def value(self, y: Vector) -> float:
        return float(y @ (self.H @ y - 2 * self.g))

    def value_tol(self, y: Vector) -> float:
        """A difference in value near y that the errors in H and g could explain.

        It only keeps a descent from following noise. No proof rests on it.
        """
        length = norm(y)
        return length * (self.curvature_tol * length / 2 + 8 * EPS * norm(self.g))

    def violations(self, y: Vector, active: CutSet = ()) -> Vector:
        """By how much y exceeds each cut beyond rounding. It is zero for the `active` ones."""
        excess = self.B @ y - (self.c + ROW_TOL * self.row_norm * (norm(y) + self.offset_length))
        excess[list(active)] = 0.0
        return excess

    def meets(self, y: Vector, active: CutSet = ()) -> bool:
        """Whether a point on the face of the `active` cuts meets the others."""
        return bool(self.violations(y, active).max(initial=0.0) <= 0)

    def most_violated(self, y: Vector, known: CutSet) -> CutSet:
        """Cuts that y exceeds, to add to the `known` ones: enough to grow those by a quarter."""
        excess = self.violations(y, known)
        worst = np.argsort(-excess)[: 1 + len(known) // 4]
        return tuple(worst[excess[worst] > 0].tolist())

    def point(
        self, y: Vector, mu: float, active: CutSet, lam: Vector, fixed: Matrix | None = None
    ) -> Point:
        length, r = norm(y), self.H @ y - self.g
        value_per_length = float((y / (length or 1.0)) @ (r - self.g))
        r += mu * y
        complementarity = mu * (self.radius - length) * (self.radius + length)
        if active:
            B = self.B[list(active)]
            r += (lam / 2) @ B
            complementarity += float(lam @ (self.c[list(active)] - B @ y))
        fixed = self.H[:, :0] if fixed is None else fixed
        return Point(
            y, mu, active, lam, fixed, length, value_per_length, norm(r), max(complementarity, 0.0)
        )


class Face:
    """The model with some cuts held as equalities.

    Its points are y = centre + N·z, where N's columns are eigenvectors of H on the face, with
    eigenvalues θ.
    In z the objective is Σθᵢzᵢ² - 2g'z plus a constant, on a ball of this face's `radius`. The
    active cuts are independent. A face copies what it needs: a cycle would keep the model alive.
    """

    def __init__(self, model: Model, active: CutSet) -> None:
        H, m = model.H, len(active)
        self.active, self._H, self._g, self._B = active, H, model.g, model.B
        self._tol, self._refine, self._row_norm = model.curvature_tol, model.refine, model.row_norm
        if active:
            Q, R = _factorise(model.B[list(active)])
            self._normals, self._R, N = Q[:, :m].copy(), R[:m], Q[:, m:]
            self.centre = self._normals @ _solve(self._R, model.c[list(active)], "T")
            self.theta, vectors = np.linalg.eigh(N.T @ H @ N)
            self.N: Matrix = N @ vectors
            self.g: Vector = (model.g - H @ self.centre) @ self.N
        else:
            self._normals, self.centre = H[:, :0], np.zeros(len(H))
            self.theta, self.N = np.linalg.eigh(H)
            self.g = model.g @ self.N
        if model.refine and len(self.theta):
            # θ₁ errs by a few eps·‖H‖, which near the hard case can put y on the wrong side. Its
            # eigenvector's Rayleigh quotient is as accurate as H's entries are.
            self.theta[0] = self.theta[1:2].min(initial=float(self.N[:, 0] @ H @ self.N[:, 0]))
        self.lowest = float(self.theta[0]) if len(self.theta) else math.inf
        radius, distance = model.radius, norm(self.centre)
        self.empty = distance > radius + 2 * OUTSIDE_TOL
        self._is_point = (
            model.single_point and bool(active) and distance >= radius - 2 * OUTSIDE_TOL
        )
        self.radius = POINT_RADIUS
        if distance > radius:
            self.centre *= radius / distance
        elif not self._is_point:
            self.radius = max(math.sqrt((radius - distance) * (radius + distance)), POINT_RADIUS)

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.theta, self.N)

    @property
    def convex(self) -> bool:
        return self._is_point or self.lowest >= -self._tol

    @cached_property
    def minimiser(self) -> ball.Stationary:
        """The face's global minimiser, which may exceed the other cuts."""
        if self._is_point:  # so large a μ makes every multiplier positive
            mu = (norm(self._g) + norm(self._H.ravel()) or 1.0) / POINT_RADIUS
            return ball.Stationary(self.centre + self.N @ (self.g / mu), mu)
        z, mu = ball.minimiser(self.theta, self.g, self.radius, self._tol)
        y = self.centre + self.N @ z
        # Iterative refinement. Near the hard case it may cross to y's mirror image, which is as
        # inaccurate as y was. So a second step follows, which stays on its side.
        for step in range(2 if self._refine and len(z) else 0):
            g = (self._g - self._H @ y) @ self.N + self.theta * z
            if step:
                g[0] = math.copysign(g[0], z[0])
            better, mu = ball.minimiser(self.theta, g, self.radius, self._tol)
            y += self.N @ (better - z)
            z = better
        return ball.Stationary(y, mu)

    @cached_property
    def local_minimiser(self) -> ball.Stationary | None:
        """The face's one minimiser that is not global, if there is one."""
        local = ball.local_minimiser(self.theta, self.g, self.radius, self._tol)
        if local is None or self._is_point:
            return None
        return ball.Stationary(self.centre + self.N @ local.y, local.mu)

    def modified_minimiser(self, shift: float, g: Vector) -> ball.Stationary:
        """The global minimiser with this added to θ, and with this g."""
        z, mu = ball.minimiser(self.theta + shift, g, self.radius, self._tol)
        return ball.Stationary(self.centre + self.N @ z, mu)

    def varies(self, cut: int) -> bool:
        """Whether this cut's b'y varies on the face by more than rounding."""
        growth = 1 + np.abs(self.coefficients(cut)).sum() if self.active else 1.0
        return bool(norm(self._B[cut] @ self.N) > DEPENDENT * self._row_norm * growth)

    def coefficients(self, cut: int) -> Vector:
        """The combination of the active normals that comes nearest to this cut's."""
        return _solve(self._R, self._B[cut] @ self._normals) if self.active else np.zeros(0)

    def multipliers(self, y: Vector, mu: float) -> Vector:
        """λ for the active cuts, of either sign."""
        if not self.active:
            return np.zeros(0)
        return 2 * _solve(self._R, (self._g - self._H @ y - mu * y) @ self._normals)

    def fixed_directions(self, mu: float) -> Matrix:
        """The active normals, and the face's directions in which H + μI curves down."""
        if self.lowest + mu >= -self._tol:
            return self._normals
        return np.hstack((self._normals, self.N[:, self.theta + mu < -self._tol]))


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
