"""Start a solve's basis: with a feasible point first, and then with a guess or the gradient."""

import math

import numpy as np

from .._problem.feasible import Feasible
from .._problem.inputs import Form, Inputs
from .._problem.nearest import PLAY
from .._problem.rows import Cuts, Rows
from .._problem.scaled import Problem, Units
from .._problem.workspace import Workspace
from .._vectors.short import Vector, length_of, power_of_two
from .refiner import METRIC_SHARE, Refiner


def scaled_guess(space: Workspace, inputs: Inputs) -> Vector | None:
    """x0 in the solver's variables and within the unit ball, in its own memory; None if zero."""
    x0 = inputs.x0
    if x0 is None or not (size := space.layout.norm(x0)):
        return None
    x0 /= size
    if space.scaling is not None:
        x0 /= space.scaling
    x0 *= min(size / space.radius(inputs.radius), 1 / space.layout.norm(x0))
    return x0


def pose(
    space: Workspace,
    form: Form,
    inputs: Inputs,
    constraints: tuple[Rows, Cuts, Feasible],
    guess: Vector | None,
    tol: float,
) -> Problem:
    """Take the first product, which fixes the operator's unit and so the problem's."""
    (equalities, cuts, feasible), operator, image = constraints, space.operator, None
    if (offset := feasible.offset) is not None:
        if feasible.start is not None and operator.limit < 2:
            # The only product must give a feasible point's value, so that point is the offset.
            offset = offset + feasible.start
            cuts.c = np.maximum(cuts.c - cuts.apply(feasible.start[None])[:, 0], 0.0)
            distance = math.hypot(feasible.distance, feasible.length)
            feasible = Feasible(offset, distance, None, 0.0, 0.0, False, feasible.conflict)
        image = space.offset_image(offset)
    elif not operator.unit:
        first = feasible.start if feasible.start is not None else guess
        if first is None:
            first = _first_direction(space, inputs.a, tol)
        space.basis.capacity = 1
        space.basis.add(first / (space.layout.norm(first) or 1.0))
    radius = space.radius(inputs.radius)
    operator.unit = operator.unit or power_of_two(space.layout.norm(inputs.a) / radius)
    units = Units.of(form, radius, operator.unit, space.metric_unit)
    problem = Problem(space, inputs.a, image, (equalities, cuts, feasible), units)
    space.basis.watch(problem.measure)
    return problem


def _first_direction(space: Workspace, g: Vector, tol: float) -> Vector:
    """The preconditioned gradient, or a random vector if the gradient is zero."""
    g = space.project(g)
    size = space.layout.norm(g)
    if size == 0:
        return space.random()
    if space.preconditioner is not None:
        return space.precondition(g / size)
    return space.steepest(space.project(g / size), METRIC_SHARE * tol)


def seed(refiner: Refiner, guess: Vector | None) -> None:
    """Make the mark "best" feasible, and add the guess, which is overwritten.

    The last solve's answer is a feasible point for free, if it fits.
    """
    search, basis, problem = refiner.search, refiner.basis, refiner.search.problem
    feasible, last, B = problem.feasible, basis.mark("best"), basis.coordinates[1:]

    def fits() -> bool:
        length = length_of(last)
        excess = (B @ last - problem.cuts.c).max(initial=0.0)
        return bool(length <= feasible.radius * (1 + PLAY) and excess <= PLAY * length)

    if not basis.layout.agreed(fits):
        basis.marks["previous"] = last
        basis.marks["best"] = 0 * last if feasible.start is None else refiner.add(feasible.start)
    if guess is not None:
        if problem.offset is not None:
            guess -= problem.offset
        basis.marks["guess"] = refiner.add(guess)
        search.hints.append("guess")
    if basis.size == 0:
        refiner.add(_first_direction(search.space, problem.g, search.accuracy.tol))
