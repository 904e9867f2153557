"""The one way from a call's arguments to its `Result`.

    prepare   checks the arguments, and makes them a flat, real `Problem`          _input/prepare.py
    a method  finds a point, with certificates of how near it is to the minimum    _method.py
    report    checks the point, judges its certificates and writes the message     _report.py

The methods nest, and each calls the next that applies:

    solve_to_misfit         finds the radius for a noise level        _input/discrepancy.py
    solve_with_rescaling    checks an answer that rests on rounding   _input/rescaling.py
    solve_least_misfit      measures ‖Gx - d‖² at the answer          _input/least_squares.py
    solve_in_box            or solve_on_sphere, for those sets        _box/, _input/sphere.py
    solve_in_ball           Salahi and Taati's method                 _ball/solve.py
"""

import contextlib
import dataclasses
import functools
import threading
from typing import Any

import numpy as np

from ._ball.solve import solve_in_ball
from ._box.solve import solve_in_box
from ._input.discrepancy import solve_to_misfit
from ._input.least_squares import solve_least_misfit
from ._input.on_device import making_current
from ._input.operands import Operands
from ._input.prepare import explaining_complex_data, prepare
from ._input.problem import Arguments, Form, Problem
from ._input.rescaling import solve_with_rescaling
from ._input.sphere import solve_on_sphere
from ._linalg.eigen_choice import choose_eigensolver
from ._linalg.ranks import on_every_rank
from ._method import Goal, Method
from ._options import Options
from ._proof.curvature import Risks
from ._report import report
from ._result import InfeasibleError, Result
from ._run import Run
from ._state import SolverState

# Mixed into the seed. Otherwise a probe's "random" vector could be the very one that the user drew
# from `default_rng(seed)` to build a, b or an eigenvector.
_SALT = 0x65747273


class Pipeline:
    """Takes any number of calls with one operator, by turns, and keeps the state between them."""

    def __init__(self, A: Any, form: Form, options: Options, *, advises: bool = True) -> None:
        """`advises` says whether the user chose the options, and so can act on a warning."""
        self._operands = Operands(A, form, options)
        choose_eigensolver(options.eigensolver)  # reports a missing one before the first call
        self._options, self._advises = options, advises
        self._state: SolverState | None = None
        # These outlast any one state, so that no probe reuses another's risk or its random vector.
        self._risks = Risks()
        self._rng: np.random.Generator | None = None
        self._turn = threading.RLock()

    def solve(self, given: Arguments, **overrides: Any) -> Result:
        """`overrides` replace options for this call. They must not be operators."""
        options = self._options
        if overrides:
            options = on_every_rank([given.a], lambda: dataclasses.replace(options, **overrides))
        place = making_current(given.a, options.on_device)
        with self._turn, place, explaining_complex_data(self._operands):
            problem = prepare(self._operands, given, options)
            with contextlib.closing(Run(problem, options, advises=self._advises)) as run:
                state = self._take_state(problem, run)
                goal = Goal(options.tol, options.certify, options.eig_lower_bound, run.record)
                try:
                    outcome = method_for(problem)(problem, state, run, goal)
                except InfeasibleError:
                    self._state = state
                    raise
                result = report(outcome, problem, state.space, run, options)
            self._state = state
        return result

    def _take_state(self, problem: Problem, run: Run) -> SolverState:
        """The last call's state if it is in this problem's variables, or else a new one.

        Only a call that ends in order puts it back. An exception may leave it half updated, and a
        call that is nested in one of this call's products needs its own.
        """
        state, layout = self._state, problem.layout
        if state is not None and state.variables != problem.variables:
            state = None
        if state is not None and (old := state.space.layout).signature != layout.signature:
            how = ", held in another way" if old.n == layout.n else ""
            raise ValueError(
                f"a has length {layout.n}, but this Solver has been used with {old.n}{how}"
            )
        self._state, self._rng = None, self._rng or layout.generator(_SALT, run.seed)
        state = state or SolverState(problem, run, self._rng, self._risks)
        state.space.charge_metric_to(run.metric_products)
        if not problem.on_sphere:
            state.shift_to(0.0)
        return state


def method_for(problem: Problem) -> Method:
    """The method for the problem's feasible set, inside those for its objective."""
    method: Method = solve_in_ball
    if problem.on_sphere:
        method = solve_on_sphere
    elif problem.box is not None:
        method = solve_in_box
    if problem.misfit is not None:
        return functools.partial(solve_to_misfit, method)
    if problem.fit is not None:
        method = functools.partial(solve_least_misfit, method)
    return functools.partial(solve_with_rescaling, method)
