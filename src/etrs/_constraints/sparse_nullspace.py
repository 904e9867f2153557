"""The null space of sparse equalities, by iterative refinement with a sparse factorisation.

A solver gives v = (EE' + τ²I)⁻¹r for the residual r = Ex - c, and x moves by -E'v. That cuts the
error along a singular value σ by τ²/(σ² + τ²). Each move lies in the rows' span, so the limit is
the nearest solution however rough the solver is.

The normal equations come first, since they fill in least. They resolve condition numbers up to
about 1e6, and the augmented matrix those up to about 1e13. E's pseudoinverse magnifies the rounding
in r, so for ill-conditioned rows the products carry extra digits.
"""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from .._linalg.short import EPS, Vector, norm
from .._linalg.superlu import ENTRY_BYTES
from .equations import RANK_TOLERANCE, Unresolved
from .rows import Indices, Rows
from .sparse_solvers import AugmentedSolver, NormalSolver, Room
from .splitting import SplitMatrix, scaled_columns

# A solver is used only if each refinement cuts the error by this factor. So this many are enough.
_CONTRACTION = 8
_REFINEMENTS = 40
# Rows are independent if refinement leaves this little of a random v. Along a dependence it would
# leave a standard normal number, so this is also about the chance of overlooking one.
_VANISHED = 1e-8
# v combines the rows to zero if ‖E'v‖ is at most this share of ‖v‖: the rounding of that product.
_CANCELLED = 8 * EPS
# Plain products will do if the pseudoinverse lengthens a random r by no more than this. Their error
# in x is then far below what the last check of x allows, even if the sample is an unlucky one.
_HARMLESS_GAIN = 30
# Redundant rows are looked for in this many factorisations at most. Three nearly always do.
_ROUNDS = 8
# While it factorises, a solve holds this much of its input for each row and each variable
# (measured).
_INPUT_BYTES = 32
# Keeps the random vectors apart from any that a user draws.
_SALT = 0x726F7773


class _PlainMatrix:
    """`SplitMatrix`'s products, in plain float64."""

    def __init__(self, E: Any) -> None:
        self._E, self._transpose = E, E.T

    def residual(self, x: Vector, c: Vector | float) -> Vector:
        return np.asarray(self._E @ x - c)

    def combination(self, v: Vector) -> Vector:
        return np.asarray(self._transpose @ v)


class _System(NamedTuple):
    """Equations, with a solver for them."""

    E: _PlainMatrix | SplitMatrix
    solver: NormalSolver | AugmentedSolver

    def refine(self, x: Vector, c: Vector | float) -> tuple[Vector, Vector | float]:
        """The solution nearest x, which it overwrites, and the v for which it is x - E'v."""
        first, last = norm(x), math.inf
        total: Vector | float = 0.0
        for _ in range(_REFINEMENTS):
            r = self.E.residual(x, c)
            # Only for well-conditioned rows does a small residual show a small error.
            if isinstance(self.E, _PlainMatrix) and norm(r) <= EPS * norm(x):
                break
            v = self.solver.solve(r)
            step = self.E.combination(v)
            x -= step
            total, size, length = total + v, norm(step), norm(x)
            if length <= EPS * first:  # nothing but rounding is left
                return np.zeros(len(x)), total
            if size > last / 2 or size <= _CONTRACTION * EPS * length:
                break
            last = size
        return x, total

    def dependence(self, rng: np.random.Generator) -> Vector | None:
        """A random v with E'v = 0, or None if there is none. Raises Unresolved if unsure.

        Refinement on EE'v = 0 removes v's part along each singular vector that the solver resolves.
        What stays is a dependence if E'v is rounding. Otherwise it is a singular value too near τ.
        """
        v: Vector = rng.standard_normal(self.solver.rows)
        last = math.inf
        while not norm(v) <= _VANISHED:
            z = self.E.combination(v)
            if (size := norm(z)) <= _CANCELLED * norm(v) < math.inf:
                return v
            if not size < last / _CONTRACTION:
                raise Unresolved
            v -= self.solver.solve(self.E.residual(z, 0.0))
            last = size
        return None


class SparseNullSpace:
    """The null space of sparse rows, by a factorisation on the variables that they touch.

    Raises Unresolved if neither solver will do.
    """

    def __init__(self, rows: Rows, chosen: Indices, limit: float) -> None:
        E = rows.sparse(chosen)
        self._m, self._n = E.shape
        self._touched = np.flatnonzero(np.bincount(E.indices, minlength=self._n))
        self._kept = np.flatnonzero(np.diff(E.indptr))
        E = E[self._kept][:, self._touched]
        scaling = None if rows.scaling is None else rows.scaling[self._touched]
        rng = np.random.default_rng([_SALT, self._m])
        # Beside the factors: E's two parts, and the indices and work arrays of a refinement.
        own = 2 * ENTRY_BYTES * E.nnz + 32 * sum(E.shape)
        room = Room(limit, own + _INPUT_BYTES * (len(rows) + self._n))
        normal = None
        with contextlib.suppress(Unresolved):
            normal = _normal_system(E, scaling, room, rng)
        if normal is None:
            self._system, independent = _augmented_system(E, scaling, room, rng)
            self._kept = self._kept[independent]
            self.rank: int | None = len(self._kept)
        else:
            self._system, self.rank = normal
        self.size = self._system.solver.size + own

        z = rng.standard_normal(self._n)
        inside = self.project(z)
        if not inside.any():
            self.rank = self._n
        z -= inside
        self.rounding = max(1.0, norm(self.project(z)) / (EPS * norm(z)))

    def shortest(self, c: Vector) -> Vector:
        x = np.zeros(self._n)
        x[self._touched] = self._system.refine(x[self._touched], c[self._kept])[0]
        return x

    def project(self, z: Vector) -> Vector:
        if self.rank == self._n:
            return np.zeros(self._n)
        z = z.copy()
        z[self._touched] = self._system.refine(z[self._touched], 0.0)[0]
        return z

    def coefficients(self, r: Vector) -> Vector:
        v = np.zeros(self._m)
        v[self._kept] = self._system.refine(r[self._touched], 0.0)[1]
        return v


def _normal_system(
    E: Any, scaling: Vector | None, room: Room, rng: np.random.Generator
) -> tuple[_System, int | None]:
    """The system for E·diag(scaling), and its rank if that is known."""
    scaled = scaled_columns(E, scaling)
    system = _System(_PlainMatrix(scaled), NormalSolver(scaled, room))
    rank = E.shape[0] if system.dependence(rng) is None else None
    r = rng.standard_normal(E.shape[0])
    if norm(system.E.combination(system.solver.solve(r))) > _HARMLESS_GAIN * norm(r):
        system = _System(SplitMatrix(E, scaling), system.solver)
    return system, rank


def _augmented_system(
    E: Any, scaling: Vector | None, room: Room, rng: np.random.Generator
) -> tuple[_System, Any]:
    """The system for a basis of E·diag(scaling)'s rows, and a mask of those rows.

    The other rows must go, because so small a τ would magnify their rounding.
    """
    kept = np.ones(E.shape[0], dtype=bool)
    for _ in range(_ROUNDS):
        found = _system_or_redundant_rows(E[kept], scaling, room, rng)
        if isinstance(found, _System):
            system = found
            break
        kept[np.flatnonzero(kept)[found]], room = False, Room(math.inf)  # fewer rows fit too
    else:
        raise Unresolved
    if not kept.all():
        _require_in_span(system, scaled_columns(E[~kept], scaling), rng)
        # A true dependence survives any scaling of the columns. One that only their sizes suggest,
        # as between a state equation and a pinned state, is lost when they are made equal.
        even = 1 / abs(E).max(axis=0).toarray().ravel()
        solver = AugmentedSolver(scaled_columns(E[kept], even), room)
        evened = _System(SplitMatrix(E[kept], even), solver)
        _require_in_span(evened, scaled_columns(E[~kept], even), rng)
    return system, kept


def _system_or_redundant_rows(
    E: Any, scaling: Vector | None, room: Room, rng: np.random.Generator
) -> _System | Indices:
    solver = AugmentedSolver(scaled_columns(E, scaling), room)
    if (redundant := solver.redundant()).any():
        return np.flatnonzero(redundant)
    system = _System(SplitMatrix(E, scaling), solver)
    dependence = system.dependence(rng)
    return system if dependence is None else np.flatnonzero(solver.redundant(dependence))


def _require_in_span(system: _System, rows: Any, rng: np.random.Generator) -> None:
    """Raise Unresolved unless these rows are combinations of the system's."""
    # For a standard normal z, a row's product with Pz estimates its distance from their span.
    z = system.refine(rng.standard_normal(rows.shape[1]), 0.0)[0]
    allowed = RANK_TOLERANCE + 4 * EPS * math.sqrt(system.solver.rows)  # each row adds its rounding
    if (np.abs(rows @ z) > allowed * np.sqrt(rows.power(2).sum(axis=1))).any():
        raise Unresolved
