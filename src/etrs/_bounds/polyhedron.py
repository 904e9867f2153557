"""Project on a box and a few rows, by Newton's method on the rows' multipliers.

The nearest point to u is z = clip(u - B'λ), where λ maximises the concave dual function

    ½‖z - u‖² + Σ λⱼ(bⱼ'z - cⱼ).

cⱼ is row j's upper limit if λⱼ > 0, and its lower limit if λⱼ < 0. The dual is piecewise quadratic,
with gradient Bz - c and Hessian -BFB', where F masks the entries that are not clipped.
"""

import math
from typing import NamedTuple

import numpy as np

from .._vectors.layout import LongMask, LongVector, Stack
from .._vectors.short import EPS, Matrix, Vector, length_of
from .box import Box
from .bracket import Bracket

# A unit row is met if it is exceeded by this share of ‖z‖: the aim, and the most that is accepted
# from rows that conflict by the rounding in their data.
_MET, _FORGIVEN = 8 * EPS, 400 * EPS
# Eigenvalues of BFB', scaled to a unit diagonal, are rounding below this.
_SINGULAR = 1e-14
# A line search ends once the slope is down to this share.
_FLAT = 0.1
# Its first trial changes λ by at most this many times the size of the vectors.
_FIRST_REACH = 4
# Limits on Newton steps, in all and for each row, and on trials in a line search.
_STEPS, _STEPS_PER_ROW, _TRIALS = 40, 10, 60


class Clipped(NamedTuple):
    """z = clip(shifted), where shifted = u - B'λ."""

    shifted: LongVector
    z: LongVector
    lam: Vector
    met: bool  # whether z meets the rows, and so is the projection


class Polyhedron:
    """The points of a box with lower ≤ Bx ≤ upper. B's rows have unit length."""

    def __init__(self, box: Box, B: Stack, lower: Vector, upper: Vector) -> None:
        self.box, self.layout, self.B, self.lower, self.upper = box, box.layout, B, lower, upper
        self.count = len(lower)
        self._holds_origin = bool((lower <= 0).all() and (upper >= 0).all()) and box.contains(
            self.layout.zeros()
        )

    def values(self, x: LongVector) -> Vector:
        """Bx."""
        return self.layout.overlaps(self.B, x) if self.count else np.zeros(0)

    def binding(self, lam: Vector) -> Vector:
        """One for each row that these multipliers hold at a limit, and zero for the others."""
        return np.asarray((lam != 0) | (self.lower == self.upper), dtype=float)

    def gaps(self, values: Vector, lam: Vector) -> Vector:
        """Bz - c, for the limit that each row is held at or exceeds, and zero if there is none."""
        nearest = np.clip(values, self.lower, self.upper)
        return values - np.where(lam > 0, self.upper, np.where(lam < 0, self.lower, nearest))

    def admit(self, z: LongVector) -> None:
        """Move the limits, by no more than rounding, so that z meets them exactly."""
        values = self.values(z)
        equal = self.lower == self.upper
        self.lower = np.where(equal, values, np.minimum(self.lower, values))
        self.upper = np.where(equal, values, np.maximum(self.upper, values))

    def project(self, shifted: LongVector, lam: Vector, reach: float = math.inf) -> Clipped:
        """Start from λ and shifted = u - B'λ, which is updated so that its rounding stays put.

        For u = 0, it gives up once the dual shows that no point is within `reach` of the origin.
        """
        layout, z = self.layout, self.box.clip(shifted)
        if not self.count:
            return Clipped(shifted, z, lam, True)
        noise, last = _MET * layout.norm(shifted), math.inf
        for _ in range(_STEPS + _STEPS_PER_ROW * self.count):
            size, gaps = layout.norm(z), self.gaps(self.values(z), lam)
            worst = float(np.abs(gaps).max())
            if worst <= _MET * size or last / 2 <= worst <= _FORGIVEN * size:
                return Clipped(shifted, z, lam, True)
            if size <= noise and self._suits_origin(shifted, z, lam):  # z is only rounding
                return Clipped(shifted, layout.zeros(), lam, True)
            dual = size * size + 2 * short_dot(lam, gaps) - 2 * _FORGIVEN * size * length_of(lam)
            if dual > reach * reach:
                break
            noise, last = max(noise, _MET * size), worst
            step = self._newton_step(z == shifted, lam, gaps, _MET * size)
            if not step.any():
                break
            shifted, z, lam = self._line_search(shifted, z, lam, step, short_dot(step, gaps))
        worst = float(np.abs(self.gaps(self.values(z), lam)).max())
        return Clipped(shifted, z, lam, worst <= _FORGIVEN * layout.norm(z))

    def _suits_origin(self, shifted: LongVector, z: LongVector, lam: Vector) -> bool:
        """Whether the origin is feasible, and lies on every bound and row that holds z."""
        if not self._holds_origin or self.gaps(0 * lam, lam).any():
            return False
        return self.layout.everywhere(self.layout.xp.all((z == shifted) | (z == 0)))

    def _newton_step(self, free: LongMask, lam: Vector, gaps: Vector, noise: float) -> Vector:
        """An ascent direction along which no new multiplier takes the wrong sign."""
        H, held = self.layout.masked_gram(self.B, self.B, free), self.binding(lam) > 0

        def solve() -> Vector:
            working = held | (np.abs(gaps) > noise)
            while True:
                step = np.zeros(self.count)
                step[working] = _ascent(H[np.ix_(working, working)], gaps[working], noise)
                wrong = ~held & (step * gaps < 0)
                if not wrong.any():
                    return step
                working &= ~wrong

        return self.layout.agreed(solve)

    def _line_search(
        self, shifted: LongVector, z: LongVector, lam: Vector, step: Vector, slope: float
    ) -> tuple[LongVector, LongVector, Vector]:
        """Go to near the dual's maximum along the step, or to where a multiplier reaches zero."""
        layout, xp = self.layout, self.layout.xp
        shrinking = (lam * step < 0) & (self.lower < self.upper)
        with np.errstate(over="ignore"):
            ends = np.divide(-lam, step, out=np.full(self.count, math.inf), where=shrinking)
        end, along = float(ends.min()), layout.combine(step, self.B)
        # The dual may end in a plateau. Going far out on it would drown u in the rounding of B'λ.
        scale = max(layout.norm(shifted), layout.norm(z), slope / length_of(step))
        bracket, following = Bracket(), min(1.0, _FIRST_REACH * scale / length_of(step))
        for _ in range(_TRIALS):
            length = min(following, end)
            moved = shifted - length * along
            clipped = self.box.clip(moved)
            left = slope + layout.dot(along, clipped - z)
            if abs(left) <= _FLAT * slope or (left > 0 and length == end) or length * EPS**3 > 1:
                break
            curvature = layout.dot(along, xp.where(clipped == moved, along, xp.zeros_like(along)))
            proposal = length + left / curvature if curvature else math.nan
            following = bracket.next(length, left < 0, proposal)
            if bracket.closed:
                break
        return moved, clipped, np.where(ends <= length, 0.0, lam + length * step)


class Face:
    """The directions that keep the clipped entries and the binding rows where they are."""

    def __init__(self, polyhedron: Polyhedron, free: LongMask, binding: Vector) -> None:
        self._B, self._layout, self._free = polyhedron.B, polyhedron.layout, free
        self._inverse: Matrix | None = None  # of the binding rows' BFB'
        if binding.any():
            H = self._layout.masked_gram(self._B, self._B, free) * np.outer(binding, binding)
            self._inverse = self._layout.agreed(lambda: pseudo_inverse(H))

    def project(self, v: LongVector) -> LongVector:
        """v's part along the face, in a new vector."""
        layout, xp = self._layout, self._layout.xp
        v = xp.where(self._free, v, xp.zeros_like(v))
        if self._inverse is not None:
            layout.subtract_combination(v, self._inverse @ layout.overlaps(self._B, v), self._B)
            v = xp.where(self._free, v, xp.zeros_like(v))
        return v  # type: ignore[no-any-return]

    def gram(self, rows: Stack) -> Matrix:
        """The inner products of the rows' parts along the face."""
        gram = self._layout.masked_gram(rows, rows, self._free)
        if self._inverse is not None:
            across = self._layout.masked_gram(rows, self._B, self._free)
            gram -= across @ self._inverse @ across.T
        return gram


def pseudo_inverse(H: Matrix) -> Matrix:
    """A generalised inverse of a Gram matrix, whose rows may be dependent and of any scale."""
    values, vectors = _scaled_spectrum(H)
    kept = values > _SINGULAR * len(H)
    return np.asarray((vectors[:, kept] / values[kept]) @ vectors[:, kept].T)


def _ascent(H: Matrix, gaps: Vector, noise: float) -> Vector:
    """Newton's step H⁻¹·gaps. Where H is singular the dual is linear, so the step is very long.

    The exception is a slope that is only the noise in the gaps, as between dependent rows.
    """
    values, vectors = _scaled_spectrum(H)
    slopes, floor = gaps @ vectors, _SINGULAR * len(H)
    slopes[(values <= floor) & (np.abs(slopes) <= noise * np.abs(vectors).sum(axis=0))] = 0.0
    return np.asarray(vectors @ (slopes / np.maximum(values, floor)))


def _scaled_spectrum(H: Matrix) -> tuple[Vector, Matrix]:
    """Values and vectors with vectors'·H·vectors = diag(values), found at a unit diagonal."""
    lengths = np.sqrt(np.diag(H))
    lengths[lengths <= EPS] = 1.0
    values, vectors = np.linalg.eigh(H / np.outer(lengths, lengths))
    return values, vectors / lengths[:, None]


def short_dot(u: Vector, v: Vector) -> float:
    """With the same bits on every process."""
    return math.fsum((u * v).tolist())
