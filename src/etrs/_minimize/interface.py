"""SciPy's calling conventions."""

import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._linalg.vectors import finite_array, positive_number, real_number
from .._options import EigensolverName, Options, whole_number
from .halfspace import read_constraints
from .newton import Newton, Outcome
from .objective import Objective

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_GTOL = 1e-8
_MESSAGES = {
    Outcome.converged: "The projected gradient is small.",
    Outcome.maxiter: "The iteration limit was reached. Raise maxiter.",
    Outcome.precision_loss: (
        "No step lowers fun, though the projected gradient is above gtol. Check jac and the "
        "Hessian, or loosen gtol."
    ),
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
    maxiter: int | None = None,
    initial_trust_radius: float = 1.0,
    max_trust_radius: float = 1e10,
    disp: bool = False,
    eigensolver: EigensolverName = "auto",
    preconditioner: Any = None,
    seed: int = 0,
    **unknown: Any,
) -> "OptimizeResult":
    """A trust-region Newton method: `scipy.optimize.minimize(..., method=etrs.minimize)`.

    It needs `jac`, and `hess` or `hessp`. `constraints` is one `LinearConstraint` with one finite
    bound, or nothing. An infeasible x0 is projected, and every iterate is feasible. Before it ends,
    it proves that no direction of negative curvature is left, so it does not stop at a saddle.

    Args:
        gtol: Stop when no entry of the projected gradient exceeds this, or its rounding error.
            The default is `tol`, or else 1e-8.
        maxiter: The most steps to try, rejected ones included. The default is 200 per variable.
        initial_trust_radius: The first step's greatest length.
        max_trust_radius: Every step's greatest length.
        disp: Whether to print a summary at the end.
        eigensolver, preconditioner, seed: As for `etrs.solve`.

    Returns:
        SciPy's usual fields, and `optimality` (the measure that `gtol` bounds), `lam` (the
        constraint's multiplier, never negative) and `matvecs` (products with the Hessian).
    """
    from scipy.optimize import OptimizeWarning

    if unknown:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
    x = finite_array(x0, "x0").reshape(-1)
    if x.size == 0:
        raise ValueError("x0 is empty")
    name, limit = ("tol", _GTOL if tol is None else tol) if gtol is None else ("gtol", gtol)
    if (limit := real_number(limit, name)) < 0:
        raise ValueError(f"{name} must not be negative, but is {limit}")
    maxiter = 200 * len(x) if maxiter is None else whole_number(maxiter, "maxiter", least=0)
    first_radius = positive_number(initial_trust_radius, "initial_trust_radius")
    max_radius = positive_number(max_trust_radius, "max_trust_radius")
    notify = _notifier(callback)
    newton = Newton(
        Objective(fun, args if isinstance(args, tuple) else (args,), jac, hess, hessp),
        read_constraints(constraints, bounds, len(x)),
        x,
        limit,
        (min(first_radius, max_radius), max_radius),
        Options(eigensolver=eigensolver, preconditioner=preconditioner, seed=seed),
    )

    nit = 0
    while (outcome := newton.step(may_move=nit < maxiter)) is None:
        nit += 1
        try:
            notify(_snapshot(newton, nit))
        except StopIteration:
            outcome = Outcome.stopped
            break

    result = _snapshot(newton, nit)
    message = _MESSAGES[outcome]
    if outcome is Outcome.converged and not newton.proven:
        message += " No negative curvature was found, but its absence could not be proven."
    result.update(status=int(outcome), success=outcome is Outcome.converged, message=message)
    if disp:
        print(result)
    return result


def _snapshot(newton: Newton, nit: int) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    objective = newton.objective
    return OptimizeResult(
        x=newton.x.copy(),
        fun=newton.value,
        jac=newton.gradient.copy(),
        optimality=newton.optimality,
        lam=newton.lam,
        nit=nit,
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        matvecs=newton.matvecs,
    )


def _notifier(callback: Callable[..., Any] | None) -> Callable[["OptimizeResult"], object]:
    """SciPy passes the whole state to a callback whose one parameter has this name, or else x."""
    if callback is None:
        return lambda state: None
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        names = list(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        names = []
    if names == ["intermediate_result"]:
        return lambda state: callback(intermediate_result=state)
    return lambda state: callback(state.x)
