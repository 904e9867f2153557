"""Take one solve from the user's arguments to a `Result`."""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any

from ._accuracy import Accuracy, Stalled
from ._krylov.eigen_choice import choose_eigensolver
from ._methods.driver import run_method
from ._monitor import Monitor, Stopped
from ._operators.operator import BudgetExhausted
from ._operators.source import as_source
from ._options import Options
from ._problem.feasible import Feasible, nearest_feasible
from ._problem.inputs import Arguments, Form, Inputs, check_inputs, check_options
from ._problem.memory import LEAST_ROWS, Allowance, allowance
from ._problem.rows import Cuts, Rows
from ._problem.workspace import Sources, Workspace
from ._proof.iterate import Iterate, Lifter
from ._proof.prover import Evidence, Prover
from ._report import build_result, cut_multiplier, objective, users_point
from ._result import InfeasibleError, Result, Status
from ._search.refiner import METRIC_SHARE, Refiner
from ._search.search import Search
from ._search.seeds import pose, scaled_guess, seed
from ._vectors.layout import Layout, LongVector

# What is known about A is in the unit of an earlier solve. It is dropped if this solve's own unit
# differs by more than this factor, whose squares would come too near to underflow.
_RESCALE = 2.0**60


@dataclasses.dataclass
class _Knowledge:
    """Everything that is known about the operator, and outlives a solve."""

    space: Workspace
    accuracy: Accuracy
    evidence: Evidence
    guess: tuple[float, float] | None = None  # a fingerprint of the last x0


_Constrained = tuple[Rows, Cuts, Feasible, Allowance]
Admits = Callable[[LongVector], bool]


class Engine:
    """Solves with one operator. `options` may be replaced between solves, if its operators stay."""

    def __init__(self, A: Any, form: Form, options: Options) -> None:
        self.options, self._form = options, form
        metric, preconditioner = (
            None if (value := getattr(options, name)) is None else as_source(value, name)
            for name in ("metric", "preconditioner")
        )
        self._sources = Sources(as_source(A, form.matrix), metric, preconditioner)
        self._eigensolver = choose_eigensolver(options.eigensolver)
        self._known: _Knowledge | None = None
        self._turn = threading.RLock()

    @property
    def operator_norm(self) -> float:
        """A lower bound on ‖A‖, from the products so far."""
        if self._known is None:
            return 0.0
        return self._known.space.operator.norm * self._known.space.operator.unit

    def solve(
        self, a: Any, b: Any, c: Any, delta: Any, radius: Any, x0: Any, constraints: Any = None
    ) -> Result:
        given = Arguments(a, b, c, delta, radius, x0, constraints)
        return self.solve_checked(check_inputs(self._sources.A, self._form, given))

    def forget(self) -> None:
        """Free the basis. The count of probes stays, because they share one chance of error."""
        if self._known is not None:
            space, probes = self._known.space, self._known.evidence.probes
            space.forget()
            self._known = _Knowledge(space, Accuracy(space), Evidence(probes=probes))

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
                constrained = self._constrain(known, inputs)
            except InfeasibleError:
                self._known = known
                raise
            result = self._solve(known, inputs, constrained, monitor, admits)
            self._known = known
        return result

    def _check_layout(self, layout: Layout) -> None:
        if (
            self._known is not None
            and (old := self._known.space.layout).signature != layout.signature
        ):
            raise ValueError(
                f"a has length {layout.n}, but this Solver has been used with {old.n}"
                + ", scattered in another way" * (old.n == layout.n)
            )

    def _recall(self, known: _Knowledge | None, inputs: Inputs, monitor: Monitor) -> _Knowledge:
        """What earlier solves have found, or a fresh start. Takes `inputs.a` to its variables."""
        layout = inputs.layout
        if known is None:
            space = Workspace(
                self._sources, self.options.seed, layout, monitor.count_metric_product
            )
            known = _Knowledge(space, Accuracy(space), Evidence())
        space, a = known.space, inputs.a
        if space.scaling is not None:
            a *= space.scaling
        if space.metric is not None:
            space.metric.operator.begin(on_product=monitor.count_metric_product)
            if self.options.certify or space.scaling is not None:
                space.metric.prove(space.rng)
        operator, context = space.operator, layout.norm(a) / space.radius(inputs.radius)
        unit = max(operator.norm * operator.unit, context)
        if operator.unit and unit and not 1 / _RESCALE < unit / operator.unit < _RESCALE:
            space.forget()
            known = _Knowledge(space, Accuracy(space), Evidence(probes=known.evidence.probes))
        space.operator.begin(self.options.max_matvecs, context, monitor.count_product)
        return known

    def _constrain(self, known: _Knowledge, inputs: Inputs) -> _Constrained:
        """Everything about the constraints and the memory that needs no product with A."""
        space, blocks, basis = known.space, inputs.blocks, known.space.basis
        equalities, inequalities = (
            Rows(blocks, [getattr(block, kind) for block in blocks], space.layout, space.scaling)
            for kind in ("equal", "unequal")
        )
        budget = (self.options.max_memory, space, self._eigensolver, equalities, inequalities)
        limit = allowance(*budget).limit  # refuses before a factorisation
        free = space.null is None
        space.restrict(equalities, limit)
        if space.basis is not basis:  # a floor on the whole space holds on any null space
            evidence, known.accuracy, known.guess = known.evidence, Accuracy(space), None
            known.evidence = dataclasses.replace(evidence, pending=None)
            if not free:
                known.evidence = Evidence(probes=evidence.probes)
        del basis
        allowed = allowance(*budget, 0 if space.null is None else space.null.size)
        known.accuracy.begin(self.options.tol)
        radius = space.radius(inputs.radius)
        cuts = Cuts(inequalities, radius, space.reach)
        feasible = nearest_feasible(
            space,
            blocks,
            equalities,
            cuts,
            radius=radius,
            share=METRIC_SHARE * known.accuracy.tol,
            capacity=max(allowed.rows - space.basis.size, LEAST_ROWS),
        )
        return equalities, cuts, feasible, allowed

    def _solve(
        self,
        known: _Knowledge,
        inputs: Inputs,
        constrained: _Constrained,
        monitor: Monitor,
        admits: Admits | None,
    ) -> Result:
        options, space, allowed = self.options, known.space, constrained[3]
        guess = scaled_guess(space, inputs)
        if guess is not None:  # a repeated x0 must not disturb an unfinished proof
            last, known.guess = (
                known.guess,
                (space.layout.norm(guess), space.layout.dot(guess, inputs.a)),
            )
            guess = None if known.guess == last else guess
        problem = pose(space, self._form, inputs, constrained[:3], guess, known.accuracy.tol)
        bound = options.eig_lower_bound
        given = -math.inf if bound is None else bound / problem.units.mu
        lifter = Lifter(space, problem, known.accuracy, options.certify)
        search = Search(
            lifter, Prover(lifter, known.evidence, given, monitor.pulse), options.certify
        )
        refiner = Refiner(search, allowed)

        has_cut = len(inputs.blocks[0].upper) > 0

        def report(best: Iterate) -> None:
            if admits is not None and not admits(users_point(search)):
                raise Stopped
            mu, lam = best.point.mu * problem.units.mu, cut_multiplier(problem, best, has_cut)
            monitor.record(objective(problem, best), best.relative_residual, mu, lam)
            search.check_bound(bound)

        status, reason = Status.optimal if options.certify else Status.uncertified, ""
        try:
            seed(refiner, guess)
            del guess
            run_method(options.method, search, refiner, report)
        except Stopped:
            status = Status.stopped
        except (BudgetExhausted, Stalled) as end:
            status, reason = (
                Status.stalled if isinstance(end, Stalled) else Status.max_matvecs,
                str(end),
            )
            search.update()
        name = "davidson" if allowed.eigensolver is None else allowed.eigensolver.name
        return build_result(search, inputs, (status, reason), name, monitor.history)
