"""Newton's method in a trust region (Nocedal and Wright, Numerical Optimization, 4.1 and 7.1).

Inexact steps run until the projected gradient is small. Then one solve with a proof checks the
curvature: it shows that the model has no lower point, or finds a step that leads on.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from .._linalg.short import norm
from .hessian import NotFinite
from .model import FeasiblePoint, Step
from .scaling import row_sizes
from .state import ROUNDING, Hold, Outcome, State, Stop

# The loosest and the tightest forcing term: a step's residual over the projected gradient.
_LOOSEST, _TIGHTEST = 0.3, 1e-8
# So many variables are few: an exact step in them costs little.
_FEW = 10
# The solver's tol in the check, which needs only the size of the model's best decrease.
_CHECK_TOL = 0.1
# The variables' scales are measured again after this many steps (empirical).
_RESCALE_PERIOD = 10
# So many rejections in a row shrink the radius to its own rounding.
_TRIES = 26
# A step is worth trying if it promises this many negligible decreases.
_WORTH_TRYING = 4
# The radius grows by this factor until a step is worth trying, up to this multiple of ‖x‖.
_WIDEN, _FARTHEST = 16.0, 1e10
# Steps down the gradient are tried whose slope promises these many negligible decreases.
_GAINS = (1e2, 1e4)
# Noise in the gradient may stand in for gtol up to this level, which is 100 roundings in float32.
_MOST_NOISE = 1e-5


def run(state: State) -> Outcome:
    """Go to a local minimiser, or say why not."""
    if not np.isfinite(state.point.gradient).all():
        return Outcome.not_finite
    try:
        return _iterate(state)
    except Stop as stop:
        return Outcome(stop.args[0])
    except NotFinite:
        x, region = state.point.x, state.region
        inside = np.all(region.slack(x)) and np.all(x != np.array(region.box))
        if state.hessian.estimated or (inside and state.accepted):
            return Outcome.not_finite
        if inside:
            raise
        # Like that of x^1.5 at 0, a Hessian may be infinite on the boundary, where f is usable.
        state.hessian.discard()
    state.forget_model()
    return run(state)


def _iterate(state: State) -> Outcome:
    retries: list[Hold] = []
    least_excess = value = math.inf
    state.tune_differences()
    _descend(state)
    while True:
        _set_tolerance(state)
        excess = state.excess(state.point)
        if excess < least_excess / 2 or state.least_value < value - state.negligible:
            retries, least_excess, value = [Hold.none, Hold.all], excess, state.least_value
        if excess > 1 and retries:
            fell = _polish(state, retries.pop(0))
        else:
            fell = _gradient_step(state) or (excess <= 1 and _check_curvature(state))
            if not fell:
                noise = state.objective.noise.gradient
                too_noisy = noise > _MOST_NOISE and state.point.optimality > state.limits.gtol
                return Outcome.precision_loss if excess > 1 or too_noisy else Outcome.converged
        if fell:
            _descend(state)


def _descend(state: State) -> None:
    """Take inexact steps until the gradient is within gtol, or they improve neither it nor f."""
    rejections = 0
    while state.point.optimality > state.limits.gtol and rejections < _TRIES:
        excess, least = state.excess(state.point), state.least_value - state.rounding
        step = state.step(_forcing(state), Hold.rows)
        if state.point.optimality <= state.limits.gtol:  # with the step's multipliers
            break
        if (x := state.trial(step)) is not None:
            if not state.attempt(step, x):
                rejections += 1
                state.tune_differences()
                continue
            rejections = 0
            if state.accepted % _RESCALE_PERIOD == 0 and state.hessian.strategy is None:
                state.rescale()
        if not (state.point.value < least or state.excess(state.point) < excess / 2):
            break


def _polish(state: State, hold: Hold) -> bool:
    """After a stall, take exact steps to bring the gradient within its tolerance.

    Free steps release constraints that were wrongly held, and held ones refine the multipliers.
    Returns whether f really fell, so that inexact steps can go on.
    """
    least = state.least_value - state.rounding
    solve = functools.partial(state.step, _TIGHTEST, hold)
    step = _widen(state, solve)
    for _ in range(_TRIES):
        if state.excess(state.point) <= 1 or (x := state.trial(step)) is None:
            break
        state.attempt(step, x)
        if state.least_value < least or state.excess(state.point) <= 1:
            break
        step = solve()
    return state.least_value < least


def _forcing(state: State) -> float:
    """The square root of the gradient's fall, for superlinear convergence, down to gtol's need.

    A step that heeded only a few dominant entries of the gradient could throw the other variables
    far away, and its gain would hide that. So it must resolve the rest of the gradient as well.
    """
    sizes, optimality = np.abs(state.point.projected), state.point.optimality
    if len(sizes) <= _FEW:
        return _TIGHTEST
    rest = norm(np.partition(sizes, -_FEW)[:-_FEW]) / optimality
    forcing = min(math.sqrt(optimality / max(state.first_optimality, optimality)), rest)
    if state.quadratic:  # one more solve will do, and several would each lose their Krylov space
        forcing = 0.0
    return min(max(forcing, state.limits.gtol / optimality / 2, _TIGHTEST), _LOOSEST)


def _set_tolerance(state: State) -> None:
    """Turn to the most exact derivatives, and set each entry's tolerance: gtol, or its error.

    Rounding x changes entry i of the gradient by eps·Σ|Hᵢⱼxⱼ|. If f is a sum of squares, its own
    terms add up to at most √(2|f|Hᵢᵢ). Both change with a variable's scale as its entry does.
    """
    objective, region, point = state.objective, state.region, state.point
    error = np.zeros(len(point.x))
    if objective.estimated:
        gradient, error = objective.best_gradient(point.x)
        if np.isfinite(gradient).all():
            point = FeasiblePoint.at(region, point.x, point.error, point.value, gradient, point.v)
        state.hessian.sharpen()
    elif point.optimality > state.limits.gtol or objective.noise.value > ROUNDING * objective.eps:
        objective.measure_noise(point.x, state.rng)
    if objective.estimated or state.hessian.strategy is not None:
        state.point, state.hessian.strategy = point, None
        state.forget_model()
    sizes = state.rescale()
    state.tolerance = np.maximum(error, state.limits.gtol)
    if (np.abs(point.gradient) > state.tolerance).any():
        share = ROUNDING * objective.gradient_eps
        terms = math.sqrt(2 * abs(point.value)) * np.sqrt(sizes) / state.scale
        terms += np.abs(point.gradient) + region.magnitudes.T @ np.abs(point.v)
        # Products are spent on the rounding of x only if a bound on its effect exceeds gtol.
        most = sizes.max() * np.abs(point.x / state.scale).max() / state.scale
        if (share * most > state.tolerance).any():
            terms += row_sizes(state.model().hessian, np.abs(point.x), state.rng)
        state.tolerance = np.maximum(state.tolerance, share * terms)


def _gradient_step(state: State) -> bool:
    """Step straight down a projected gradient that exceeds gtol, if that really lowers f.

    The model would miss this where its curvature lasts only a short way, like that of x·log(x).
    """
    point, negligible = state.point, state.negligible
    slope = norm(point.projected)
    for gain in _GAINS if point.optimality > state.limits.gtol else ():
        length = min(gain * negligible / slope, state.limits.max_radius)
        step = Step(point.projected / -slope * length, point.v, negligible, length, True, False)
        x = state.trial(step)
        if (
            x is not None
            and state.objective.value(x) < state.least_value - _WORTH_TRYING * negligible
        ):
            return state.attempt(step, x, least_fall=negligible)
    return False


def _check_curvature(state: State) -> bool:
    """Take a step that really lowers f, if the model has one at any radius where that would show.

    Constraints whose multipliers are clearly not zero stay active, so that the check is local.
    """
    enough = _WORTH_TRYING * state.negligible
    solve = functools.partial(state.step, _CHECK_TOL, Hold.all, enough)
    step = _widen(state, solve)
    for _ in range(_TRIES):
        if step.decrease <= enough or (x := state.trial(step)) is None:
            break
        if state.attempt(step, x, least_fall=state.negligible):
            return True
        step = solve()
    return False


def _widen(state: State, solve: Callable[[], Step]) -> Step:
    """Start from a radius of the size of x, and grow it while it hides a step worth trying."""
    x, limits = state.point.x, state.limits
    state.model()  # which settles the scales
    farthest = min(limits.max_radius, _FARTHEST * max(1.0, norm(x)))
    state.radius = max(state.radius, limits.first_radius, norm(x / state.scale))
    most = state.hessian.matvecs + state.options.max_matvecs
    while True:
        step = solve()
        hidden = step.decrease <= _WORTH_TRYING * state.negligible
        spent = state.hessian.matvecs >= most
        if step.interior or not hidden or norm(step.p) >= farthest / 2 or spent:
            return step
        state.radius *= _WIDEN
