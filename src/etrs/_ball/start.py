"""Start a solve's basis: with a feasible point first, and then with a guess or the gradient."""

import math

import numpy as np

from .._constraints.feasible import Feasible
from .._constraints.nearest import ROW_TOL
from .._constraints.scaled import Constraints, ScaledProblem, Units
from .._constraints.workspace import METRIC_SHARE, Workspace
from .._endings import Stopped
from .._input.problem import Problem
from .._linalg.basis import Tracked
from .._linalg.layout import LongVector
from .._linalg.short import Vector, length_of, power_of_two
from .._proof.objective import Objective
from .restarts import Restarts


def scaled_guess(space: Workspace, given: Problem) -> LongVector | None:
    """x0 in the solver's variables and within the unit ball, in its own memory; None if zero."""
    x0 = given.x0
    if x0 is None or not (size := space.layout.norm(x0)):
        return None
    x0 /= size
    if space.scaling is not None:
        x0 /= space.scaling
    x0 *= min(size / space.radius(given.radius), 1 / space.layout.norm(x0))
    return x0


def scale_problem(
    space: Workspace,
    given: Problem,
    constraints: Constraints,
    objective: Objective,
    guess: LongVector | None,
    tol: float,
) -> ScaledProblem:
    """Take the first product, which fixes the operator's unit and so the problem's."""
    (equalities, cuts, feasible), operator, image = constraints, space.operator, None
    stand_in = False
    if (offset := feasible.offset) is not None:
        if feasible.start is not None and operator.limit < 2:
            stand_in = True
            # The only product must give a feasible point's value, so that point is the offset.
            offset = offset + feasible.start
            cuts.c = np.maximum(cuts.c - cuts.apply(feasible.start[None, :])[:, 0], 0.0)
            distance = math.hypot(feasible.distance, feasible.length)
            feasible = Feasible(offset, distance, None, 0.0, 0.0, False, feasible.conflict)
        image = space.offset_image(offset)
    elif not operator.unit:
        first = feasible.start if feasible.start is not None else guess
        if first is None:
            first = _first_direction(space, given.a, tol)
        space.basis.capacity = 1
        space.basis.add(first / (space.layout.norm(first) or 1.0))
    radius = space.radius(given.radius)
    operator.unit = operator.unit or power_of_two(space.layout.norm(given.a) / radius)
    units, constraints = Units.of(space, radius), Constraints(equalities, cuts, feasible)
    objective = objective.in_units(given.radius, units.mu)
    problem = ScaledProblem(space, given.a, image, constraints, units, objective, stand_in)
    space.basis.watch(problem.functionals)
    return problem


def feasible_start(
    space: Workspace, problem: ScaledProblem, restarts: Restarts, last: Tracked | None
) -> Tracked:
    """A feasible point of the basis: the last solve's answer, or else the shortest."""
    basis, feasible = space.basis, problem.feasible
    y, B = np.zeros(basis.size) if last is None else last.y, basis.watched[1:]

    def is_feasible() -> bool:
        length, excess = length_of(y), (B @ y - problem.cuts.c).max(initial=0.0)
        return bool(length <= feasible.radius * (1 + ROW_TOL) and excess <= ROW_TOL * length)

    restarts.begin_step(y, [], ())
    if not basis.layout.agreed(is_feasible):
        y = 0 * y if feasible.start is None else _add(space, restarts, feasible.start)
        restarts.begin_step(y, [], ())
    return basis.track(y)


def first_directions(
    space: Workspace,
    problem: ScaledProblem,
    restarts: Restarts,
    guess: LongVector | None,
    tol: float,
) -> Vector | None:
    """Add the guess, which is overwritten, and return its coordinates. No basis is left empty."""
    y = None
    if guess is not None:
        if problem.offset is not None:
            guess -= problem.offset
        y = _add(space, restarts, guess)
    if space.basis.size == 0:
        _add(space, restarts, _first_direction(space, problem.g, tol))
    return y


def _add(space: Workspace, restarts: Restarts, z: LongVector) -> Vector:
    restarts.make_room(1)
    length = space.layout.norm(z) or 1.0
    return space.basis.add(z / length) * length


def _first_direction(space: Workspace, g: LongVector, tol: float) -> LongVector:
    """The preconditioned gradient, or a random vector if the gradient is zero."""
    g = space.project(g)
    size = space.layout.norm(g)
    if size == 0:
        return space.random()
    if space.preconditioner is not None:
        return space.precondition(g / size)
    try:
        return space.steepest(space.project(g / size), METRIC_SHARE * tol)
    except Stopped:  # any direction gives a point to return, and the first iteration stops there
        return g / size
