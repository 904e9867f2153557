"""The state of a run, and the rule by which a step is accepted and the radius changes."""

import dataclasses
import math
from collections.abc import Callable
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from .._linalg.short import EPS, Vector, norm
from .._options import Options
from .hessian import Apply, HessianSource
from .model import FeasiblePoint, QuadraticModel, Step
from .objective import Objective
from .pull_back import Trial, evaluate, start_inside
from .region import ON_THE_LIMIT, Region
from .scaling import equilibrate, level_with, row_sizes
from .singular import Mask

# A step is accepted, shrinks the radius or grows it, according to the share of the predicted
# decrease that it achieves. These are the usual values (Nocedal and Wright, algorithm 4.1).
_ACCEPT, _POOR, _GOOD = 1e-4, 0.25, 0.75
_SHRINK, _GROW = 0.25, 2.0
# Where f falls just as predicted, the radius grows by this factor instead (empirical). Nearly as
# predicted is not enough: a fit of exponentials would then leap onto a plateau.
_LEAP = 1e3
# f is trusted to this many rounding errors of its size.
_F_ROUNDING = 100
# A variable, or an entry of the gradient, is trusted to this many rounding errors of its terms.
ROUNDING = 8
# No rounding in a step moves a variable by more than this share of its size.
_MOST_ERROR = math.sqrt(EPS)
# Once gtol is met, a decrease of this share of f is not worth more steps. Without it, a run
# follows a flat, curved valley for ever.
_FTOL = 1e-10
# A rejected step has the noise measured again once the gradients have grown by this factor, which
# keeps the cost of all the measurements logarithmic.
_REMEASURE = 4
# A solve may take this many products per variable, and at least the second number.
_PRODUCTS_PER_VARIABLE, _LEAST_PRODUCTS = 10, 1000
# Where an infinite limit would let a run go on for ever, it ends after this many steps in a row
# of at least this length.
_LONG_STEPS, _VERY_LONG = 200, 1e9


class Outcome(IntEnum):
    """How a run has ended: SciPy's status codes, and one for a function without a minimum."""

    converged = 0
    maxiter = 1
    precision_loss = 2
    not_finite = 3
    unbounded = 4
    stopped = 99


class Hold(Enum):
    """Which constraints a step keeps as equalities, of those with a multiplier clearly not zero."""

    none = auto()
    # Each row would cost the solver a product to find again. A bound would not, so it is kept only
    # if it is firmly held.
    rows = auto()
    all = auto()


class Stop(Exception):
    """The exception that ends a run from inside a step. Its argument is the `Outcome`."""


class Limits(NamedTuple):
    """The user's limits on a run."""

    gtol: float
    maxiter: float
    first_radius: float
    max_radius: float


class State:
    """The state of a run: its iterate `point`, its trust region and its tolerances.

    `notify` is called after each step that is tried.
    """

    def __init__(
        self,
        objective: Objective,
        hessian: HessianSource,
        region: Region,
        x0: Vector,
        limits: Limits,
        options: Options,
        notify: Callable[["State"], object],
    ) -> None:
        self.objective, self.hessian, self.region, self.limits = objective, hessian, region, limits
        budget = max(_LEAST_PRODUCTS, _PRODUCTS_PER_VARIABLE * len(x0))
        self.options, self._notify = dataclasses.replace(options, max_matvecs=budget), notify
        self.rng = np.random.default_rng(options.seed)
        self.radius, self.scale = limits.first_radius, np.ones(len(x0))
        self.tolerance = np.full(len(x0), limits.gtol)  # for each entry of the projected gradient
        self.nit = self.accepted = self._long_steps = 0
        self.quadratic = False  # whether the last step was Newton's, and f fell just as predicted
        self.proven = False  # whether the last step was proven to be the model's best
        self._model: QuadraticModel | None = None
        self._due = 0  # the count of gradients from which the noise may be measured again

        x0, value, gradient = start_inside(objective, region, x0)
        self._first_value = self.least_value = value
        self.point = FeasiblePoint.at(region, x0, 0 * x0, value, gradient, np.zeros(len(region.lb)))
        self.first_optimality = self.point.optimality

    @property
    def rounding(self) -> float:
        """A change in f that rounding can explain, in f itself or in x, or that noise can.

        Noise in the gradient acts like an error in x, of that share of each variable's size.
        """
        point, objective, noise = self.point, self.objective, self.objective.noise
        size, moved, misled = abs(point.value), point.sensitivity, 0.0
        if noise.gradient:
            misled = float(np.abs(point.projected) @ objective.differences.sizes(point.x))
        by_noise = ROUNDING * (noise.value * (size + moved) + noise.gradient * misled)
        return max(objective.eps * (_F_ROUNDING * size + ROUNDING * moved), by_noise)

    @property
    def negligible(self) -> float:
        """A decrease that is rounding, a tiny share of f, or what gtol is worth on a unit bowl.

        None depends on the scale of x. The last two shrink if f has hardly fallen since the start.
        """
        fall = self._first_value - self.least_value
        relative = _FTOL * min(abs(self.point.value), fall)
        return max(self.rounding, relative, self.limits.gtol**2 * min(1.0, fall))

    def excess(self, point: FeasiblePoint) -> float:
        """The largest ratio of an entry of the projected gradient to its tolerance."""
        with np.errstate(over="ignore"):
            return float((np.abs(point.projected) / self.tolerance).max())

    def model(self) -> QuadraticModel:
        """The model at the iterate. Next to singular bounds, it may need new scales."""
        if self._model is None:
            product = self.hessian.at(self.point.x, self.point.gradient)
            if self.region.singular.is_due(self.point.x) and self.hessian.strategy is None:
                self._follow_singular_bounds(product)
            self._model = self._scaled_model(product)
        return self._model

    def _follow_singular_bounds(self, product: Apply) -> None:
        singular, lengths = self.region.singular, row_sizes(product, self.scale, self.rng)
        singular.review(self.point.x, curvatures=lengths / self.scale)
        self.scale = level_with(self.scale, self.scale * lengths, singular.variables)

    def _scaled_model(self, product: Apply) -> QuadraticModel:
        estimated = self.hessian.estimated
        return QuadraticModel(product, estimated, self.region, self.scale, self.options)

    def forget_model(self) -> None:
        self._model = None

    def tune_differences(self) -> None:
        """Measure the noise that differences of a given gradient must exceed, if that is due."""
        objective = self.objective
        if self.hessian.estimated and not objective.estimated and objective.njev >= self._due:
            objective.measure_noise(self.point.x, self.rng)
            self._due = _REMEASURE * objective.njev

    def rescale(self) -> Vector:
        """Measure the scales again, and return the sizes of the scaled Hessian's rows."""
        hessian = self.model().hessian
        rows_bind = bool(self.region.equal.any() or self.point.v.any())
        scale, sizes = equilibrate(hessian, self.scale, self.rng, rows_bind)
        if scale is not self.scale:
            self.scale = scale
            self._model = self._scaled_model(hessian)
        return sizes

    def step(self, forcing: float, hold: Hold, enough: float | None = None) -> Step:
        """Take `QuadraticModel.step`. The iterate takes any better multipliers."""
        old, region = self.point, self.region
        rows, fixed = region.equal, region.box[0] == region.box[1]
        if hold is not Hold.none and (region.has_bounds or len(rows)):
            active = old.active(region, self.tolerance)
            rows = rows | active[0]
            fixed |= active[1] & (hold is Hold.all or region.many or self._firmly_held())
        step = self.model().step(
            old, self.radius, (rows, fixed), forcing, enough, hold is Hold.rows
        )
        if len(rows):
            new = FeasiblePoint.at(region, old.x, old.error, old.value, old.gradient, step.v)
            self.point = min(old, new, key=self.excess)
        self.proven = step.proven
        return step.within(self.limits.max_radius, old.gradient)

    def _firmly_held(self) -> Mask:
        """The variables that press on a singular bound, or so hard that no step releases them.

        Newton's step changes a multiplier by at most √κ times the projected gradient's length, and
        the solver resolves no condition number κ beyond 1/eps. If such variables stayed in a
        solve, the rounding of their terms would swamp the others.
        """
        w, reach = self.point.w, norm(self.scale * self.point.projected) / math.sqrt(EPS)
        return np.asarray(self.region.singular.ahead(-w) | (self.scale * np.abs(w) > reach))

    def trial(self, step: Step) -> Vector | None:
        """Where the step leads, or None if it promises nothing or is lost in the rounding of x."""
        if step.decrease <= 0:
            return None
        x, region, fixed = self.point.x + step.p, self.region, np.False_
        if region.has_bounds:
            near = ON_THE_LIMIT * EPS * step.length * self.scale
            lower, upper = region.singular.limits(self.point.x)
            for bound, limit in zip(region.box, (lower, upper), strict=True):
                x = np.where((np.abs(x - bound) <= near) & (bound == limit), bound, x)
            x, region = np.clip(x, lower, upper), region.within(lower, upper)
            fixed = (x == lower) | (x == upper)
        feasible = region.project(x, self.scale, fixed)
        return None if feasible is None or np.array_equal(feasible, self.point.x) else feasible

    def attempt(self, step: Step, x: Vector, least_fall: float | None = None) -> bool:
        """Move to x if the step is good enough, and adjust the radius.

        With `least_fall`, f itself must end that far below every earlier value.
        """
        if self.nit >= self.limits.maxiter:
            raise Stop(Outcome.maxiter)
        self.nit += 1
        trial = evaluate(self.objective, self.region, self.point, step, x)
        step, ratio = trial.step, self._move(trial, least_fall)
        exact = abs(ratio - 1) < math.sqrt(EPS)
        self.quadratic = exact and step.interior  # on a short step, any f seems to be one
        if ratio < _POOR:
            self.radius = _SHRINK * step.length
        elif ratio > _GOOD and not step.interior:
            leaps = exact and step.length < _VERY_LONG
            self.radius = (_LEAP if leaps else _GROW) * step.length
        self._notify(self)
        self._long_steps = self._long_steps + 1 if norm(step.p) >= _VERY_LONG else 0
        if self._long_steps >= _LONG_STEPS and math.inf in self.limits:
            raise Stop(Outcome.unbounded)
        return ratio > 0

    def _move(self, trial: Trial, least_fall: float | None) -> float:
        """The share of the predicted decrease that the step achieves, or 0 if it is rejected."""
        old, eps, rounding = self.point, self.objective.eps, self.rounding
        step, x, value, gradient = trial
        ratio = (old.value - value + rounding) / (step.decrease + rounding)
        fell = ratio > _ACCEPT and value < old.value - rounding
        # Cancellation inside f can make it far noisier than `rounding`. Where the step is that
        # slight, one that halves the projected gradient is accepted whatever f says.
        size = max(abs(old.value), min(1.0, self._first_value - self.least_value))
        slight = max(step.decrease, value - self.least_value) <= rounding + math.sqrt(eps) * size
        if least_fall is not None and not value < self.least_value - least_fall:
            return 0.0
        if not (math.isfinite(value) and (fell or slight)):
            return 0.0
        if gradient is None:
            gradient = self.objective.gradient(x)
        if not np.isfinite(gradient).all():
            return 0.0
        # What it took to make x feasible may have moved it off other rows by as much.
        error = EPS * step.length + np.abs((old.x + step.p - x) / self.scale).max()
        # Very uneven scales inflate that estimate, which must not make a distant limit bind.
        errors = np.minimum(error * self.scale, _MOST_ERROR * self.objective.differences.sizes(x))
        point = FeasiblePoint.at(self.region, x, errors, value, gradient, step.v)
        if not fell:
            ratio = _GOOD if self.excess(point) < self.excess(old) / 2 else 0.0
            if value <= self.least_value + rounding:  # the trapezoid rule sees what f cannot
                decrease = -float((old.projected + point.projected) @ step.p) / 2
                ratio = max(ratio, decrease / step.decrease)
            if ratio <= _ACCEPT:
                return 0.0
        self.objective.differences.observe(x, value, gradient)
        self.hessian.learn(x - old.x, gradient - old.gradient)
        self.point, self._model = point, None
        self.least_value, self.accepted = min(self.least_value, value), self.accepted + 1
        return ratio
