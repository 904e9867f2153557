"""The state of a run, and the rules by which a step is taken or rejected."""

import dataclasses
import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._options import Options
from .._result import InfeasibleError
from .._vectors.short import EPS, Vector, norm
from .hessian import Hessian
from .model import Model, Step
from .objective import Objective
from .point import Point
from .region import Region

# A step is taken, shrinks the radius or grows it, according to the share of the predicted decrease
# that it achieves. These are the usual values (Nocedal and Wright).
_ACCEPT, _POOR, _GOOD = 1e-4, 0.25, 0.75
_SHRINK, _GROW = 0.25, 2.0
# `misfit` grows by at most this factor in a step. In a narrow valley, good and bad predictions
# alternate, and every step needs the accuracy that the good ones ask for (empirical).
_FORGET = 5
# A subproblem may take this many products per variable, and at least the second number.
_PRODUCTS_PER_VARIABLE, _LEAST_PRODUCTS = 10, 1000
# Where an infinite limit would let a run go on for ever, it ends after this many steps in a row
# of at least this length.
_VAST_STEPS, _VAST = 200, 1e9


class Outcome(IntEnum):
    """SciPy's status codes, and one for a function without a minimum."""

    converged = 0
    maxiter = 1
    precision_loss = 2
    not_finite = 3
    unbounded = 4
    stopped = 99


class Stop(Exception):
    """Ends a run from inside a step. The argument is the `Outcome`."""


class Limits(NamedTuple):
    gtol: float
    maxiter: float
    first_radius: float
    max_radius: float


class Walk:
    """`point` is the iterate. `notify` is called after each step that is tried."""

    def __init__(
        self,
        objective: Objective,
        hessian: Hessian,
        region: Region,
        x0: Vector,
        limits: Limits,
        options: Options,
        notify: Callable[["Walk"], object],
    ) -> None:
        self.objective, self.hessian, self.region, self.limits = objective, hessian, region, limits
        budget = max(_LEAST_PRODUCTS, _PRODUCTS_PER_VARIABLE * len(x0))
        self._options = dataclasses.replace(options, max_matvecs=budget, certify=False)
        self._notify = notify
        self.rng = np.random.default_rng(options.seed)
        self.radius, self.scale = limits.first_radius, np.ones(len(x0))
        self.nit = self.matvecs = self.moves = self._vast_steps = 0
        self.misfit = 1.0  # the share of a step's decrease that the model's curvature got wrong
        self.proven = False
        self._last_step = np.ones(len(x0))
        self._model: Model | None = None
        self._exact = False

        value, gradient = objective.start(x0)
        self._first_value = self.least_value = value
        self.point = Point(x0, 0 * x0, value, gradient, 0 * region.lengths, gradient)
        if np.isfinite(gradient).all():
            self.revise(gradient, self.scale)
        self.first_optimality = self.point.optimality

    @property
    def negligible(self) -> float:
        """A decrease of f that is rounding, or is what a gradient of gtol is worth on a unit bowl.

        Neither depends on the scale of x. The second shrinks with an f that varies by less than 1.
        """
        return max(self.point.rounding(self.objective.eps), self.limits.gtol**2 * self._fall)

    def model(self, exact: bool = False) -> Model:
        """The model at the iterate. Unless it must be `exact`, it may be a quasi-Newton one."""
        exact = exact or self.hessian.strategy is None
        if self._model is None or (exact and not self._exact):
            point, hessian = self.point, self.hessian
            product = hessian.at(point.x, point.gradient) if exact else hessian.strategy.dot
            self._model = Model(point, product, self.region, self.scale, self._options, self._count)
            self._exact = exact
        return self._model

    def forget_model(self) -> None:
        self._model = None

    def rescale(self, model: Model) -> None:
        """Measure the variables' scales again. The radius keeps its proportion to the last step."""
        model.rescale(self.rng)
        if not np.array_equal(model.scale, self.scale):
            growth = norm(self._last_step / model.scale) / norm(self._last_step / self.scale)
            # A step onto a bound where the curvature is vast would have it grow without limit.
            largest = max(self.radius, norm(self.point.x / model.scale))
            self.radius = min(growth * self.radius, largest)
            self.scale = model.scale
            self.revise(self.point.gradient, self.scale)

    def revise(self, gradient: Vector, weights: Vector) -> None:
        """Give the iterate this gradient, and the multipliers that suit these weights."""
        old = self.point
        self.point = Point.at(self.region, old.x, old.blur, old.value, gradient, weights)
        if self._model is not None:
            self._model.point = self.point

    def trial(self, step: Step) -> Vector | None:
        """Where the step leads, or None if it promises nothing or is lost in the rounding of x."""
        try:
            x = self.region.settle(self.point.x + step.p, self.scale, step.length * self.scale)
        except InfeasibleError:  # the rows barely meet, and rounding has parted them here
            return None
        return x if step.decrease > 0 and not np.array_equal(x, self.point.x) else None

    def attempt(self, step: Step, x: Vector, least_fall: float | None = None) -> bool:
        """Take the step to x if it is good enough, and adjust the radius.

        With `least_fall`, f itself must end that far below every earlier value.
        """
        if self.nit >= self.limits.maxiter:
            raise Stop(Outcome.maxiter)
        self.nit += 1
        ratio = self._move(step, x, least_fall)
        if ratio < _POOR:
            self.radius = _SHRINK * step.length
        elif ratio > _GOOD and not step.inside:
            self.radius = _GROW * step.length
        self._notify(self)
        self._vast_steps = self._vast_steps + 1 if norm(step.p) >= _VAST else 0
        if self._vast_steps >= _VAST_STEPS and math.inf in self.limits:
            raise Stop(Outcome.unbounded)
        return ratio > 0

    def _move(self, step: Step, x: Vector, least_fall: float | None) -> float:
        """The share of the predicted decrease that the step achieves, or 0 if it is not taken."""
        old, eps = self.point, self.objective.eps
        value = self.objective.value(x)
        rounding = old.rounding(eps)
        ratio = (old.value - value + rounding) / (step.decrease + rounding)
        # Cancellation inside f can make it far noisier than `rounding`. Where the step is that
        # slight, one that halves the projected gradient is taken whatever f says.
        noise = math.sqrt(eps) * max(abs(old.value), self._fall)
        slight = max(step.decrease, value - self.least_value) <= noise
        if least_fall is not None and not value < self.least_value - least_fall:
            return 0.0
        if not (math.isfinite(value) and (ratio > _ACCEPT or slight)):
            return 0.0
        gradient = self.objective.gradient(x)
        if not np.isfinite(gradient).all():
            return 0.0
        # What it took to make x feasible may have moved it off other rows by as much.
        blur = step.length + np.abs((old.x + step.p - x) / self.scale).max() / EPS
        point = Point.at(self.region, x, blur * self.scale, value, gradient, self.scale)
        if ratio <= _ACCEPT:
            if norm(self.scale * point.projected) >= norm(self.scale * old.projected) / 2:
                return 0.0
            ratio = _GOOD
        trapezoid = -float((old.gradient + gradient) @ step.p) / 2
        misfit = abs(trapezoid - step.decrease) / step.decrease
        self.misfit = min(misfit, _FORGET * max(self.misfit, math.sqrt(eps)))
        self.objective.differences.observe(x, value, gradient)
        self.hessian.learn(x - old.x, gradient - old.gradient)
        self.point, self._last_step, self._model = point, x - old.x, None
        self.least_value, self.moves = min(self.least_value, value), self.moves + 1
        return ratio

    @property
    def _fall(self) -> float:
        return min(1.0, self._first_value - self.least_value)

    def _count(self) -> None:
        self.matvecs += 1
