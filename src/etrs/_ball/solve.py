"""The method for a ball and linear constraints: set up the parts, run them, and read the answer."""

import contextlib
import functools
from collections.abc import Callable

from .._constraints.feasible import nearest_feasible
from .._constraints.rows import Cuts, Rows
from .._constraints.scaled import Constraints
from .._constraints.workspace import METRIC_SHARE
from .._endings import BudgetExhausted, Handover, Interrupted, Reason
from .._input.problem import Problem
from .._method import Goal, Outcome
from .._proof.likely_loss import root_likely_loss
from .._proof.prover import Prover
from .._proof.residual import Iterate
from .._proof.rule import Certificate
from .._result import InfeasibleError
from .._run import Run
from .._state import SolverState
from .expansion import Expansion
from .memory import LEAST_ROWS, Allowance, allowance
from .metric_watch import MetricWatch
from .phases import run_phases
from .readout import Readout
from .restarts import Restarts
from .search import Search
from .start import feasible_start, first_directions, scale_problem, scaled_guess
from .subspace import Parts

# Users pass the largest float to mean no ball at all, but that radius times ‖A‖ would overflow.
_LARGEST_RADIUS = 2.0**840


def solve_in_ball(problem: Problem, state: SolverState, run: Run, goal: Goal) -> Outcome:
    """The minimum in the ball under the problem's rows. It overwrites the problem's a and x0."""
    if problem.radius > _LARGEST_RADIUS:
        with contextlib.suppress(InfeasibleError):
            smaller = problem.copy()._replace(radius=_LARGEST_RADIUS)
            outcome = BallSolve(smaller, state, run, goal).finish()
            # A ball that plays no part in a proof can be widened.
            is_inside = not outcome.mu and outcome.case != "gap"
            if is_inside or run.products.remaining < 1:
                assessment = outcome.assessment.widened(problem.radius / _LARGEST_RADIUS)
                reason = outcome.reason if is_inside else Reason.out_of_products
                return outcome._replace(reason=reason, assessment=assessment)
    return BallSolve(problem, state, run, goal).finish()


class BallSolve:
    """The parts that work on one problem. Setting them up takes the first product."""

    def __init__(self, problem: Problem, state: SolverState, run: Run, goal: Goal) -> None:
        """Raises InfeasibleError and TooLittleMemory, both before any product with A."""
        self._state, self._run, self._goal = state, run, goal
        space, a = state.space, problem.a
        if run.products.remaining < 1:
            raise BudgetExhausted
        if space.scaling is not None:
            a *= space.scaling
        self._watch = watch = MetricWatch(problem, state, run, goal)
        self._watch.before_start()
        state.begin(run, context=space.layout.norm(a) / space.radius(problem.radius))
        constraints, self._allowed = _constrain(problem, state, run, goal)

        errors, self._guess = state.errors, scaled_guess(space, problem)
        if self._guess is not None and not state.is_new_guess(self._guess, a):
            self._guess = None
        self._scaled = scaled = scale_problem(
            space, problem, constraints, goal.objective, self._guess, errors.tol
        )
        floor = goal.floor / scaled.units.mu
        self._prover = prover = Prover(space, errors, state.evidence, floor, run.note_proof_step)
        self._restarts = Restarts(space, self._allowed)
        self._handovers: list[Handover] = []
        search = Search(space, scaled, errors, prover, goal.certify)
        eigensolver = self._allowed.eigensolver
        expansion = Expansion(space, scaled.cuts, errors, search, self._restarts, eigensolver)
        run.eigensolver_used = "davidson" if eigensolver is None else eigensolver.name
        self._readout = readout = Readout(space, scaled, problem, search, prover)

        def report(best: Iterate) -> None:
            watch.observe(readout.progress())
            if not prover.test_given_floor(best, search.lowest):
                raise goal.false_floor(search.lowest * scaled.units.mu)

        proving = prover if goal.certify else None
        self.parts = Parts(
            space.operator, errors, search, expansion, proving, report, self._handovers.append
        )

    def start(self) -> None:
        """Give the basis a feasible point, and then the guess or the gradient."""
        space, search, restarts = self._state.space, self.parts.search, self._restarts
        if self._scaled.stand_in:  # the only product went into the value of one feasible point
            raise BudgetExhausted
        search.position = feasible_start(space, self._scaled, restarts, self._state.last_answer)
        y = first_directions(space, self._scaled, restarts, self._guess, self._state.errors.tol)
        if y is not None:
            search.suggest(y)

    def finish(self) -> Outcome:
        """Iterate until the goal is met, or until something interrupts that."""
        search, objective = self.parts.search, self._scaled.objective
        reason, certificate = self._attempt(self._begin)
        root = self._root_likely_loss(reason)
        rule = search.best.rule
        harmless = max(rule.root_tolerated, rule.tol * objective.root_constant)
        if objective.is_misfit and root > harmless:
            # A fresh G'(Gx) is far more accurate than a sum of stored products.
            replace = functools.partial(self.parts.expansion.replace_product, search.best)
            reason, certificate = self._attempt(replace)
            root = self._root_likely_loss(reason)
        self._state.last_answer = search.position
        outcome = self._readout.outcome(reason, certificate, tuple(self._handovers))
        self._watch.close()
        return outcome._replace(likely_loss=self._scaled.units.value(root, root))

    def _begin(self) -> None:
        self.start()
        self._watch.after_start(lambda: self.parts.report(self.parts.search.update()))

    def _attempt(self, first_step: Callable[[], None]) -> tuple[Reason, Certificate | None]:
        """Take this step, and iterate from there. The search's best point is then up to date."""
        search, fits = self.parts.search, self._allowed.whole_space
        try:
            first_step()
            return Reason.converged, run_phases(
                self._run.method, self.parts, self._state.space, fits
            )
        except Interrupted as interruption:
            reason = interruption.reason
        if reason is not Reason.stopped or search.outdated:
            search.update()
        return reason, None

    def _root_likely_loss(self, reason: Reason) -> float:
        """It is left at zero unless the point's value may be promised to the user."""
        search, is_misfit = self.parts.search, self._goal.objective.is_misfit
        if reason in (Reason.converged, Reason.rounding) and (self._goal.certify or is_misfit):
            return root_likely_loss(self._state.space, search.model, search.best, is_misfit)
        return 0.0


def _constrain(
    problem: Problem, state: SolverState, run: Run, goal: Goal
) -> tuple[Constraints, Allowance]:
    """Everything about the constraints and the memory that needs no product with A."""
    space, blocks = state.space, problem.blocks
    equalities, inequalities = (
        Rows(blocks, [getattr(block, kind) for block in blocks], space.layout, space.scaling)
        for kind in ("equal", "unequal")
    )
    budget = (run.max_memory, space, run.eigensolver, equalities, inequalities)
    state.restrict(equalities, allowance(*budget).limit)  # refuses before a factorisation
    allowed = allowance(*budget, 0 if space.null is None else space.null.size)
    state.errors.begin(goal.tol)
    radius = space.radius(problem.radius)
    cuts = Cuts(inequalities, radius, space.largest_row_value)
    feasible = nearest_feasible(
        space,
        blocks,
        equalities,
        cuts,
        radius=radius,
        share=METRIC_SHARE * state.errors.tol,
        capacity=max(allowed.rows - space.basis.size, LEAST_ROWS),
    )
    return Constraints(equalities, cuts, feasible), allowed
