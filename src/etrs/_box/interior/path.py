"""Follow the central path by Mehrotra's predictor and corrector.

Each bound has a slack s > 0 and a multiplier z > 0, and on the path every product sz is the same τ.
The iterates stay strictly inside the box. They meet the rows and the radius only in the limit: a
step of length α removes that share of what they miss.

If CG meets negative curvature, a multiple of M is added to the Newton matrix, as a proximal term.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.short import Vector
from .cone import Cone, Scaling
from .face import Face
from .model import Model
from .newton import NegativeCurvature, NewtonSystem, Sizes, Step
from .program import Point, Program, norm
from .saddle import Breakdown

# CG reduces its residual by these factors for the predictor and the corrector (empirical).
_PREDICTOR, _CORRECTOR = 0.3, 0.1
# A step goes this share of the way to the boundary.
_TO_BOUNDARY = 0.99
# The ball's barrier weighs as much as this share of all the bounds', so that they cannot press the
# iterates against the sphere (empirical).
_BALL_WEIGHT = 0.125
# The proximal term shrinks by this factor in every step, and is raised at most this many times.
_SHIFT_DECAY, _SHIFTS = 4, 60
# Beside a proximal term, the gap may grow by this factor in a step. It stays as large as the gain
# from going on for this share of ‖x‖ against that term's force (both empirical).
_REGAINED, _WAY_AHEAD = 4, 0.2


class _Direction(NamedTuple):
    """A step, with the changes that it brings to the slacks and their multipliers."""

    step: Step
    ds: Vector
    dz: Vector
    ball_ds: Vector
    ball_dz: Vector


class Path:
    """The iterates of one run, in a ball that may be smaller than the program's."""

    def __init__(self, program: Program, A: Model, radius: float, x: Vector, spread: float) -> None:
        """Start near x. `spread` is the distance from the bounds, as a share of the radius."""
        self._program, self._A, self.radius = program, A, radius
        self._cone, n = Cone(program.weigh), program.n
        lower, upper = program.lower, program.upper
        self._fixed = lower == upper
        # A bound far beyond the ball would only spoil the start. The last check still sees it.
        far = radius / np.finfo(float).eps ** 0.5
        below, above = (np.flatnonzero(~self._fixed & (side < far)) for side in (-lower, upper))
        self._index = np.concatenate((below, above))
        self._sign = np.concatenate((np.ones(len(below)), -np.ones(len(above))))
        self._weight = max(1.0, _BALL_WEIGHT * len(self._index))

        with np.errstate(over="ignore"):
            margin = np.minimum(spread * radius / math.sqrt(n), (upper - lower) * min(spread, 0.5))
        self.v = np.clip(program.extended(x), lower + margin, upper - margin)
        self.v[n:] = np.clip(
            program.rows.values(self.x), (lower + margin)[n:], (upper - margin)[n:]
        )
        limits = np.concatenate((lower[below], upper[above]))
        self._s = np.maximum(self._sign * (self.v[self._index] - limits), margin[self._index])
        self._rho = max(radius, (1 + spread) * program.length(self.x))
        self.g = A.apply(self.x) - program.a
        self.y = np.zeros(program.rows.size)
        self._least_gradient = norm(program.a) or np.finfo(float).eps * (A.norm or 1.0) * radius

        gradient = norm(self.g) + self._least_gradient + spread * A.norm * radius / math.sqrt(n)
        tau = spread * gradient * radius / (len(self._index) + self._weight)
        self._z = tau / self._s
        self._ball_z = self._weight * tau * self._cone.inverse(self._ball_s)
        self._shift = 0.0
        self._predicted: _Direction | None = None
        self.remaining = 1.0  # the share of the first residuals that is left
        self.last_step = 1.0

    @property
    def x(self) -> Vector:
        return self.v[: self._program.n]

    @property
    def gap(self) -> float:
        """The sum of the slacks times their multipliers."""
        return float(self._s @ self._z) + self._cone.dot(self._ball_s, self._ball_z)

    @property
    def mu(self) -> float:
        return float(self._ball_z[0]) / self._rho

    @property
    def bound_multipliers(self) -> Vector:
        """Of v's entries, positive at an upper bound."""
        return self._gathered(-self._sign * self._z)

    @property
    def fullness(self) -> float:
        """‖x‖ over the radius that the iterate has for now."""
        return self._program.length(self.x) / self._rho

    @property
    def sizes(self) -> Sizes:
        length = norm(self.x) or self.radius
        gradient = norm(self.g) + self._least_gradient + self.mu * length
        return Sizes(length, gradient, norm(self.y))

    def advance(self) -> Point | None:
        """Take one step. Returns a feasible point near the last iterate, if one came for free."""
        self._shift /= _SHIFT_DECAY
        for _ in range(_SHIFTS):
            try:
                return self._advance()
            except NegativeCurvature as found:
                self._shift = 2 * (self._shift + found.shift)
        raise Breakdown

    def remeasure(self) -> None:
        """Replace the gradient, which has gathered the errors of updates, by a fresh one."""
        self.g = self._A.multiply(self.x) - self._program.a

    def face(self) -> Face:
        """The constraints whose slacks fall faster than their multipliers (Tapia's indicators)."""
        d, program = self._predicted, self._program
        assert d is not None
        active = d.ds < d.dz
        side = np.sign(self._gathered(np.where(active, -self._sign * self._z, 0.0)))
        damping = self._gathered(np.where(active, 0.0, self._z / self._s))
        on_sphere = self.radius == program.radius and d.ball_ds[0] < d.ball_dz[0]
        return Face(self.x, self.y, self.mu if on_sphere else 0.0, side, damping, self._shift)

    @property
    def _ball_s(self) -> Vector:
        return np.concatenate(([self._rho], self.x))

    def _advance(self) -> Point | None:
        program, n, cone, s, z = self._program, self._program.n, self._cone, self._s, self._z
        ball_s, gap = self._ball_s, self.gap
        scaling = Scaling(cone, ball_s, self._ball_z)
        D = np.append(np.where(self._fixed, math.inf, self._gathered(z / s)), 2 * scaling.mu)
        normal = program.weigh(scaling.w[1:])
        system = NewtonSystem(program, self._A, scaling.mu + self._shift, D, normal, self.sizes)
        d_rho = self.radius - self._rho
        miss = self.v[n:] - program.rows.values(self.x)
        restoring = system.restoring_step(np.append(miss, scaling.w[0] * d_rho))
        gradient = np.concatenate((self.g + program.rows.combine(self.y), -self.y, [0.0]))

        def direction(target: Vector, ball: Vector, start: Step, reduction: float) -> _Direction:
            """The step that would take the multipliers to these targets if the slacks stayed."""
            r = np.append(self._gathered(self._sign * target), 0.0) - gradient
            r[:n] += program.weigh(ball[1:])
            step = system.solve(r, start, reduction)
            ds, ball_ds = self._sign * step.dv[self._index], np.concatenate(([d_rho], step.dv[:n]))
            ball_dz = ball - self._ball_z - scaling.response(ball_ds, step.dv[-1])
            return _Direction(step, ds, target - z - z / s * ds, ball_ds, ball_dz)

        predictor = direction(0 * s, 0 * ball_s, restoring, _PREDICTOR)
        reach = min(1.0, self._longest_step(predictor))
        goal = gap * min(self._gap_after(predictor, reach) / gap, 1.0) ** 3
        # While the proximal term holds x back, the barrier must stay, and may grow back.
        # Otherwise x would jam at the bounds, or creep along the sphere.
        stride = program.length(predictor.step.dv[:n])
        held_back = self._shift * stride * max(stride, _WAY_AHEAD * program.length(self.x))
        tau = max(goal, min(_REGAINED * gap, held_back)) / (len(s) + self._weight)
        corrector = direction(
            (tau - reach * predictor.ds * predictor.dz) / s,
            self._weight * tau * cone.inverse(ball_s)
            - reach * scaling.second_order(predictor.ball_ds, predictor.ball_dz),
            predictor.step,
            _CORRECTOR,
        )
        drift = math.sqrt(n) * self.radius  # a model's error is known only on random vectors
        near = Point(self.x + restoring.dv[:n], self.g + restoring.image, 0.0, 0 * self.y, drift)
        self._move(corrector, min(1.0, _TO_BOUNDARY * self._longest_step(corrector)))
        system.improve_models()
        latest = near._replace(x=self.x, g=self.g)
        return next((point for point in (latest, near) if program.is_feasible(point.x)), None)

    def _longest_step(self, d: _Direction) -> float:
        rate = max(float((-d.ds / self._s).max(initial=0)), float((-d.dz / self._z).max(initial=0)))
        return min(
            1 / rate if rate > 0 else math.inf,
            self._cone.longest_step(self._ball_s, d.ball_ds),
            self._cone.longest_step(self._ball_z, d.ball_dz),
        )

    def _gap_after(self, d: _Direction, alpha: float) -> float:
        ball = self._cone.dot(self._ball_s + alpha * d.ball_ds, self._ball_z + alpha * d.ball_dz)
        return max(float((self._s + alpha * d.ds) @ (self._z + alpha * d.dz)) + ball, 0.0)

    def _move(self, d: _Direction, alpha: float) -> None:
        if not (alpha > 0 and np.isfinite(d.step.dv).all() and np.isfinite(d.dz).all()):
            raise Breakdown
        program, slack, mu = self._program, 1 - self.fullness, self.mu
        rates = d.ds / self._s, d.dz / self._z
        self.v = np.clip(self.v + alpha * d.step.dv[:-1], program.lower, program.upper)
        self.y, self.g = self.y + alpha * d.step.dy[:-1], self.g + alpha * d.step.image
        self._s, self._z = self._s + alpha * d.ds, self._z + alpha * d.dz
        self._rho += alpha * float(d.ball_ds[0])
        self._ball_z = self._ball_z + alpha * d.ball_dz
        self.remaining, self.last_step = self.remaining * (1 - alpha), alpha
        ball = np.array([(1 - self.fullness) / (slack or 1.0)]), np.array([self.mu / mu])
        self._predicted = _Direction(d.step, *rates, *ball)

    def _gathered(self, values: Vector) -> Vector:
        """For each entry of v, the sum of its bounds' values."""
        return np.bincount(self._index, values, len(self._fixed)).astype(float, copy=False)
