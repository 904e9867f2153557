"""The trust-region iteration. Every step is an eTRS solve, so every iterate is feasible.

Inexact Newton steps do the work. When they end, the iterate is examined with the true Hessian. It
is a minimiser if each entry of its projected gradient is within gtol or its own rounding, and
neither Newton's step nor a direction of negative curvature really lowers f.
"""

import math
import sys
from collections.abc import Callable

import numpy as np

from .._vectors.short import norm
from .model import WORTH_TRYING, NotFinite, Step
from .point import Point
from .walk import Outcome, Stop, Walk

Propose = Callable[[Walk], Step]

# The loosest and the tightest accuracy of a subproblem, relative to the projected gradient.
_LOOSEST, _TIGHTEST = 0.1, 1e-8
# The variables' scales are measured again after this many steps (empirical).
_RESCALE_PERIOD = 10
# So many rejections in a row shrink the radius to its own rounding.
_REJECTIONS = 26
# The radius grows by this factor until a step is worth trying, up to this multiple of ‖x‖.
_WIDEN, _FARTHEST = 16.0, 1e10
# Steps straight downhill are tried whose slope promises these many negligible decreases.
_SLIDES = (1e2, 1e4)
# The iteration is lost in rounding after this many examinations that find no progress.
_PATIENCE = 3


def run(walk: Walk) -> Outcome:
    """Walk to a local minimiser, or say why not."""
    if not np.isfinite(walk.point.gradient).all():
        return Outcome.not_finite
    try:
        return _iterate(walk)
    except Stop as stop:
        return Outcome(stop.args[0])
    except NotFinite:
        inside = np.all(walk.region.room(walk.point.x))
        if walk.hessian.estimated or (inside and walk.moves):
            return Outcome.not_finite
        if inside:
            raise
        # Like that of x^1.5 at 0, a Hessian may be infinite on the boundary, where f is usable.
        walk.hessian.discard()
    except ValueError as error:
        if not (walk.hessian.estimated and "hess is not symmetric" in str(error)):
            raise
        if not walk.hessian.symmetrise():
            return Outcome.precision_loss
    walk.forget_model()
    return run(walk)


def _iterate(walk: Walk) -> Outcome:
    idle, least_excess, value = 0, math.inf, math.inf
    propose = _inexact if walk.point.optimality > walk.limits.gtol else None
    while True:
        if propose is not None:
            _descend(walk, propose)
        excess = _examine(walk)
        if excess <= 1 and _is_minimiser(walk):
            return Outcome.converged
        if excess < least_excess / 2 or walk.least_value < value - walk.negligible:
            idle, least_excess, value = 0, excess, walk.least_value
        elif (idle := idle + 1) > _PATIENCE and not _slides(walk):
            return Outcome.precision_loss
        if excess > 1:
            _widen(walk, _newton)
        propose = _newton if excess > 1 else _inexact


def _descend(walk: Walk, propose: Propose) -> None:
    """Take steps until the gradient is within gtol, or they improve neither it nor f."""
    rejections, trusted = 0, 0.0
    while rejections < _REJECTIONS and (x := walk.trial(step := propose(walk))) is not None:
        old, least = walk.point, walk.least_value
        rounding = old.rounding(walk.objective.eps)
        if not walk.attempt(step, x):
            rejections = rejections + 1 if step.decrease > rounding else _REJECTIONS
            continue
        new, rejections, propose = walk.point, 0, _inexact
        if new.value < least - rounding:
            trusted = walk.radius
        elif new.optimality >= old.optimality / 2:
            break
        if new.optimality <= walk.limits.gtol:
            break
        if walk.moves % _RESCALE_PERIOD == 0 and walk.hessian.strategy is None:
            walk.rescale(walk.model())
    # Rejections that were due to noise must not cripple the steps after the examination.
    walk.radius = max(walk.radius, trusted)


def _examine(walk: Walk) -> float:
    """The largest ratio of an entry of the projected gradient to what is allowed for it."""
    objective, gtol = walk.objective, walk.limits.gtol
    error = np.zeros(len(walk.scale))
    if objective.estimated:
        gradient, error = objective.best_gradient(walk.point.x)
        walk.revise(gradient if np.isfinite(gradient).all() else walk.point.gradient, walk.scale)
        walk.hessian.sharpen()
        walk.forget_model()
    walk.rescale(model := walk.model(exact=True))
    allowed = np.maximum(error, max(gtol, sys.float_info.min))
    if (np.abs(walk.point.projected) > allowed).any():
        allowed = np.maximum(allowed, model.gradient_rounding(objective.eps, walk.rng))
        walk.revise(walk.point.gradient, allowed.min() / allowed)
    with np.errstate(over="ignore"):
        return float((np.abs(walk.point.projected) / allowed).max())


def _is_minimiser(walk: Walk) -> bool:
    """Whether no step lowers f from this stationary point. If one does, it is taken."""
    if walk.point.optimality > walk.limits.gtol and _slides(walk):
        return False
    radius = max(walk.radius, walk.limits.first_radius, norm(walk.point.x / walk.scale))
    walk.proven = walk.model(exact=True).is_bowl(radius, walk.negligible)
    return walk.proven or not (_lowers(walk, _newton) or _lowers(walk, _escape))


def _slides(walk: Walk) -> bool:
    """Step straight down the projected gradient, if that really lowers f.

    The model would miss this where its curvature lasts only a short way, like that of x·log(x).
    """
    old, negligible = walk.point, walk.negligible
    down = -Point.at(walk.region, old.x, old.blur, old.value, old.gradient, 1 + 0 * old.x).projected
    slope = norm(down) or math.inf
    for gain in _SLIDES:
        length = min(gain * negligible / slope, walk.limits.max_radius)
        step = Step(down / slope * length, negligible, length, inside=True, proven=False)
        x = walk.trial(step)
        if x is not None and walk.objective.value(x) < walk.least_value - WORTH_TRYING * negligible:
            return walk.attempt(step, x, least_fall=negligible)
    return False


def _lowers(walk: Walk, propose: Propose) -> bool:
    """Take a step that really lowers f, if there is one at any radius where that would show."""
    radius, negligible = walk.radius, walk.negligible
    step = _widen(walk, propose)
    for _ in range(_REJECTIONS):
        if step.decrease <= WORTH_TRYING * negligible or (x := walk.trial(step)) is None:
            break
        if walk.attempt(step, x, least_fall=negligible):
            return True
        step = propose(walk)
    walk.radius = radius
    return False


def _widen(walk: Walk, propose: Propose) -> Step:
    """Grow the radius while it hides a decrease that f could show."""
    farthest = min(walk.limits.max_radius, _FARTHEST * max(1.0, norm(walk.point.x)))
    walk.radius = max(walk.radius, walk.limits.first_radius) if propose is _escape else walk.radius
    while True:
        step = propose(walk)
        hidden = step.decrease <= WORTH_TRYING * walk.negligible
        if step.inside or not hidden or norm(step.p) >= farthest / 2:
            return step
        walk.radius *= _WIDEN


def _inexact(walk: Walk) -> Step:
    """More exact as the gradient falls and the model proves right, up to what gtol needs."""
    optimality = max(walk.point.optimality, sys.float_info.min)
    forcing = math.sqrt(optimality / max(walk.first_optimality, optimality))
    forcing = min(forcing, walk.misfit)
    forcing = max(forcing, _LOOSEST * min(walk.limits.gtol, optimality) / optimality)
    return _step(walk, False, forcing)


def _newton(walk: Walk) -> Step:
    """So exact that its residual cannot hide more than a negligible decrease."""
    reach = max(walk.radius, norm(walk.point.x / walk.scale))
    most = walk.model(exact=True).slope * reach
    return _step(walk, True, walk.negligible / most if most > walk.negligible else 1.0)


def _step(walk: Walk, exact: bool, forcing: float) -> Step:
    forcing = min(max(forcing, _TIGHTEST), _LOOSEST)
    step = walk.model(exact).newton(walk.radius, forcing, walk.negligible if exact else None)
    return step.within(walk.limits.max_radius, walk.point.gradient)


def _escape(walk: Walk) -> Step:
    model, limits = walk.model(exact=True), walk.limits
    step = model.escape(walk.radius, walk.negligible, limits.gtol, limits.first_radius)
    walk.proven = step.proven
    return step.within(walk.limits.max_radius, walk.point.gradient)
