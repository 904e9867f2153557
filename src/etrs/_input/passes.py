"""Several solves of one problem, which the user sees as one.

A form adds a constant to the objective. That keeps the minimisers, but changes what `tol` is
relative to, by a factor that only the answer reveals. So a form solves, works out the `tol` that
the user's own asks for, and goes on with it. The engine keeps its basis from one pass to the next.
"""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

from .._linalg.layout import Layout
from .._linalg.short import EPS
from .._monitor import Monitor
from .._options import TOL_DOUBLE, TOL_SINGLE, Options
from .._result import Iteration, Result, Status

EPS_SINGLE = 2.0**-23
# The rule for `optimal` allows a loss of this many times tol, relative to the value.
RULE = 100
# At a tol of this many eps, the rule allows less than the 4·eps·‖A‖·‖x‖² that rounding excuses.
_TIGHTEST = 1 / 32
# A further pass needs one product for a feasible point, and one to improve on it.
LEAST_PASS = 2


def tolerances(options: Options, single: bool) -> tuple[float, float]:
    """The user's tol, and the least that a pass can use, for products in this precision."""
    tol = options.tol or (TOL_SINGLE if single else TOL_DOUBLE)
    return tol, min(tol, _TIGHTEST * (EPS_SINGLE if single else EPS))


class Passes:
    """One budget, one history, one callback and one progress bar for all the passes."""

    def __init__(self, options: Options, layout: Layout) -> None:
        self._options, self.matvecs = options, 0
        self._monitor = Monitor(dataclasses.replace(options, callback=None), layout)

    @property
    def remaining(self) -> int:
        return self._options.max_matvecs - self.matvecs

    def count(self, products: int = 1) -> None:
        self.matvecs += products
        for _ in range(products):
            self._monitor.count_product()

    def close(self) -> None:
        self._monitor.close()

    def run(
        self,
        solve: Callable[[Options], Result],
        translate: Callable[[Iteration], Iteration],
        **changes: Any,
    ) -> Result:
        """One pass, with these changes to the options. Its records go through `translate`."""
        before, seen, history = self.matvecs, 0, self._monitor.history

        def relay(record: Iteration) -> None:
            nonlocal seen
            self.count(before + record.matvecs - self.matvecs)
            if record.iteration != seen:  # or else a long proof repeats it
                seen, record = record.iteration, translate(record)
                self._monitor.record(record.fun, record.residual, record.mu, record.lam)
            if self._options.callback is not None:
                self._options.callback(dataclasses.replace(history[-1], matvecs=self.matvecs))

        changes.setdefault("max_matvecs", self.remaining)
        options = dataclasses.replace(self._options, callback=relay, progress=False, **changes)
        try:
            result = solve(options)
        except ValueError as error:
            bound = self._options.eig_lower_bound
            if bound in (None, options.eig_lower_bound) or "eig_lower_bound =" not in str(error):
                raise
            raise ValueError(
                f"eig_lower_bound = {bound} is false: there is a smaller eigenvalue"
            ) from None
        self.count(before + result.matvecs - self.matvecs)
        return result

    def finish(self, result: Result, *, cut_short: bool) -> Result:
        """The last pass's result for the whole solve. `cut_short` if it needed another pass."""
        history = tuple(self._monitor.history)
        if cut_short:
            result = dataclasses.replace(
                result,
                status=Status.max_matvecs,
                success=False,
                message="Out of products, before x was shown to meet tol. Raise max_matvecs.",
                strong_duality=None,
                dual_bound=None,
            )
        return dataclasses.replace(
            result, matvecs=self.matvecs, iterations=len(history), history=history
        )


def rescale_residual(message: str, factor: float) -> str:
    """A result's message, with the relative residual that it quotes multiplied by `factor`."""
    pattern = r"(residual\)? of )(\d\.\d+e[+-]\d+)"
    return re.sub(pattern, lambda match: f"{match[1]}{float(match[2]) * factor:.1e}", message)
