"""Put the active variables exactly on their bounds, and solve for the others.

This is the primal-dual active-set method. Each round takes a Newton step on a face of the feasible
set. A constraint that the step crosses joins the face, and one whose multiplier has the wrong sign
leaves it. That converges fast from near a solution, and is abandoned as soon as it does not.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._linalg.short import EPS, Vector
from .model import Model
from .newton import NegativeCurvature, NewtonSystem, Sizes, Step
from .program import MET, Point, Program, norm
from .saddle import Breakdown

# CG reduces its residual by this factor in a round, and the damping falls by this one (empirical).
_REDUCTION, _DAMPING_DECAY = 1e-2, 1e-2
# The method is abandoned after this many rounds that have not halved the residual.
_SETBACKS = 2
# Limits on the rounds, and on the corrections that bring one round's point back to its face.
_ROUNDS, _CORRECTIONS = 30, 8


class Face(NamedTuple):
    """A guess at a solution and at the constraints that bind there."""

    x: Vector
    y: Vector
    mu: float  # positive if the ball binds
    side: Vector  # for each entry of v: -1 at its lower bound, 1 at its upper one, and otherwise 0
    damping: Vector  # a proximal term, which keeps a singular A from sending x through its bounds
    shift: float  # another, as a multiple of M, for negative curvature


def face_at(program: Program, x: Vector, y: Vector, mu: float) -> Face:
    """The face of a feasible point that has these multipliers."""
    n = program.n
    side = np.concatenate(((x >= program.upper[:n]) * 1.0 - (x <= program.lower[:n]), np.sign(y)))
    return Face(x, y, mu, side, np.zeros(len(side)), 0.0)


def settle(program: Program, A: Model, face: Face, sizes: Sizes) -> Iterator[Point]:
    """Yield a feasible point for each round, for as long as the residual falls."""
    method, least, setbacks = _ActiveSet(program, A, face, sizes), math.inf, 0
    try:
        for _ in range(_ROUNDS):
            if not method.restore():
                return
            point, residual = method.measure()
            yield point
            setbacks += residual >= least / 2
            least = min(least, residual)
            if setbacks == _SETBACKS or not residual:
                return
            method.step()
    except (Breakdown, NegativeCurvature):
        return


class _ActiveSet:
    """The iterate of the active-set method, with the face that it lies on."""

    def __init__(self, program: Program, A: Model, face: Face, sizes: Sizes) -> None:
        self._program, self._A, self._sizes, self._n = program, A, sizes, program.n
        self._x, self._y, self._mu = face.x.copy(), face.y.copy(), face.mu
        self._fixed = program.lower == program.upper
        self._side, self._damping = np.where(self._fixed, 1.0, face.side), face.damping
        self._on_sphere, self._shift = face.mu > 0, face.shift
        self._gradient = np.zeros(self._n)  # the Lagrangian's, without the bounds' terms
        self._system: NewtonSystem | None = None
        self._normal = np.zeros(self._n)

    def restore(self) -> bool:
        """Bring x to its face without a product, and say whether it is feasible there."""
        last = math.inf
        for _ in range(_CORRECTIONS):
            grown = self._hold_crossed()
            miss = self._miss()
            worst, size = float(np.abs(miss).max()), norm(self._x)
            if worst <= 4 * EPS * size or (last / 2 <= worst and not grown):
                break
            last = worst
            # The multipliers stay: with dependent rows, rounding would send them far off.
            dv, dy = self._newton().precondition(np.zeros(len(self._side) + 1), miss)
            self._move(dv, 0 * dy)
        self._hold_crossed()
        allowed = MET
        if (metric := self._program.metric) is not None:
            allowed = max(allowed, metric.error() * (norm(self._x) / self._program.radius) ** 2)
        miss, size = np.abs(self._miss()), norm(self._x)
        return bool((miss[:-1] <= MET * size).all() and miss[-1] <= allowed * size)

    def measure(self) -> tuple[Point, float]:
        """The point with a fresh gradient and multipliers of the right signs, and its residual."""
        program, n, x = self._program, self._n, self._x
        g = self._A.multiply(x) - program.a
        wrong = (self._side[n:] * self._y < 0) & ~self._fixed[n:]
        lam, mu = np.where(wrong, 0.0, self._y), max(self._mu, 0.0)
        r = g + mu * program.weigh(x) + program.rows.combine(lam)
        held = ((x <= program.lower[:n]) & (r > 0)) | ((x >= program.upper[:n]) & (r < 0))
        self._gradient = g + self._mu * program.weigh(x) + program.rows.combine(self._y)
        return Point(x.copy(), g, mu, lam, 0.0), norm(np.where(held, 0.0, r))

    def step(self) -> None:
        """Release the constraints that pull the wrong way, and take a Newton step."""
        program, n = self._program, self._n
        multipliers = np.concatenate((-self._gradient, self._y))
        self._side[(self._side * multipliers < 0) & ~self._fixed] = 0.0
        y, mu = np.where(self._side[n:] == 0, 0.0, self._y), max(self._mu, 0.0)
        self._on_sphere &= self._mu >= 0
        r = np.zeros(len(self._side) + 1)
        r[:n] = program.rows.combine(self._y - y) + (self._mu - mu) * program.weigh(self._x)
        r[:n] -= self._gradient
        self._y, self._mu, self._system = y, mu, None
        start = Step(0 * r, np.zeros(len(y) + 1), np.zeros(n))
        system = self._newton()
        self._move(*system.solve(r, start, _REDUCTION)[:2])
        system.improve_models()
        self._damping, self._shift = _DAMPING_DECAY * self._damping, _DAMPING_DECAY * self._shift

    def _hold_crossed(self) -> bool:
        """Add to the face what x has crossed, and put x on its bounds. True if the face grew."""
        program, n = self._program, self._n
        v, slack = program.extended(self._x), np.zeros(len(self._side))
        slack[n:] = MET / 2 * norm(self._x)
        crossed = (v > program.upper + slack) * 1.0 - (v < program.lower - slack)
        crossed[self._side != 0] = 0.0
        self._side += crossed
        self._x = self._limits(v)[:n]
        self._y[self._side[n:] == 0] = 0.0
        outside = not self._on_sphere and program.length(self._x) > program.radius
        self._on_sphere |= outside
        if grown := bool(outside or crossed.any()):
            self._system = None
        return grown

    def _limits(self, v: Vector) -> Vector:
        """v with the entries of the face at their bounds."""
        program = self._program
        return np.where(self._side < 0, program.lower, np.where(self._side > 0, program.upper, v))

    def _miss(self) -> Vector:
        """The distances to the face's rows, and last to the sphere."""
        program, v = self._program, self._program.extended(self._x)
        ball = program.radius - program.length(self._x) if self._on_sphere else 0.0
        return np.append((self._limits(v) - v)[self._n :], ball)

    def _newton(self) -> NewtonSystem:
        if self._system is None:
            program, sizes = self._program, self._sizes
            D = np.where(self._side != 0, math.inf, self._damping)
            D[: self._n] += EPS * sizes.gradient / sizes.length
            D = np.append(D, math.inf if self._on_sphere else 0.0)
            self._length = program.length(self._x) or 1.0
            normal = program.weigh(self._x) * (self._on_sphere / self._length)
            mu = max(self._mu, 0.0) + self._shift
            self._system = NewtonSystem(program, self._A, mu, D, normal, sizes)
        return self._system

    def _move(self, dv: Vector, dy: Vector) -> None:
        if not (np.isfinite(dv).all() and np.isfinite(dy).all()):
            raise Breakdown
        self._x, self._y = self._x + dv[: self._n], self._y + dy[:-1]
        if self._on_sphere:
            self._mu += float(dy[-1]) / self._length
