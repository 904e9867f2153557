"""Solve for a Newton step by projected CG, which touches A only through products.

With a diagonal D on v = (x, t), the step solves

    (A + μM + D)·dv + C'dy = r,     C·dv = miss,     where C = [B, -I].

The ball adds one more row to B, and so one more entry to t. An infinite entry of D holds its
variable. The preconditioner is the same matrix with models in place of A and M.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.short import EPS, Vector
from .model import Approximation, Model
from .program import Program, norm
from .saddle import Breakdown, SaddleFactors

# CG takes at most this many steps on one system.
_MOST_STEPS = 500
# A row gives way by this share of ‖x‖ when its multiplier changes by the larger of its own size and
# this many times the gradient's. That keeps the multipliers of dependent rows finite.
_GIVE, _LARGE_MULTIPLIER = 16 * EPS, 1e4


class NegativeCurvature(Exception):
    """The matrix is indefinite on the rows' null space, until `shift` times M is added."""

    def __init__(self, shift: float) -> None:
        self.shift = shift


class Step(NamedTuple):
    """A change in the variables and in the rows' multipliers."""

    dv: Vector
    dy: Vector
    image: Vector  # A·dx


class Sizes(NamedTuple):
    """The scales of an iterate, to which the regularisation is relative."""

    length: float
    gradient: float
    multipliers: float


class NewtonSystem:
    """One matrix with its preconditioner. `steps` counts those of CG."""

    def __init__(
        self, program: Program, A: Model, mu: float, D: Vector, normal: Vector, sizes: Sizes
    ) -> None:
        """`normal` is the ball's row."""
        self._program, self._A, self._mu, self.steps = program, A, mu, 0
        self._n = n = program.n
        self._rows = program.rows._replace(dense=np.vstack((program.rows.dense, normal)))
        self._curvature = sizes.gradient / sizes.length
        G = A.approximation()
        self._free = np.isfinite(D)
        self._D = np.where(self._free, D, 0.0) + EPS * EPS * self._curvature
        self._D[:n] += A.floor
        self._give_of_t = np.where(self._free[n:], 1 / self._D[n:], 0.0)
        identity = Approximation(1.0, None, np.zeros((0, n)))
        G = G.plus(mu, identity if program.metric is None else program.metric.approximation())
        G = G._replace(diagonal=G.diagonal + self._D[:n])
        largest = max(_LARGE_MULTIPLIER * sizes.gradient, sizes.multipliers)
        give = np.full(self._rows.size, _GIVE * sizes.length / largest)
        give[-1] *= norm(normal) ** 2 or 1.0
        give += self._give_of_t
        self._factors = SaddleFactors(G, self._free[:n], self._rows, give, program.pivots)

    def precondition(self, r: Vector, miss: Vector) -> tuple[Vector, Vector]:
        """The step dv and dy if the models were exact. It takes no product."""
        n, give = self._n, self._give_of_t
        dx, dy = self._factors.solve(r[:n], miss + give * r[n:])
        # Each formula for dt cancels where the other is accurate.
        soft = give * self._curvature > 1
        dt = np.where(soft, self._rows.values(dx) - miss, give * (r[n:] + dy))
        return np.concatenate((dx, dt)), dy

    def restoring_step(self, miss: Vector) -> Step:
        """The shortest step that meets the rows, in the preconditioner's norm."""
        if not miss.any():
            return Step(np.zeros(len(self._D)), np.zeros(len(miss)), np.zeros(self._n))
        dv, dy = self.precondition(np.zeros(len(self._D)), miss)
        return Step(dv, dy, self._A.apply(dv[: self._n]))

    def solve(self, r: Vector, start: Step, reduction: float) -> Step:
        """Improve a step that meets the rows, until its residual has fallen by this factor.

        The part of the residual that the multipliers can take is removed in every step, since its
        rounding would swamp the rest (Gould, Hribar and Nocedal).
        """
        n, zero = self._n, np.zeros(self._rows.size)
        dv, dy, image = (part.copy() for part in start)
        r = r - self._multiply(dv, image) - self._transposed(dy)
        p, rho, goal = np.zeros(len(r)), math.inf, None
        for _ in range(min(_MOST_STEPS, 2 * len(r))):
            z, multipliers = self.precondition(r, zero)
            r -= self._transposed(multipliers)
            dy += multipliers
            last, rho = rho, float(r @ z)
            if not math.isfinite(rho):
                raise Breakdown
            goal = reduction * reduction * rho if goal is None else goal
            if rho <= max(goal, 0.0):
                break
            p = z + (rho / last) * p
            Ap = self._A.apply(p[:n])
            Kp = self._multiply(p, Ap)
            self.steps += 1
            curvature, length = float(p @ Kp), self._program.length(p[:n])
            if not 0 < (square := length * length) < math.inf:
                break
            self._A.lowest = min(self._A.lowest, float(p[:n] @ Ap) / square)
            if curvature <= 0:
                raise NegativeCurvature(-curvature / square)
            alpha = rho / curvature
            dv += alpha * p
            image += alpha * Ap
            r -= alpha * Kp
        return Step(dv, dy, image)

    def improve_models(self) -> None:
        """Let the models grow, if CG has been slow."""
        self._A.improve(self.steps)
        if self._program.metric is not None:
            self._program.metric.improve(self.steps)

    def _multiply(self, dv: Vector, image: Vector) -> Vector:
        product: Vector = self._D * dv
        product[: self._n] += image + self._mu * self._program.weigh(dv[: self._n])
        return product

    def _transposed(self, dy: Vector) -> Vector:
        """C'dy."""
        return np.concatenate((self._rows.combine(dy), -dy))
