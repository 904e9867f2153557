"""Keep the start and the trial points off the limits on which the gradient is not finite."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.short import Vector, norm
from .model import FeasiblePoint, Step
from .objective import Objective
from .region import Region
from .singular import STEEPER, TO_BOUNDARY, Mask

# A start is moved inside its bounds by the first of these shares of their width that is feasible.
_MARGINS = (1e-2, 1e-4, 1e-6, 1e-8)
# The gradient is sampled these shares of a step short of its end.
_NEAR, _FAR = (1 - TO_BOUNDARY) ** 2, 1 - TO_BOUNDARY


class Trial(NamedTuple):
    """A step, the feasible point that it leads to, and what is known of f there."""

    step: Step
    x: Vector
    value: float
    gradient: Vector | None = None


def start_inside(objective: Objective, region: Region, x0: Vector) -> tuple[Vector, float, Vector]:
    """The first point, with f and its gradient. It leaves its bounds if those are not finite."""
    value, gradient = objective.start(x0)
    lower, upper = region.box
    on_bound = ((x0 == lower) | (x0 == upper)) & (lower < upper)
    if np.isfinite(gradient).all() or not on_bound.any():
        return x0, value, gradient
    widths = np.minimum(upper - lower, np.abs(x0).max() or 1.0)
    for margin in _MARGINS:
        inner = region.within(lower + margin * widths, upper - margin * widths)
        if (x := inner.project(x0, np.ones(len(x0)))) is not None:
            return x, *objective.start(x)
    return x0, value, gradient


def evaluate(
    objective: Objective, region: Region, old: FeasiblePoint, step: Step, x: Vector
) -> Trial:
    """Evaluate f at a step's end, or just short of it if that is on a singular limit.

    The bounds that turn out to be singular are recorded in the region.
    """
    landed = (x != old.x) & ((x == region.box[0]) | (x == region.box[1]))
    on_row = (np.array(region.slack(x))[:, ~region.equal] == 0).any()
    if not (landed.any() or on_row):
        return Trial(step, x, objective.value(x))
    value, gradient = objective.value(x), objective.gradient_if_finite(x)
    whole, finite = Trial(step, x, value, gradient), np.isfinite(gradient).all()
    if finite:  # a variable that presses on its bound does no harm there
        landed &= np.sign(gradient + region.B.T @ step.v) == np.sign(step.p)
    singular = _singular(objective, old, x, gradient, landed) if landed.any() else landed
    if finite and not singular.any():
        return whole
    inside = x + _FAR * (old.x - x)
    if not np.isfinite(gradient := objective.gradient_if_finite(inside)).all():
        return whole  # the limit is not the cause
    region.singular.add(x, singular)
    shorter = step.within(TO_BOUNDARY * norm(step.p), old.gradient)
    return Trial(shorter, inside, objective.value(inside), gradient)


def _singular(
    objective: Objective, old: FeasiblePoint, x: Vector, end: Vector, suspects: Mask
) -> Mask:
    """The suspects whose entry of the gradient, `end` at x, steepens without limit towards x."""

    def short_of_x(share: float) -> Vector:
        return objective.gradient_if_finite(x + share * (old.x - x))

    if not np.isfinite(end).any():  # which does not show the variables that are to blame
        end = short_of_x(_NEAR**2)
    near = short_of_x(_NEAR)
    noise = math.sqrt(objective.gradient_eps) * float(np.abs(old.gradient).max())
    with np.errstate(invalid="ignore"):
        least_slope = (np.abs(end - near) - noise) / _NEAR / STEEPER
        suspects = suspects & ~(least_slope <= np.abs(near - old.gradient))
        if suspects.any():  # the change over the whole step may be small by chance
            suspects &= ~(least_slope <= np.abs(near - short_of_x(_FAR)) / _FAR)
    return suspects
