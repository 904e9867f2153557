"""SciPy's calling conventions."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._options import EigensolverName, Options, whole_number
from .._vectors.conversion import finite_array, positive_number, real_number
from .differences import Differences
from .hessian import Hessian
from .newton import run
from .objective import Objective
from .region import Region
from .rows import read_rows
from .walk import Limits, Outcome, Stop, Walk

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_GTOL = 1e-8
_MESSAGES = {
    Outcome.converged: "The projected gradient is small, and no step lowers fun.",
    Outcome.maxiter: "Maximum number of iterations reached. Raise maxiter.",
    Outcome.precision_loss: (
        "No step lowers fun, though the projected gradient is above gtol. Check jac and the "
        "Hessian, or loosen gtol."
    ),
    Outcome.not_finite: "fun or its derivatives are not finite at x. Start somewhere else.",
    Outcome.unbounded: "fun keeps falling over vast steps, and seems to have no minimum.",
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
        maxiter: The most steps to try, rejected ones included. The default is 200 per variable.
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
    region = Region(read_rows(constraints, bounds, len(x)), options)
    x = region.enter(x)
    args = args if isinstance(args, tuple) else (args,)
    objective = Objective(fun, args, jac, Differences(region, x))
    hessian = Hessian(objective, hess, hessp, len(x))
    allvecs = [x.copy()]

    def notify(walk: Walk) -> None:
        if return_all:
            allvecs.append(walk.point.x.copy())
        if stops is not None and stops(_snapshot(walk)):
            raise Stop(Outcome.stopped)

    walk = Walk(objective, hessian, region, x, limits, options, notify)
    outcome = run(walk)

    result, message = _snapshot(walk), _MESSAGES[outcome]
    if outcome is Outcome.converged and not walk.proven:
        message += " No negative curvature was found, but its absence could not be proven."
    result.update(status=int(outcome), success=outcome is Outcome.converged, message=message)
    if return_all:
        result.allvecs = allvecs
    if disp:
        print(result)
        if outcome not in (Outcome.converged, Outcome.stopped):
            warnings.warn(message, RuntimeWarning, 3)
    return result


def _read_limits(n: int, tol: Any, gtol: Any, maxiter: Any, first: Any, longest: Any) -> Limits:
    name, gtol = ("tol", _GTOL if tol is None else tol) if gtol is None else ("gtol", gtol)
    if (gtol := real_number(gtol, name)) < 0:
        raise ValueError(f"{name} must not be negative, but is {gtol}")
    if maxiter is None:
        maxiter = 200 * n
    elif real_number(maxiter, "maxiter") != math.inf:
        maxiter = whole_number(maxiter, "maxiter", least=0)
    if (longest := real_number(longest, "max_trust_radius")) <= 0:
        raise ValueError(f"max_trust_radius must be positive, not {longest}")
    first = positive_number(first, "initial_trust_radius")
    return Limits(gtol, maxiter, min(first, longest), longest)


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

    def stops(state: "OptimizeResult") -> bool:
        try:
            if [p.name for p in parameters] == ["intermediate_result"]:
                callback(intermediate_result=state)
            elif len(required) == 2:
                return bool(callback(state.x.copy(), state))
            else:
                callback(state.x)
        except StopIteration:
            return True
        return False

    return stops


def _snapshot(walk: Walk) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    point = walk.point
    return OptimizeResult(
        x=point.x.copy(),
        fun=point.value,
        jac=point.gradient.copy(),
        optimality=point.optimality,
        lam=float(np.abs(point.v).sum()) if len(point.v) <= 1 else None,
        v=walk.region.rows.split(point.v),
        nit=walk.nit,
        nfev=walk.objective.nfev,
        njev=walk.objective.njev,
        nhev=walk.hessian.nhev,
        matvecs=walk.matvecs,
    )
