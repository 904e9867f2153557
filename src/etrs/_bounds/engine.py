"""Take one solve with bounds from the user's arguments to a `Result`."""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any

from .._engine import Engine
from .._monitor import Monitor, Stopped
from .._operators.operator import BudgetExhausted
from .._operators.source import as_source
from .._options import MAX_INEQUALITIES, Options
from .._problem.inputs import Arguments, Form, Inputs, check_inputs, check_options
from .._result import InfeasibleError, Result, Status
from .._vectors.layout import LongVector
from .as_rows import count_bounded, solve_as_rows
from .box import Box, check_bounds, flat
from .memory import Memory
from .problem import BoundedProblem, limited_rows
from .products import Operators, Products
from .projection import ProjectionFailed
from .proof import Proof
from .report import build_result
from .search import Search

# The projection takes the cut and this many other rows.
MOST_ROWS = 50

_ROUNDING = (
    "rounding or noise in A's products keeps the residual above tol. Remove penalty rows, use "
    "float64, rescale the variables with a diagonal metric, or pass a looser tol"
)
_NO_PROJECTION = (
    "the rows and the bounds are too nearly dependent to project on. Remove redundant rows, or "
    "rescale the variables with a diagonal metric"
)


class BoundedEngine:
    """Solves with one operator. `options` may be replaced between solves, if its operators stay."""

    def __init__(self, A: Any, form: Form, options: Options) -> None:
        self.options, self._form, self._engine = options, form, Engine(A, form, options)
        self._A = A
        self._operators: Operators | None = None
        self._last: LongVector | None = None  # the last x, if bounds held it
        self._turn = threading.RLock()

    @property
    def operator_norm(self) -> float:
        """A lower bound on ‖A‖, from the products so far."""
        own = 0.0 if self._operators is None else self._operators.A.norm * self._operators.A.unit
        return max(own, self._engine.operator_norm)

    def solve(self, given: Arguments, bounds: Any = None) -> Result:
        with self._turn:
            self._engine.options = self.options
            if bounds is None:
                return self._engine.solve(*given)
            source = as_source(self._A, self._form.matrix)
            inputs = check_inputs(source, self._form, given)
            box = check_bounds(bounds, inputs, source.dims)
            others = {name: getattr(self.options, name) for name in ("metric", "preconditioner")}
            sources = [
                as_source(value, name) for name, value in others.items() if value is not None
            ]
            check_options(self.options, [source, *sources], inputs)
            # Put back only by a solve that ends, so that one nested in a product gets its own.
            operators, self._operators = self._operators, None
            if operators is None or operators.layout.signature != inputs.layout.signature:
                self._check_length(operators, inputs)
                operators = Operators(source, self.options, inputs.layout)
            try:
                return self._route(inputs, box, operators)
            finally:
                self._operators = operators

    def _check_length(self, operators: Operators | None, inputs: Inputs) -> None:
        if operators is not None:
            self._operators = operators
            raise ValueError(
                f"a has length {inputs.layout.n}, but this Solver has been used with "
                f"{operators.layout.n}, or with vectors that were scattered in another way"
            )

    def _route(self, inputs: Inputs, box: Box, operators: Operators) -> Result:
        """Choose between the engine alone, the engine with the bounds as rows, and the search."""
        reachable = _within_reach(box, inputs.radius, operators)
        if reachable is None:
            return _unbound(self._engine.solve_checked(inputs), inputs, box)
        if self.options.method == "alternating":
            raise ValueError('method="alternating" is for one cut, not for bounds. Use "subspace"')
        count, rows = count_bounded(reachable), len(limited_rows(inputs.blocks))
        del reachable

        def as_rows(solve: Callable[[Inputs], Result]) -> Result:
            return solve_as_rows(solve, inputs, _within_reach(box, inputs.radius, operators) or box)

        if cause := _beyond_the_search(inputs, operators):
            if count > MAX_INEQUALITIES:
                raise ValueError(
                    f"bounds limits {count} variables, but {cause}, and then the limit is "
                    f"{MAX_INEQUALITIES}"
                )
            return as_rows(self._engine.solve_checked)
        memory = Memory(self.options.max_memory, operators, rows, self.options.certify)
        try:
            problem = BoundedProblem(inputs, box, operators.scaling, self._form.weight)
        except ProjectionFailed as failure:
            if count > MAX_INEQUALITIES:
                raise InfeasibleError(str(failure)) from None
            return as_rows(self._engine.solve_checked)
        with contextlib.closing(Monitor(self.options, inputs.layout)) as monitor:
            products = Products(operators, self._engine, self.options, monitor)
            products.begin(problem.a_norm / problem.radius)
            result = self._solve(problem, products, memory)
            spare = self.options.max_matvecs - products.count
            if _NO_PROJECTION in result.message and count <= MAX_INEQUALITIES and spare:
                # The engine's dense method is slower, but copes with nearly dependent rows.
                with contextlib.suppress(InfeasibleError):
                    result = as_rows(lambda inputs: products.solve(inputs, lambda x: True))
            history = tuple(monitor.history)
        return dataclasses.replace(
            result, matvecs=products.count, history=history, iterations=len(history)
        )

    def _solve(self, problem: BoundedProblem, products: Products, memory: Memory) -> Result:
        """Solve as if there were no bounds until one is in the way, and search from there."""
        inputs, box = problem.inputs, problem.users_box
        start = inputs.x0 if inputs.x0 is not None else self._last
        self._last, bound = None, -math.inf
        if products.options.max_matvecs > 1 and _may_stay_inside(problem, start):
            x, result = self._solve_while_inside(problem, products, memory)
            if box.contains(x):
                return _unbound(result, inputs, box)
            start, bound = x, problem.value(result.lower_bound)
            del x, result
        memory.make_room(self._engine)
        search = Search(problem, products, memory.rows)
        proof = Proof(problem, products, search, memory)
        proof.bound = bound
        start = problem.nearest if start is None else problem.from_users(start)
        outcome = _search_and_prove(problem, products, search, proof, start)
        assert search.best is not None
        result = build_result(problem, products, search.best, proof, outcome)
        self._last = problem.to_users(search.best.x)
        return result

    def _solve_while_inside(
        self, problem: BoundedProblem, products: Products, memory: Memory
    ) -> tuple[LongVector, Result]:
        """One product is kept back, for the value at the projection of an x outside the box."""
        inputs, layout = problem.inputs, problem.layout
        x0 = None if inputs.x0 is None else layout.copy(inputs.x0)
        result = products.solve(
            inputs._replace(a=layout.copy(inputs.a), x0=x0),
            problem.users_box.contains,
            spare=1,
            max_memory=memory.for_engine(0),
        )
        return flat(result.x, layout), result


def _unbound(result: Result, inputs: Inputs, box: Box) -> Result:
    """The result of a solve in which no bound binds. x can be beyond one only by rounding."""
    layout = inputs.layout
    x = layout.export(box.clip(flat(result.x, layout)), inputs.shape)
    w = layout.export(layout.zeros(), inputs.shape)
    return dataclasses.replace(result, x=x, bound_multipliers=w)


def _beyond_the_search(inputs: Inputs, operators: Operators) -> str:
    """Why the search's projection cannot take this problem, or "" if it can."""
    if not operators.metric_is_diagonal:
        return "the metric is not diagonal"
    if (
        rows := int((limited_rows(inputs.blocks) >= len(inputs.blocks[0].upper)).sum())
    ) > MOST_ROWS:
        return f"constraints has {rows} rows, which is more than {MOST_ROWS}"
    return ""


def _within_reach(box: Box, radius: float, operators: Operators) -> Box | None:
    """The box without the bounds that lie beyond the ball, or None if that leaves none."""
    layout, xp = box.layout, box.layout.xp
    reach: Any = radius if operators.scaling is None else radius * operators.scaling
    reach = reach if operators.metric_is_diagonal else math.inf
    below, above = box.lower > -reach, box.upper < reach
    if layout.everywhere(not xp.any(below | above)):
        return None
    return box.only(below, above)


def _may_stay_inside(problem: BoundedProblem, guess: LongVector | None) -> bool:
    """False if a bound holds the guess, or stands in the way of the first step from the origin."""
    layout, box, a = problem.layout, problem.users_box, problem.a
    if guess is not None:
        return box.surrounds(guess)
    blocked = (box.lower > 0) | (box.upper < 0) | (box.lower == box.upper)
    blocked = blocked | ((box.lower == 0) & (a <= 0)) | ((box.upper == 0) & (a >= 0))
    return layout.everywhere(not layout.xp.any(blocked))


def _search_and_prove(
    problem: BoundedProblem, products: Products, search: Search, proof: Proof, start: LongVector
) -> tuple[Status, str]:
    """The status, and the cause of a stall. It leaves a best point, whatever ends it."""
    try:
        search.descend(start)
        if not search.is_stationary():
            return Status.stalled, _ROUNDING
        proven = products.options.certify and proof.run()
        if not search.is_stationary():
            return Status.stalled, _ROUNDING
        return Status.optimal if proven else Status.uncertified, ""
    except Stopped:
        return Status.stopped, ""
    except BudgetExhausted:
        return Status.max_matvecs, ""
    except ProjectionFailed:
        return Status.stalled, _NO_PROJECTION
    finally:
        if search.best is not None:
            proof.use_given_floor()
