"""The user's operators, and one account of the products that the search and the engine take."""

import dataclasses
import math
from typing import Any

from .._engine import Admits, Engine
from .._input.inputs import Inputs
from .._linalg.layout import Layout, LongVector
from .._linalg.metric import diagonal_of
from .._linalg.operator import BudgetExhausted, Operator
from .._linalg.preconditioner import Preconditioner
from .._linalg.short import EPS
from .._linalg.source import Source, as_source
from .._monitor import Monitor, Relay
from .._options import TOL_DOUBLE, TOL_SINGLE, Options
from .._result import Iteration, Result

# Keeps the random vectors apart from the engine's, and from any that a user draws.
_SALT = 0x626F7865


class NoRoom(Exception):
    """The engine does not fit in the memory that is left for it."""


class Operators:
    """A and the preconditioner in the variables that make a diagonal metric the identity."""

    def __init__(self, source: Source, options: Options, layout: Layout) -> None:
        self.layout, self.rng = layout, layout.generator(_SALT, options.seed)
        self.probes = 0  # so far, with this A
        self.floor = -math.inf  # under A's eigenvalues, as those probes have proven
        self.scaling: LongVector | None = None
        self.metric_is_diagonal, self.metric_eps = True, EPS
        if options.metric is not None:
            metric = Operator(as_source(options.metric, "metric"), layout)
            diagonal, self.metric_is_diagonal = diagonal_of(metric, self.rng)
            self.metric_eps = metric.eps
            if diagonal is not None and self.metric_is_diagonal:
                self.scaling = 1 / layout.xp.sqrt(diagonal)
        self.A = Operator(source, layout, self.scaling)
        self.preconditioner: Preconditioner | None = None
        if options.preconditioner is not None:
            inverse = None if self.scaling is None else 1 / self.scaling
            self.preconditioner = Preconditioner(
                Operator(as_source(options.preconditioner, "preconditioner"), layout, inverse)
            )


class Products:
    """Takes one solve's products, so that its limit, history and callback cover them all."""

    def __init__(
        self, operators: Operators, engine: Engine, options: Options, monitor: Monitor
    ) -> None:
        self.operators, self.engine, self.options, self.monitor = (
            operators,
            engine,
            options,
            monitor,
        )
        self._A = operators.A
        self._engines = 0  # the products that the engine has taken
        self.eigensolver = "davidson"  # the search's own kind, until the engine runs

    def begin(self, context: float) -> None:
        """`context` is ‖a‖/R, the size of the terms that products are added to."""
        self._A.begin(self.options.max_matvecs, context, self.monitor.count_product)

    @property
    def count(self) -> int:
        return self._A.count + self._engines

    @property
    def norm(self) -> float:
        """A lower bound on ‖A‖."""
        return max(self._A.norm * self._A.unit, self.engine.operator_norm)

    @property
    def error(self) -> float:
        """How far the product with a unit vector may be from the truth."""
        return self._A.error / self._A.norm * self.norm if self._A.norm else 0.0

    @property
    def tol(self) -> float:
        single = max(self._A.eps, self.operators.metric_eps) > EPS
        return self.options.tol or (TOL_SINGLE if single else TOL_DOUBLE)

    def multiply(self, v: LongVector) -> LongVector:
        """A·v in a new vector."""
        self._A.limit = self.options.max_matvecs - self._engines
        image = self._A(v)
        image *= self._A.unit
        return image

    def explore(self) -> bool:
        """Raise `norm`, in case all the products so far were near zero. False if that is done."""
        self._A.limit = self.options.max_matvecs - self._engines
        return self._A.explore()

    def solve(
        self, inputs: Inputs, admits: Admits | None = None, spare: int = 0, **changes: Any
    ) -> Result:
        """Run the engine with these changes to the options, and leave it `spare` products short.

        With `admits`, its iterates are the solve's own and join the history. Without, they belong
        to a relaxation, and the callback hears only that a proof is going on.
        """
        limit, before, recorded = self.options.max_matvecs - self.count - spare, self._engines, 0
        if limit < 1:
            raise BudgetExhausted

        def count_up_to(products: int) -> None:
            self.monitor.count_product(before + products - self._engines)
            self._engines = before + products

        def relay(record: Iteration) -> None:
            nonlocal recorded
            count_up_to(record.matvecs)
            if admits is not None and record.iteration > recorded:
                recorded = record.iteration
                self.monitor.record(record.fun, record.residual, record.mu, record.lam)
            else:
                self.pulse()

        self.engine.options = dataclasses.replace(
            self.options, max_matvecs=limit, callback=Relay(relay), progress=False, **changes
        )
        try:
            result = self.engine.solve_checked(inputs, admits)
        except ValueError as error:
            if str(error).startswith("max_memory is too small"):  # which comes before any product
                raise NoRoom from error
            raise
        count_up_to(result.matvecs)
        self.eigensolver = result.eigensolver
        return result

    def pulse(self) -> None:
        """Tell the callback that a proof is going on, if it has been long."""
        self.monitor.pulse(self.count - self.monitor.history[-1].matvecs)

    def check_curvature(self, curvature: float) -> None:
        """Refuse an `eig_lower_bound` that is above a curvature which the search has seen."""
        bound = self.options.eig_lower_bound
        doubt = max(math.sqrt(self._A.eps) * self.norm, 16 * self.error)
        if bound is not None and curvature < bound - doubt:
            raise ValueError(
                f"eig_lower_bound = {bound} is wrong: there is an eigenvalue at or below "
                f"{curvature:.6g}"
            )
