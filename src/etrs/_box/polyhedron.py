"""Project on a box and a few rows, by Newton's method on the rows' multipliers.

The nearest point to u is z = clip(u - B'λ), where λ maximises the concave dual function

    ½‖z - u‖² + Σ λⱼ(bⱼ'z - cⱼ).

cⱼ is row j's upper limit if λⱼ > 0, and its lower limit if λⱼ < 0. The dual is piecewise quadratic,
with gradient Bz - c and Hessian -BFB', where F masks the entries that are not clipped.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._linalg.layout import LongMask, LongVector, Stack
from .._linalg.short import EPS, Matrix, Vector, length_of
from .box import Box
from .bracket import Bracket
from .dual_step import CONFLICT_TOL, MET, newton_step, pseudo_inverse, short_dot
from .rows import RowMatrix

# Newton's first step is damped by this times the relative gap (Levenberg and Marquardt). Later
# ones are damped more if the line search had to shorten the last, and less if not.
_DAMPING = 1e-3
# A line search ends once the slope is down to this share.
_FLAT = 0.1
# Its first trial changes λ by at most this many times the size of the vectors. Beyond the
# second factor, B'λ would be mostly rounding.
_FIRST_REACH, _LAST_REACH = 4, 1e12
# Limits on Newton steps, in all and for each row, and on trials in a line search.
_STEPS, _STEPS_PER_ROW, _TRIALS = 40, 10, 60


class Clipped(NamedTuple):
    """z = clip(shifted), where shifted = u - B'λ."""

    shifted: LongVector
    z: LongVector
    lam: Vector
    met: bool  # whether z meets the rows, and so is the projection


class Polyhedron:
    """The points of a box with lower ≤ Bx ≤ upper. B's rows have about unit length."""

    def __init__(
        self, box: Box, B: Stack, lower: Vector, upper: Vector, sparse: Any = None
    ) -> None:
        """Any `sparse` rows come before B's, and rule out `project`."""
        self.box, self.layout, self.B, self.lower, self.upper = box, box.layout, B, lower, upper
        self.rows, self.count = RowMatrix(sparse, B, box.layout), len(lower)
        self._holds_origin = bool((lower <= 0).all() and (upper >= 0).all()) and box.contains(
            self.layout.zeros()
        )

    @staticmethod
    def of_box(box: Box) -> "Polyhedron":
        return Polyhedron(box, box.layout.stack(0), np.zeros(0), np.zeros(0))

    def free_share(self, a: LongVector) -> float:
        """The projected gradient's share of the gradient -a at the origin, if that is feasible.

        It is a's projection on the cone of the directions in which a step may start. If there is
        no such step, nothing is measured against it, and the share is one.
        """
        layout, box = self.layout, self.box
        if not (self._holds_origin and (length := layout.norm(a))):
            return 1.0
        lower = np.where(self.lower == 0, 0.0, -math.inf)
        upper = np.where(self.upper == 0, 0.0, math.inf)
        cone = Polyhedron(box.only(box.lower == 0, box.upper == 0), self.B, lower, upper)
        found = cone.project(unit := a / length, np.zeros(self.count))
        share = layout.norm(found.z) / layout.norm(unit) if found.met else 0.0
        return max(share, EPS) if share else 1.0

    def values(self, x: LongVector) -> Vector:
        """Bx."""
        return self.rows.values(x)

    def binding(self, lam: Vector) -> Vector:
        """One for each row that these multipliers hold at a limit, and zero for the others."""
        return np.asarray((lam != 0) | (self.lower == self.upper), dtype=float)

    def gaps(self, values: Vector, lam: Vector) -> Vector:
        """Bz - c, for the limit that each row is held at or exceeds, and zero if there is none."""
        nearest = np.clip(values, self.lower, self.upper)
        return values - np.where(lam > 0, self.upper, np.where(lam < 0, self.lower, nearest))

    def dual(self, z: LongVector, lam: Vector) -> float:
        """For z = clip(-B'λ), a lower bound on every point's squared length, less rounding."""
        size, gaps = self.layout.norm(z), self.gaps(self.values(z), lam)
        return size * size + 2 * short_dot(lam, gaps) - 2 * CONFLICT_TOL * size * length_of(lam)

    def admit(self, z: LongVector) -> None:
        """Move the limits, by no more than rounding, so that z meets them exactly."""
        values = self.values(z)
        equal = self.lower == self.upper
        self.lower = np.where(equal, values, np.minimum(self.lower, values))
        self.upper = np.where(equal, values, np.maximum(self.upper, values))

    def project(self, shifted: LongVector, lam: Vector, farthest: float = math.inf) -> Clipped:
        """Start from λ and shifted = u - B'λ, which is updated so that its rounding stays put.

        For u = 0, it gives up once the dual shows that no point is within `farthest` of the origin.
        """
        layout, z = self.layout, self.box.clip(shifted)
        if not self.count:
            return Clipped(shifted, z, lam, True)
        noise, last, damping = MET * layout.norm(shifted), math.inf, _DAMPING
        for _ in range(_STEPS + _STEPS_PER_ROW * self.count):
            size, gaps = layout.norm(z), self.gaps(self.values(z), lam)
            worst = float(np.abs(gaps).max())
            if worst <= MET * size or last / 2 <= worst <= CONFLICT_TOL * size:
                return Clipped(shifted, z, lam, True)
            if size <= noise and self._suits_origin(shifted, z, lam):  # z is only rounding
                return Clipped(shifted, layout.zeros(), lam, True)
            if farthest < math.inf and self.dual(z, lam) > farthest * farthest:
                break
            noise, last = max(noise, MET * size), worst
            scale = max(layout.norm(shifted), size, worst)
            H = layout.masked_gram(self.B, self.B, z == shifted)
            model = (H, lam, gaps, self.lower == self.upper, damping * worst / scale, size)
            step = layout.agreed(functools.partial(newton_step, *model))
            if not (slope := short_dot(step, gaps)) > 0:
                break
            shifted, z, lam, length = self._line_search(shifted, z, lam, step, slope, scale)
            damping = min(damping / length if not 0.5 < length < 2 else damping / 4, 1.0)
        worst = float(np.abs(self.gaps(self.values(z), lam)).max())
        return Clipped(shifted, z, lam, worst <= CONFLICT_TOL * layout.norm(z))

    def _suits_origin(self, shifted: LongVector, z: LongVector, lam: Vector) -> bool:
        """Whether the origin is feasible, and lies on every bound and row that holds z."""
        if not self._holds_origin or self.gaps(0 * lam, lam).any():
            return False
        return self.layout.everywhere(self.layout.xp.all((z == shifted) | (z == 0)))

    def _line_search(
        self,
        shifted: LongVector,
        z: LongVector,
        lam: Vector,
        step: Vector,
        slope: float,
        scale: float,
    ) -> tuple[LongVector, LongVector, Vector, float]:
        """Go to near the dual's maximum along the step, or to where a multiplier reaches zero."""
        layout, xp = self.layout, self.layout.xp
        shrinking = (lam * step < 0) & (self.lower < self.upper)
        with np.errstate(over="ignore"):
            ends = np.divide(-lam, step, out=np.full(self.count, math.inf), where=shrinking)
        end, along = float(ends.min()), layout.combine(step, self.B)
        # The dual may end in a plateau. Going far out on it would drown u in the rounding of B'λ.
        bracket, following = Bracket(), min(1.0, _FIRST_REACH * scale / length_of(step))
        longest = _LAST_REACH * scale / length_of(step)
        for _ in range(_TRIALS):
            length = min(following, end, longest)
            moved = shifted - length * along
            clipped = self.box.clip(moved)
            left = slope + layout.dot(along, clipped - z)
            if abs(left) <= _FLAT * slope or (left > 0 and length == end) or length == longest:
                break
            curvature = layout.dot(along, xp.where(clipped == moved, along, xp.zeros_like(along)))
            proposal = length + left / curvature if curvature else math.nan
            following = bracket.next(length, left < 0, proposal)
            if bracket.closed:
                break
        return moved, clipped, np.where(ends <= length, 0.0, lam + length * step), length


class FreeDirections:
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
