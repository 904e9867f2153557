"""SciPy's calling conventions."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._linalg.conversion import finite_array, positive_number, real_number
from .._linalg.short import Vector
from .._options import EigensolverName, Options, whole_number
from .differences import Differences
from .hessian import HessianSource
from .objective import Objective
from .region import Region
from .state import Limits, Outcome, State, Stop
from .trust_region import run

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# The default gtol, and what stands in for 0 so that a gradient can be divided by it.
_GTOL, _LEAST_GTOL = 1e-8, 1e-150
# The default maxiter. A narrow, curved valley takes thousands of steps even in two variables.
_STEPS_PER_VARIABLE, _LEAST_STEPS = 200, 10_000
# A message mentions the gradient's noise if that is above what float64's rounding explains.
_DOUBLE = 1e-12
_MESSAGES = {
    Outcome.converged: "The projected gradient is small, and no step lowers fun.",
    Outcome.maxiter: "Maximum number of iterations reached. Raise maxiter.",
    Outcome.precision_loss: (
        "No step lowers fun, though the projected gradient is above gtol. Check jac and the "
        "Hessian, or loosen gtol."
    ),
    Outcome.not_finite: "fun or its derivatives are not finite at x. Start somewhere else.",
    Outcome.unbounded: "fun keeps falling over very long steps, and seems to have no minimum.",
    Outcome.stopped: "`callback` raised `StopIteration`.",
}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    gtol: float | None = None,
    maxiter: float | None = None,
    initial_trust_radius: float = 1.0,
    max_trust_radius: float = 1e10,
    disp: bool = False,
    eigensolver: EigensolverName = "auto",
    preconditioner: Any = None,
    seed: int = 0,
    return_all: bool = False,
    **unknown: Any,
) -> "OptimizeResult":
    """A trust-region Newton method: `scipy.optimize.minimize(..., method=etrs.minimize)`.

    It takes `LinearConstraint`s and `bounds`. An infeasible x0 is projected, and every iterate is
    feasible. Derivatives that are not given are estimated. Before it reports success, it checks
    that neither Newton's step nor negative curvature lowers `fun`, so it does not stop at a saddle.

    Args:
        gtol: No entry of the projected gradient may exceed this, or its own rounding error.
            The default is `tol`, or else 1e-8.
        maxiter: The most steps to try, rejected ones included. The default is 200 per variable,
            and at least 10,000.
        initial_trust_radius: The first step's greatest length.
        max_trust_radius: Every step's greatest length.
        disp: Whether to print a summary at the end, and warn of a failure.
        eigensolver, preconditioner, seed: As for `etrs.solve`.
        return_all: Whether to list the start and the iterate after each step in `allvecs`.

    Returns:
        SciPy's usual fields, and `optimality` (the measure that `gtol` bounds), `v` (an array of
        multipliers for each constraint, then one for the bounds), `lam` (the size of the
        multiplier if there is at most one row) and `matvecs` (products with the Hessian).
    """
    from scipy.optimize import OptimizeWarning

    if unknown:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
    x = finite_array(x0, "x0").reshape(-1)
    if x.size == 0:
        raise ValueError("x0 is empty")
    limits = _read_limits(len(x), tol, gtol, maxiter, initial_trust_radius, max_trust_radius)
    options = Options(eigensolver=eigensolver, preconditioner=preconditioner, seed=seed)
    stops = _read_callback(callback)
    region = Region(constraints, bounds, len(x))
    x = region.enter(x)
    args = args if isinstance(args, tuple) else (args,)
    objective = Objective(fun, args, jac, Differences(region, x))
    hessian = HessianSource(objective, hess, hessp, len(x))
    allvecs: list[Vector] = []

    def notify(state: State) -> None:
        if return_all:
            allvecs.append(state.point.x.copy())
        if stops is not None and stops(_snapshot(state)):
            raise Stop(Outcome.stopped)

    state = State(objective, hessian, region, x, limits, options, notify)
    allvecs.append(state.point.x.copy())
    outcome = run(state)

    result, message = _snapshot(state), _message(outcome, state)
    result.update(status=int(outcome), success=outcome is Outcome.converged, message=message)
    if return_all:
        result.allvecs = allvecs
    if disp:
        print(result)
        if outcome not in (Outcome.converged, Outcome.stopped):
            warnings.warn(message, RuntimeWarning, 3)
    return result


def _message(outcome: Outcome, state: State) -> str:
    message, objective = _MESSAGES[outcome], state.objective
    ended = outcome in (Outcome.converged, Outcome.precision_loss)
    if ended and state.point.optimality > state.limits.gtol and objective.gradient_eps > _DOUBLE:
        message += (
            f" The gradient has noise of about {objective.gradient_eps:.0e} of its terms, so gtol "
            "may be out of reach."
        )
    if outcome is Outcome.converged and not state.proven:
        message += " No negative curvature was found, but its absence could not be proven."
    return message


def _read_limits(n: int, tol: Any, gtol: Any, maxiter: Any, first: Any, longest: Any) -> Limits:
    name, gtol = ("tol", _GTOL if tol is None else tol) if gtol is None else ("gtol", gtol)
    if (gtol := real_number(gtol, name)) < 0:
        raise ValueError(f"{name} must not be negative, but is {gtol}")
    if maxiter is None:
        maxiter = max(_LEAST_STEPS, _STEPS_PER_VARIABLE * n)
    elif real_number(maxiter, "maxiter") != math.inf:
        maxiter = whole_number(maxiter, "maxiter", least=0)
    if (longest := real_number(longest, "max_trust_radius")) <= 0:
        raise ValueError(f"max_trust_radius must be positive, not {longest}")
    first = positive_number(first, "initial_trust_radius")
    return Limits(max(gtol, _LEAST_GTOL), maxiter, min(first, longest), longest)


def _read_callback(callback: Any) -> Callable[["OptimizeResult"], bool] | None:
    """A function that hands the state to `callback`, and says whether it asked to stop.

    As in SciPy, the callback's parameters say what it wants, and only the two-argument form can
    stop by returning True.
    """
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        parameters = list(inspect.signature(callback).parameters.values())
    except ValueError:  # some built-in functions have no signature
        parameters = []
    required = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]

    def stops(result: "OptimizeResult") -> bool:
        try:
            if [p.name for p in parameters] == ["intermediate_result"]:
                callback(intermediate_result=result)
            elif len(required) == 2:
                return bool(callback(result.x.copy(), result))
            else:
                callback(result.x)
        except StopIteration:
            return True
        return False

    return stops


def _snapshot(state: State) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    point, region = state.point, state.region
    limited = sum(
        np.isfinite(sides).any(axis=0).sum() for sides in ((region.lb, region.ub), region.box)
    )
    return OptimizeResult(
        x=point.x.copy(),
        fun=point.value,
        jac=point.gradient.copy(),
        optimality=point.optimality,
        lam=float(np.abs(point.v).sum() + np.abs(point.w).sum()) if limited <= 1 else None,
        v=region.split(point.v, point.w),
        nit=state.nit,
        nfev=state.objective.nfev,
        njev=state.objective.njev,
        nhev=state.hessian.nhev,
        matvecs=state.hessian.matvecs,
    )
