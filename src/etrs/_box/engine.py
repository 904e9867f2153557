"""Take one solve with bounds from the user's arguments to a `Result`."""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from .._engine import Engine
from .._input.inputs import Arguments, Form, Inputs, check_inputs, check_options
from .._linalg.device_layout import TooManyRows
from .._linalg.layout import LongVector
from .._linalg.operator import BudgetExhausted
from .._linalg.source import as_source
from .._monitor import Monitor, Stopped
from .._options import MAX_INEQUALITIES, Options
from .._result import InfeasibleError, Result, Status
from .as_rows import count_bounded, solve_as_rows
from .box import Box, check_bounds, flat
from .memory import Memory
from .problem import BoundedPoint, BoundedProblem, limited_rows
from .products import NoRoom, Operators, Products
from .projection import ProjectionFailed
from .proof import Proof
from .report import build_result
from .search import EnvelopeSearch

# The projection takes the cut and this many other rows.
MOST_ROWS = 50
# This many bounds are quick as rows. Beside other rows they are quicker so than in the projection,
# unless a proof has to search their faces (empirical).
_FEW = 100

_ROUNDING = (
    "rounding or noise in A's products keeps the residual above tol. Remove penalty rows, use "
    "float64, rescale the variables with a diagonal metric, or pass a looser tol"
)
_NO_PROJECTION = (
    "the rows and the bounds are too nearly dependent to project on. Remove redundant rows, or "
    "rescale the variables with a diagonal metric"
)


class _Answer(NamedTuple):
    """A search's best point, with the linear term and the unit that it belongs to."""

    a: LongVector
    unit: float
    point: BoundedPoint


class BoundedEngine:
    """Solves with one operator. `options` may be replaced between solves, if its operators stay."""

    def __init__(self, A: Any, form: Form, options: Options) -> None:
        self.options, self._form, self._engine = options, form, Engine(A, form, options)
        self._A = A
        self._operators: Operators | None = None
        self._last: _Answer | None = None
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
        if rows > 1 and inputs.layout.n <= _FEW and not self.options.certify:
            return as_rows(self._engine.solve_checked)
        equalities = sum(int(block.equal.sum()) for block in inputs.blocks)
        memory = Memory(self.options.max_memory, operators, rows, equalities)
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
            most = MAX_INEQUALITIES if _NO_PROJECTION in result.message else _FEW
            if result.status is Status.stalled and count <= most and not operators.A.noisy:
                # The engine's dense method copes better with nearly dependent rows and a graded A.
                with contextlib.suppress(InfeasibleError, NoRoom, TooManyRows, BudgetExhausted):
                    second = as_rows(lambda inputs: products.solve(inputs, lambda x: True))
                    result = second if second.success or second.fun < result.fun else result
            history = tuple(monitor.history)
        return dataclasses.replace(
            result, matvecs=products.count, history=history, iterations=len(history)
        )

    def _solve(self, problem: BoundedProblem, products: Products, memory: Memory) -> Result:
        """Solve as if there were no bounds until one is in the way, and search from there."""
        inputs, box = problem.inputs, problem.users_box
        search = EnvelopeSearch(problem, products, memory)
        proof = Proof(problem, products, search, memory)
        guess, point = self._recall(problem)
        # With a = 0, the engine leaves the origin only for its proof.
        suits = products.options.max_matvecs > 1 and (products.options.certify or problem.a_norm)
        if suits and _may_stay_inside(problem, guess):
            with contextlib.suppress(NoRoom):
                result = _solve_while_inside(problem, products, memory)
                if box.contains(guess := flat(result.x, problem.layout)):
                    return _unbound(result, inputs, box)
                proof.bound = problem.value(result.lower_bound)
                del result
        point = point or search.start(None if guess is None else problem.from_users(guess))
        del guess
        outcome = _search_and_prove(products, search, proof, point)
        assert search.best is not None
        self._last = _Answer(problem.a, problem.unit, search.best)
        return build_result(problem, products, search.best, proof, outcome)

    def _recall(self, problem: BoundedProblem) -> tuple[LongVector | None, BoundedPoint | None]:
        """A guess at x in the user's variables, and the last answer itself if it still fits.

        A problem that is asked again then has the same cut, so that the engine resumes its proof.
        """
        last, self._last, layout = self._last, None, problem.layout
        if last is None or problem.inputs.x0 is not None:
            return problem.inputs.x0, None
        x, g, mu, lam = last.point[:4]
        guess = problem.to_users(x * (last.unit / problem.unit))
        same = last.unit == problem.unit and layout.everywhere(layout.xp.all(last.a == problem.a))
        if same and problem.feasible.holds(x, mu > 0, lam):
            return guess, problem.point(x, g, mu, lam, last.point.drift)
        return guess, None


def _solve_while_inside(problem: BoundedProblem, products: Products, memory: Memory) -> Result:
    """One product is kept back, for the value at the projection of an x outside the box."""
    inputs, layout = problem.inputs, problem.layout
    x0 = None if inputs.x0 is None else layout.copy(inputs.x0)
    return products.solve(
        inputs._replace(a=layout.copy(inputs.a), x0=x0),
        problem.users_box.contains,
        spare=1,
        max_memory=memory.for_engine(0),
    )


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
    farthest: Any = radius if operators.scaling is None else radius * operators.scaling
    farthest = farthest if operators.metric_is_diagonal else math.inf
    below, above = box.lower > -farthest, box.upper < farthest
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
    products: Products, search: EnvelopeSearch, proof: Proof, start: BoundedPoint
) -> tuple[Status, str]:
    """The status, and the cause of a stall."""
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
            proof.use_floor()
