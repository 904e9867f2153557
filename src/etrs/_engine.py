"""Take one solve from the user's arguments to a `Result`."""

import contextlib
import math
import threading
from collections.abc import Callable
from typing import Any

from ._ball.expansion import Expansion
from ._ball.memory import LEAST_ROWS, Allowance, allowance
from ._ball.phases import run_phases
from ._ball.restarts import Restarts
from ._ball.search import Search
from ._ball.start import feasible_start, first_directions, scale_problem, scaled_guess
from ._ball.subspace import Parts
from ._constraints.feasible import nearest_feasible
from ._constraints.rows import Cuts, Rows
from ._constraints.scaled import Constraints
from ._constraints.workspace import METRIC_SHARE, OperatorSources, Workspace
from ._input.inputs import Arguments, Form, Inputs, check_inputs, check_options
from ._knowledge import Knowledge
from ._linalg.eigen_choice import choose_eigensolver
from ._linalg.layout import Layout, LongVector
from ._linalg.operator import BudgetExhausted
from ._linalg.source import as_source
from ._monitor import Monitor, Stopped
from ._options import Options
from ._proof.objections import Stalled
from ._proof.prover import Prover
from ._proof.residual import Iterate
from ._report import Ending, Reporter
from ._result import InfeasibleError, Result, Status

Admits = Callable[[LongVector], bool]


class Engine:
    """Solves with one operator. `options` may be replaced between solves, if its operators stay."""

    def __init__(self, A: Any, form: Form, options: Options) -> None:
        self.options, self._form = options, form
        metric, preconditioner = (
            None if (value := getattr(options, name)) is None else as_source(value, name)
            for name in ("metric", "preconditioner")
        )
        self._sources = OperatorSources(as_source(A, form.matrix), metric, preconditioner)
        self._eigensolver = choose_eigensolver(options.eigensolver)
        self._known: Knowledge | None = None
        self._turn = threading.RLock()

    @property
    def operator_norm(self) -> float:
        """A lower bound on ‖A‖, from the products so far."""
        if self._known is None:
            return 0.0
        return self._known.space.operator.norm * self._known.space.operator.unit

    def forget(self) -> None:
        """Free the basis."""
        if self._known is not None:
            self._known.forget()

    def solve(
        self, a: Any, b: Any, c: Any, delta: Any, radius: Any, x0: Any, constraints: Any = None
    ) -> Result:
        given = Arguments(a, b, c, delta, radius, x0, constraints)
        return self.solve_checked(check_inputs(self._sources.A, self._form, given))

    def solve_checked(self, inputs: Inputs, admits: Admits | None = None) -> Result:
        """Overwrites a and x0. It ends as `stopped` at the first x that `admits` refuses."""
        check_options(self.options, self._sources, inputs)
        with self._turn, contextlib.closing(Monitor(self.options, inputs.layout)) as monitor:
            self._check_layout(inputs.layout)
            # What is known is put back only by a solve that returns. An exception may leave it half
            # updated, and a solve nested in one of this solve's products needs its own.
            known, self._known = self._known, None
            known = self._recall(known, inputs, monitor)
            try:
                constraints, allowed = self._constrain(known, inputs)
            except InfeasibleError:
                self._known = known
                raise
            result = self._solve(known, inputs, constraints, allowed, monitor, admits)
            self._known = known
        return result

    def _check_layout(self, layout: Layout) -> None:
        if self._known is None or (old := self._known.space.layout).signature == layout.signature:
            return
        how = ", held in another way" if old.n == layout.n else ""
        raise ValueError(
            f"a has length {layout.n}, but this Solver has been used with {old.n}{how}"
        )

    def _recall(self, known: Knowledge | None, inputs: Inputs, monitor: Monitor) -> Knowledge:
        """What earlier solves have found, or a fresh start. Takes `inputs.a` to its variables."""
        options, on_metric_product = self.options, monitor.count_metric_product
        if known is None:
            known = Knowledge(
                Workspace(self._sources, options.seed, inputs.layout, on_metric_product)
            )
        space, a = known.space, inputs.a
        if space.scaling is not None:
            a *= space.scaling
        if space.metric is not None:
            space.metric.operator.begin(on_product=on_metric_product)
            if options.certify or space.scaling is not None:
                space.metric.prove(space.rng)
        context = space.layout.norm(a) / space.radius(inputs.radius)
        known.adopt_scale(context)
        space.operator.begin(options.max_matvecs, context, monitor.count_product)
        return known

    def _constrain(self, known: Knowledge, inputs: Inputs) -> tuple[Constraints, Allowance]:
        """Everything about the constraints and the memory that needs no product with A."""
        space, blocks = known.space, inputs.blocks
        equalities, inequalities = (
            Rows(blocks, [getattr(block, kind) for block in blocks], space.layout, space.scaling)
            for kind in ("equal", "unequal")
        )
        budget = (self.options.max_memory, space, self._eigensolver, equalities, inequalities)
        known.restrict(equalities, allowance(*budget).limit)  # refuses before a factorisation
        allowed = allowance(*budget, 0 if space.null is None else space.null.size)
        known.errors.begin(self.options.tol)
        radius = space.radius(inputs.radius)
        cuts = Cuts(inequalities, radius, space.largest_row_value)
        feasible = nearest_feasible(
            space,
            blocks,
            equalities,
            cuts,
            radius=radius,
            share=METRIC_SHARE * known.errors.tol,
            capacity=max(allowed.rows - space.basis.size, LEAST_ROWS),
        )
        return Constraints(equalities, cuts, feasible), allowed

    def _solve(
        self,
        known: Knowledge,
        inputs: Inputs,
        constraints: Constraints,
        allowed: Allowance,
        monitor: Monitor,
        admits: Admits | None,
    ) -> Result:
        options, space, errors = self.options, known.space, known.errors
        guess = scaled_guess(space, inputs)
        if guess is not None and not known.is_new_guess(guess, inputs.a):
            guess = None
        problem = scale_problem(space, self._form, inputs, constraints, guess, errors.tol)
        bound = -math.inf if options.eig_lower_bound is None else options.eig_lower_bound
        prover = Prover(
            space, errors, known.evidence, bound / problem.units.mu, monitor.count_proof_step
        )
        restarts = Restarts(space, allowed)
        search = Search(space, problem, errors, prover, options.certify)
        expansion = Expansion(space, problem.cuts, errors, search, restarts, allowed.eigensolver)
        reporter = Reporter(space, problem, inputs, search, prover, options.certify)

        def report(best: Iterate) -> None:
            if admits is not None and not admits(reporter.users_point()):
                raise Stopped
            monitor.record(*reporter.progress())
            if not prover.test_given_floor(best, search.lowest):
                raise ValueError(
                    f"eig_lower_bound = {options.eig_lower_bound} is false: the smallest "
                    f"eigenvalue is at most {search.lowest * problem.units.mu}"
                )

        proving = prover if options.certify else None
        parts = Parts(space.operator, errors, search, expansion, proving, report, reporter.note)
        try:
            if problem.stand_in:  # the only product went into the value of one feasible point
                raise BudgetExhausted
            search.position = feasible_start(space, problem, restarts, known.last_answer)
            if (y := first_directions(space, problem, restarts, guess, errors.tol)) is not None:
                search.suggest(y)
            del guess
            certificate = run_phases(options.method, parts, space, allowed.whole_space)
            ending = Ending(
                Status.uncertified if certificate is None else Status.optimal, certificate
            )
        except Stopped:
            ending = Ending(Status.stopped)
        except BudgetExhausted:
            ending = Ending(Status.max_matvecs)
            search.update()
        except Stalled as stall:
            ending = Ending(Status.stalled, reason=str(stall))
            search.update()
        known.last_answer = search.position
        name = "davidson" if allowed.eigensolver is None else allowed.eigensolver.name
        return reporter.result(ending, name, monitor.history)
