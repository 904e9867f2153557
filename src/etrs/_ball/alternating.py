"""The paper's section 4.2: maximise k(t,λ) = 2·λ_min(D(t,λ)) - t - λc in λ and in t by turns.

Both searches read D's eigenpairs from its projection on the basis, which costs no product. The
eigensolver then improves the eigenpair at their result, and they run again. Since k is not smooth,
this can stall short of the maximum, and then the default method takes over from the same basis.
"""

import functools
import math

import numpy as np

from .._endings import Handover
from .._linalg.short import Vector, norm
from .._model.concave import maximiser
from .._model.model import Model, Point
from .subspace import Ending, Parts, converge

# At a smooth maximum in t, the slope is zero. One further from it than this marks a ridge of k.
_RIDGE_SLOPE = 1e-6
# The sweeps have stalled when this many in a row fail to halve the error in the cut (empirical).
_PATIENCE = 25
# A μ that is still negative at this relative residual means that the ball does not bind.
_ROUGHLY_CONVERGED = 1e-2


def alternate(parts: Parts, deadline: float) -> Ending:
    """Run the sweeps to convergence, then prove their answer or go on from it."""
    obstacle = _sweep(parts, deadline)
    swept = parts.expansion.steps
    try:
        return converge(parts, deadline)
    finally:
        if obstacle is None and parts.expansion.steps > swept:
            obstacle = Handover.failed_proof
        if obstacle is not None:
            parts.note(obstacle)


def _sweep(parts: Parts, deadline: float) -> Handover | None:
    """Return where the sweeps stalled, or None once they have converged."""
    search, agreed = parts.search, parts.operator.layout.agreed
    t, lam = None, 0.0
    least_error, idle = math.inf, 0
    while idle < _PATIENCE:
        best = search.update()
        if not len(best.point.y):
            return None
        step = agreed(functools.partial(_step, search.model, t, lam))
        if step is None:
            break
        t, lam, point, error = step
        iterate = search.evaluate(point)
        if point.mu < 0 and iterate.relative_residual < _ROUGHLY_CONVERGED:
            return Handover.ball_does_not_bind

        near = best.residual <= best.goal
        if near and error <= best.rule.tol:
            return None
        if iterate.relative_residual > error and not near:
            parts.report(best)
            if parts.operator.count >= deadline or parts.expansion.improve(iterate, deadline):
                return Handover.no_progress
            least_error = math.inf
        least_error, idle = (error, 0) if error < least_error / 2 else (least_error, idle + 1)
    return Handover.ridge


def _step(model: Model, t: float | None, lam: float) -> tuple[float, float, Point, float] | None:
    """A search in λ and one in t: their results, the point, and its error in the cut."""
    if t is not None and len(model.c):
        lam = _search_in_lambda(model, t)
    t = _search_in_t(model, lam)
    value, head, tail = _smallest_eigenpair(model, t, lam)
    if abs(2 * head**2 - 1) > _RIDGE_SLOPE:
        return None
    y, active = tail / head, (0,) if lam > 0 else ()
    excess = float((model.B @ y - model.c).max(initial=0.0 if lam == 0 else -math.inf))
    return t, lam, model.point(y, -value, active, np.full(len(active), lam)), abs(excess)


def _linear_term(model: Model, lam: float) -> Vector:
    return np.asarray(model.g - (lam / 2) * model.B.sum(axis=0))


def _smallest_eigenpair(model: Model, t: float, lam: float) -> tuple[float, float, Vector]:
    """The eigenvalue of the projected D, and its eigenvector's first entry and other entries."""
    D = np.zeros((len(model.g) + 1,) * 2)
    D[0, 0], D[1:, 0], D[1:, 1:] = t, -_linear_term(model, lam), model.H
    values, vectors = np.linalg.eigh(D, UPLO="L")
    return float(values[0]), float(vectors[0, 0]), vectors[1:, 0]


def _search_in_lambda(model: Model, t: float) -> float:
    """A bounded search. Past the bound, k(t,λ) is below k(t,0)."""

    def slope(lam: float) -> float:
        _, head, tail = _smallest_eigenpair(model, t, lam)
        return 2 * head * float(model.B[0] @ tail) - float(model.c[0])

    rise = abs(t) + 3 * norm(model.spectrum.values) + 4 * norm(model.g)
    decline = norm(model.B[0]) + float(model.c[0])
    return maximiser(slope, 0.0, rise / decline) if decline > 0 else 0.0


def _search_in_t(model: Model, lam: float) -> float:
    """Rendl and Wolkowicz's iteration: interpolate, inside their bracket, to where k'(t) = 0."""
    width = norm(_linear_term(model, lam))
    return maximiser(
        lambda t: 2 * _smallest_eigenpair(model, t, lam)[1] ** 2 - 1,
        model.lowest - width,
        model.lowest + width,
    )
