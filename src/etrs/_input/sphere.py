"""The minimum on the sphere x'Mx = R², as the minimum in the ball for A - σM.

Let z be orthogonal to every row, and let σ exceed z'Az/z'Mz. The shifted objective is then strictly
concave along z, and no row limits a move along z, so no point inside the ball is a minimiser. On
the sphere the two objectives differ by the constant σR². The ball's multiplier is μ + σ.
"""

import math
from typing import NamedTuple

import numpy as np

from .._ball.memory import allowance
from .._ball.solve import solve_in_ball
from .._constraints.nullspace import null_space
from .._constraints.rows import Rows
from .._constraints.workspace import Workspace
from .._endings import Reason
from .._linalg.layout import LongVector
from .._linalg.short import EPS
from .._method import Goal, Outcome, Progress
from .._run import Run
from .._state import SolverState
from .problem import Problem

# σ exceeds z'Az by this share of ‖Az‖. Far less would leave the curvature along z to rounding, and
# far more would round A away in A - σM.
_MARGIN = 1 / 4
# The margin is at least this share of ‖a‖/R, so that there is one even if A is zero.
_LEAST_MARGIN = 2.0**-20
# A Solver keeps its σ, and so its basis, while the margin is within this factor of the right one.
_KEPT_WITHIN = 16
# A point with x'Mx within this share of R² is on the sphere.
_ON_SPHERE = 256 * EPS
# A random vector keeps about 1/√n of its length for each free direction. Far less is rounding.
_LEAST_FREE_SHARE = math.sqrt(EPS)
# Keeps the random vector apart from the solver's others, and from any that a user draws.
_SALT = 0x66726565


class FreeDirection(NamedTuple):
    """A direction z that is orthogonal to every row, in the solver's variables."""

    drawn: LongVector  # z times `length`
    length: float  # so that z'Mz = 1
    Az: LongVector
    curvature: float  # z'Az
    gain: float  # a lower bound on ‖A‖


def solve_on_sphere(problem: Problem, state: SolverState, run: Run, goal: Goal) -> Outcome:
    """The minimum on the sphere under the problem's rows."""
    sphere = _Sphere(problem, state, run)

    def observe(progress: Progress) -> None:
        goal.observe(sphere.progress(progress))

    shifted = goal._replace(objective=goal.objective._replace(shift=sphere.sigma), observe=observe)
    outcome, moved = sphere.outcome(solve_in_ball(problem.copy(), state, run, shifted))
    if not moved or outcome.reason is not Reason.converged:
        return outcome
    # A basis that never met negative curvature leaves x inside. Starting from the moved point
    # brings z into it. If x stays inside even then, the curvature along z is only rounding.
    if run.products.remaining < 2:  # one for a feasible point, and one to improve on it
        return outcome._replace(reason=Reason.out_of_products, stationary=False)
    again = problem.copy()._replace(x0=outcome.x)
    return sphere.outcome(solve_in_ball(again, state, run, shifted))[0]


class _Sphere:
    """Chooses σ, and takes points and values of the shifted problem back to the user's."""

    def __init__(self, problem: Problem, state: SolverState, run: Run) -> None:
        self._space = space = state.space
        self._layout, self._R = space.layout, problem.radius
        a = problem.a if space.scaling is None else problem.a * space.scaling
        state.begin(run, context=space.layout.norm(a) / space.radius(self._R))
        state.free_direction = self._z = z = _free_direction(problem, state, run)
        self._a_along_z = space.layout.dot(a, z.drawn) / z.length
        self.sigma = _shift(z, _dual_norm(space, a) / self._R, space.operator.shift)
        self._constant = self.sigma * self._R * self._R
        if self._constant == math.inf:
            raise ValueError("radius is too large for on_sphere: the objective overflows")
        state.shift_to(self.sigma)

    def progress(self, inner: Progress) -> Progress:
        return inner._replace(
            value=inner.value + self._constant,
            mu=inner.mu - self.sigma,
            point=lambda: self._onto_sphere(inner.point()).x,
        )

    def outcome(self, inner: Outcome) -> tuple[Outcome, bool]:
        """The outcome for the user's A on the sphere, and whether x had to move to get there."""
        settled = inner.reason is Reason.converged and inner.mu > 0  # then the ball binds
        x, square, t, change = self._onto_sphere(inner.x, may_move=not settled)
        R, mu, assessment = self._R, inner.mu - self.sigma, inner.assessment
        unit, scales = assessment.root_unit, assessment.rule.scales
        # The sum with the constant rounds, and x is on the sphere only to rounding.
        doubt = math.sqrt((4 * EPS + abs(square - 1)) * self._constant) / unit
        certificates = tuple(
            found.moved(abs(t), change * (R / unit) ** 2, scales.diameter).with_value_rounding(
                doubt
            )
            for found in assessment.certificates
        )
        rule = assessment.rule._replace(scales=scales._replace(length=1.0, diameter=2.0))
        kkt1 = inner.kkt.kkt1 + (abs(t) * R * self._largest_slope() if t else 0.0)
        outcome = inner._replace(
            x=x,
            value=inner.value + change * R * R + self._constant * square,
            mu=mu,
            kkt=inner.kkt._replace(kkt1=kkt1, kkt2=mu * (square - 1) * R * R),
            assessment=assessment._replace(rule=rule, certificates=certificates),
            case="easy" if inner.case == "interior" else inner.case,
        )
        return outcome, t != 0

    def _onto_sphere(self, x: LongVector, may_move: bool = True) -> "_Moved":
        """An unfinished x may be inside the ball, and then it moves along z.

        Of the two points where that line meets the sphere, the lower is below x by concavity, and
        its value needs no product with A.
        """
        layout, scaling, R, z = self._layout, self._space.scaling, self._R, self._z
        u = (x if scaling is None else x / scaling) / R
        Mu = _times_metric(self._space, u)
        square = layout.dot(u, Mu)
        if not may_move or square >= 1 - _ON_SPHERE:
            return _Moved(x, square, 0.0, 0.0)
        along = layout.dot(z.drawn, Mu) / z.length
        slope = layout.dot(z.Az, u) - self.sigma * along - self._a_along_z / R
        half_chord = math.sqrt(along * along + (1 - square))
        change, t = min(
            (t * (2 * slope + t * (z.curvature - self.sigma)), t)
            for t in (-along - half_chord, -along + half_chord)
        )
        layout.add_multiple(u, t / z.length, z.drawn)
        return _Moved((u if scaling is None else u * scaling) * R, 1.0, t, change)

    def _largest_slope(self) -> float:
        """The largest entry of (A - σM)z, by which a move along z changes the residual."""
        z, scaling = self._z, self._space.scaling
        image = z.Az - _times_metric(self._space, z.drawn) * (self.sigma / z.length)
        return self._layout.largest(image if scaling is None else image / scaling)


class _Moved(NamedTuple):
    """x + tR·z."""

    x: LongVector
    square: float  # x'Mx/R²
    t: float
    change: float  # in the shifted value, over R²


def _shift(z: FreeDirection, a_over_radius: float, last: float) -> float:
    """σ. It is zero if A's own curvature along z is negative enough."""
    margin = max(_MARGIN * z.gain, _LEAST_MARGIN * a_over_radius)
    least, most = z.curvature + margin / _KEPT_WITHIN, max(z.curvature, 0.0) + margin * _KEPT_WITHIN
    return last if least <= last <= most else max(z.curvature + margin, 0.0)


def _free_direction(problem: Problem, state: SolverState, run: Run) -> FreeDirection:
    """It takes one product, unless the rows are those of the last solve."""
    space, layout, last = state.space, problem.layout, state.free_direction
    drawn = _orthogonal_to_rows(problem, space, run)
    if last is not None and layout.largest(drawn - last.drawn) == 0:
        return last
    if run.products.remaining < 2:
        raise ValueError("max_matvecs must be at least 2 with on_sphere")
    length = _norm(space, drawn)
    Az = space.operator.unshifted(drawn) / length
    curvature = layout.dot(drawn, Az) / length
    return FreeDirection(drawn, length, Az, curvature, max(abs(curvature), _dual_norm(space, Az)))


def _orthogonal_to_rows(problem: Problem, space: Workspace, run: Run) -> LongVector:
    """A random vector that is orthogonal to every row with a finite limit."""
    layout = problem.layout
    g = layout.random(layout.generator(_SALT, run.seed))
    masks = [block.equal | block.unequal for block in problem.blocks]
    if not any(mask.any() for mask in masks):
        return g
    rows, none = (
        Rows(problem.blocks, chosen, layout, space.scaling)
        for chosen in (masks, [np.zeros_like(mask) for mask in masks])
    )
    limit = allowance(run.max_memory, space, run.eigensolver, rows, none).limit
    z = null_space(rows, layout, limit).project(g)
    if layout.norm(z) <= _LEAST_FREE_SHARE * math.sqrt(layout.n):
        raise ValueError(
            "on_sphere needs a direction that is orthogonal to b and to every row of constraints, "
            "but those rows leave no free direction"
        )
    return z


def _times_metric(space: Workspace, v: LongVector) -> LongVector:
    return v if space.metric is None else space.metric.operator.unshifted(v)


def _norm(space: Workspace, v: LongVector) -> float:
    """√(v'Mv), for v ≠ 0."""
    length = space.layout.norm(v)
    unit = v / length
    if (square := space.layout.dot(unit, _times_metric(space, unit))) <= 0:
        raise ValueError("metric is not positive definite")
    return length * math.sqrt(square)


def _dual_norm(space: Workspace, r: LongVector) -> float:
    """A lower bound on √(r'M⁻¹r), from r'r ≤ √(r'Mr)·√(r'M⁻¹r)."""
    length = space.layout.norm(r)
    return length * (length / _norm(space, r)) if length else 0.0
