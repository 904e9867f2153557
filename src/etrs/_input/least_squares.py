"""The least misfit ‖Gx - d‖², as the minimum of x'Ax - 2a'x for A = G'G and a = G'd.

A is semidefinite, so the proof is free. The two objectives differ by ‖d‖², which can be 1e14 times
the misfit, so the solver's rule alone would accept a misfit far above the least. The passes go on
until the rule holds relative to the misfit.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._linalg.conversion import positive_number
from .._linalg.portable import reshaped, size
from .._linalg.ranks import is_distributed, on_every_rank
from .._linalg.short import EPS
from .._linalg.source import Source
from .._options import Options, flag
from .._result import Iteration, Result, Status
from .arrays import mapped
from .broadcast import Slices, is_broadcast
from .complex_data import check_real_parts
from .door import Door
from .inputs import Arguments, Form
from .passes import EPS_SINGLE, LEAST_PASS, RULE, Passes, tolerances
from .rectangular import Normal

_FORM = Form("G", "d", 1.0, 1.0)
# A further pass aims at this share of the loss that the rule allows.
_AIM = 0.1


def least_squares(
    G: Any, given: Arguments, bounds: Any, on_sphere: Any, options: Options
) -> Result:
    """`given.a` is d."""

    def check_numbers() -> None:
        positive_number(given.radius, "radius")
        if options.max_matvecs < (least := 2 + flag(on_sphere, "on_sphere")):
            raise ValueError(f"max_matvecs must be at least {least} for this least-squares problem")

    on_every_rank([given.a, G], check_numbers)  # before the first product
    normal = Normal(G, given.a, options.tol)
    a, A = normal.start(), normal.source()
    if is_distributed(a) and not hasattr(a, "local_array"):
        raise TypeError("G's adjoint returns a StackedDistributedArray, which x cannot be")
    given = given._replace(a=_on_grid(a, A.dims))
    if not is_broadcast(a):
        return _solve(normal, A, given, bounds, on_sphere, options, lambda result: result)
    slices = Slices(given.a)
    A, given, bounds = slices.source(A), slices.arguments(given), slices.bounds(bounds)
    return _solve(normal, A, given, bounds, on_sphere, slices.options(options), slices.result)


def _on_grid(a: Any, dims: tuple[int, ...] | None) -> Any:
    """a shaped like G's `dims`. Under MPI that needs each rank to hold whole rows."""
    if dims is None:
        return a
    if is_distributed(a):
        sizes = a.base_comm.allgather(a.local_array.size)
        if any(length % math.prod(dims[1:]) for length in sizes):
            return a
    return mapped(
        lambda part: reshaped(part, (size(part) // math.prod(dims[1:]), *dims[1:])), "x", a
    )


def _solve(
    normal: Normal,
    A: Source,
    given: Arguments,
    bounds: Any,
    on_sphere: bool,
    options: Options,
    export: Callable[[Result], Result],
) -> Result:
    """`export` gives a result's vectors the form that G takes."""
    door = on_every_rank([given.a], lambda: Door(A, _FORM, options))
    normal.layout = layout = check_real_parts(A, _FORM, given).layout
    constant = normal.norm(normal.d) * normal.norm(normal.d)
    if constant == math.inf:
        raise ValueError("d is too large: its squared norm overflows")

    def solve(options: Options) -> Result:
        door.options = options
        try:
            return door.solve(given, bounds, on_sphere)
        finally:
            normal.check_adjoint()  # a wrong one is the cause of any other error

    def translate(record: Iteration) -> Iteration:
        normal.check_adjoint()
        return dataclasses.replace(record, fun=max(record.fun + constant, 0.0))

    tol: float | None = options.tol
    last: Result | None = None
    bound = max(options.eig_lower_bound or 0.0, 0.0)
    with contextlib.closing(Passes(options, layout)) as passes:
        while True:
            changes = {"tol": tol, "eig_lower_bound": bound, "max_matvecs": passes.remaining - 1}
            inner = passes.run(solve, translate, **changes)
            result = export(inner)
            misfit = normal.misfit(result.x)
            passes.count()  # the first of these is paired with G'd
            excess = _excess(result, misfit, normal, options)
            if result.status is Status.stalled and last is not None and excess <= 1:
                result = _with_verdict_of(last, result)  # it stalled beyond what the rule needs
            more = result.success and excess > 1
            tol = _next_tol(result, misfit, excess, tol, normal, given, options) if more else None
            last = dataclasses.replace(result, x=np.zeros(0), bound_multipliers=None)
            if tol is None or passes.remaining - 1 < LEAST_PASS:
                return passes.finish(_in_misfits(result, misfit, normal), cut_short=tol is not None)
            if bounds is not None:  # otherwise the engine's basis holds the last x
                given = given._replace(x0=inner.x)


def _excess(result: Result, misfit: float, normal: Normal, options: Options) -> float:
    """The proven loss over what the rule allows, relative to the least squared misfit."""
    tol, square = tolerances(options, normal.single)[0], misfit * misfit
    if square == 0 or misfit <= min(tol, math.sqrt(EPS)) * normal.norm(normal.d):
        return 0.0  # an exact fit: the loss is below the eps·‖Gx‖² that rounding excuses
    loss = min((result.fun - result.lower_bound) / square, 1.0)  # no misfit is below zero
    return loss * (1 + RULE * tol) / (RULE * tol)


def _next_tol(
    result: Result,
    misfit: float,
    excess: float,
    used: float | None,
    normal: Normal,
    given: Arguments,
    options: Options,
) -> float | None:
    """The tol for another pass, or None if the last pass's own rule implies the misfit's.

    That rule is relative to max(|f|, μR²), where f is the squared misfit less ‖d‖².
    """
    tol, tightest = tolerances(options, normal.single)
    used, radius = used or tol, positive_number(given.radius, "radius")
    scale = max(abs(result.fun), abs(result.mu) * radius * radius) * (1 + RULE * tol)
    enough = max(tol * misfit * misfit / scale if scale else tol, tightest)
    if used <= enough:
        return None
    # The proven loss falls as the residual does, or as its square where the ball binds.
    factor: float = (_AIM / excess) ** (0.5 if result.mu else 1.0)
    reached = min(used, result.history[-1].residual) if result.history else used
    return max(reached * factor, _AIM * enough, tightest)


def _with_verdict_of(last: Result, result: Result) -> Result:
    """`result`, with the status of an earlier pass that has succeeded."""
    return dataclasses.replace(
        result,
        status=last.status,
        success=True,
        message=last.message,
        strong_duality=last.strong_duality,
        dual_bound=result.fun if last.strong_duality else None,
    )


def _in_misfits(result: Result, misfit: float, normal: Normal) -> Result:
    """The values are differences from `fun`, so that ‖d‖² cancels before it can round."""
    square, eps = misfit * misfit, EPS_SINGLE if normal.single else EPS
    # Gx - d is off by a few eps of its terms, and its square by twice the misfit times that.
    terms = normal.norm(normal.d) + normal.gain * normal.norm(result.x)
    lower = square - (result.fun - result.lower_bound) - 8 * eps * terms * misfit
    if result.status is Status.stalled:  # noise may be in the misfit, and only this bound counts it
        lower = min(lower, result.lower_bound + normal.norm(normal.d) ** 2)
    dual = None if result.dual_bound is None else square - (result.fun - result.dual_bound)
    return dataclasses.replace(result, fun=square, lower_bound=max(lower, 0.0), dual_bound=dual)
