"""What lasts for one call: its budgets, its history, its callback and its progress bar."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterator
from typing import Any

from ._endings import Stopped
from ._input.problem import Problem
from ._linalg.budget import Budget
from ._linalg.eigen_choice import choose_eigensolver
from ._linalg.layout import LongVector
from ._method import Progress
from ._options import Options
from ._result import Iteration, lending_x
from ._terms import can_pass, term

# Once a proof has taken this many products, the callback hears of each one.
_LONG_PROOF = 50
# Once it has taken this many, and this many times the search's, it is worth a warning.
_COSTLY_PROOF, _COSTLY_RATIO = 1000, 10
# The same two for the metric. Its products are counted since the last record, and beside A's.
_LONG_METRIC_RUN = 50
_COSTLY_METRIC, _COSTLY_METRIC_RATIO = 1000, 20

_LOG = logging.getLogger("etrs")
_COSTLY_METRIC_WARNING = (
    "The solve has taken %d products with the metric and only %d with %s, and goes on. To save "
    "most of them, pass %s: a factorisation of the metric, or a cycle of multigrid for it."
)
_COSTLY_PROOF_WARNING = (
    "x was found in %d products, but the proof that it is global has taken %d so far, and goes on. "
    "If A is semidefinite, %s=0 replaces the proof. To accept x without one, pass %s."
)


class Run:
    """All the methods that work on one call share this, so the user sees them as one solve."""

    def __init__(self, problem: Problem, options: Options, *, advises: bool = True) -> None:
        """`advises` says whether the user chose the options, and so can act on a warning."""
        self.method, self.seed = options.method, options.seed
        self.eigensolver = choose_eigensolver(options.eigensolver)
        self.eigensolver_used = "davidson"  # until a method runs another
        self.max_memory = options.max_memory
        self.products = Budget(options.max_matvecs, self._show)
        self.products.spent = problem.products_taken
        self.metric_products = Budget(on_product=self._show)
        self.history: list[Iteration] = []

        self._layout, self._weight = problem.layout, problem.form.weight
        self._for_user, self._callback = problem.point_for_user, options.callback
        self._has_callback = any(problem.layout.gather(options.callback is not None))
        self._warns = advises and problem.layout.rank == 0
        self._point: Callable[[], LongVector] | None = None  # of the last record
        self._proof_products = self._counted_up_to = 0
        self._proof_is_costly = self._metric_is_costly = self._stopped = False
        self._metric_at_record = self._metric_steps = 0
        self._matrix, self._has_inverse = problem.form.matrix, options.metric_inverse is not None
        self._bar: Any = None
        if options.progress and problem.layout.rank == 0:
            from tqdm import tqdm

            # By default, tqdm would not redraw while only the metric's count changes.
            self._bar = tqdm(desc="etrs", unit=" products", miniters=0)

    def close(self) -> None:
        self._point = None
        if self._bar is not None:
            self._bar.close()

    @contextlib.contextmanager
    def holding_back(self, products: int, max_memory: int | None) -> Iterator[None]:
        """Give an inner method this many products fewer, and this limit on memory."""
        outer, self.max_memory = self.max_memory, max_memory
        self.products.limit -= products
        try:
            yield
        finally:
            self.max_memory = outer
            self.products.limit += products

    @contextlib.contextmanager
    def charging(self, budget: Budget) -> Iterator[None]:
        """Count an inner method's products in this budget, since they are not with A."""
        outer, self.products = self.products, budget
        try:
            yield
        finally:
            self.products = outer

    def record(self, progress: Progress) -> None:
        """Add an iteration to the history, and tell the callback."""
        if self._stopped:  # a method may have had to go on until it had a point to return
            raise Stopped
        value, residual, mu, lam, self._point = progress
        self._counted_up_to = spent = self.products.spent
        self._metric_at_record = self.metric_products.spent
        fun, lam = self._weight * value, self._weight * lam
        self.history.append(Iteration(len(self.history) + 1, spent, fun, residual, mu, lam))
        self._show()
        self._call(self.history[-1])

    def note_proof_step(self) -> None:
        """Count the products since the last record as a proof's. A long proof can be stopped."""
        spent = self.products.spent
        self._proof_products += spent - self._counted_up_to
        self._counted_up_to, proof = spent, self._proof_products
        costly = proof >= max(_COSTLY_PROOF, _COSTLY_RATIO * (spent - proof))
        if costly and not self._proof_is_costly:
            self._proof_is_costly = True
            if self._warns:
                cures = term("eig_lower_bound"), term("certify=False")
                _LOG.warning(_COSTLY_PROOF_WARNING, spent - proof, proof, *cures)
        if proof >= _LONG_PROOF:
            self.repeat_record()

    def repeat_record(self) -> None:
        """Tell the callback of the last record again, so that it can stop a long computation."""
        if self.history:
            self._call(dataclasses.replace(self.history[-1], matvecs=self.products.spent))

    @property
    def in_long_metric_run(self) -> bool:
        """Whether the metric has taken many products since the last record."""
        return self.metric_products.spent - self._metric_at_record >= _LONG_METRIC_RUN

    def note_metric_step(self) -> None:
        """Count a step of CG on the metric. Its inverse saves those, and no other products."""
        self._metric_steps += 1
        spent, others = self.metric_products.spent, self.products.spent
        costly = self._metric_steps >= max(_COSTLY_METRIC, _COSTLY_METRIC_RATIO * others)
        if costly and self._warns and not self._metric_is_costly and can_pass("metric_inverse"):
            self._metric_is_costly = True
            cure = "a better metric_inverse" if self._has_inverse else "metric_inverse"
            _LOG.warning(_COSTLY_METRIC_WARNING, spent, others, self._matrix, cure)

    def _call(self, record: Iteration) -> None:
        if self._stopped:
            raise Stopped
        if not self._has_callback:
            return
        # Making x takes every MPI rank, and a callback may read it on only one. So there it is made
        # in any case.
        made = self._x() if self._layout.spread else None

        def call() -> None:
            try:
                with lending_x(record, self._x if made is None else lambda: made):
                    if self._callback is not None:
                        self._callback(record)
            except StopIteration:
                raise Stopped from None

        try:
            self._layout.together(call)
        except Stopped:
            self._stopped = True
            raise

    def _x(self) -> Any:
        assert self._point is not None
        return self._for_user(self._point())

    def _show(self) -> None:
        if self._bar is None:
            return
        with_metric = self.metric_products.spent
        parts = [f"{with_metric} with the metric"] if with_metric else []
        if self._proof_is_costly:
            parts.append(f"long proof: see {term('eig_lower_bound')}=0, {term('certify=False')}")
        elif self.history:
            parts.append(f"residual {self.history[-1].residual:.1e}")
        self._bar.set_postfix_str(", ".join(parts), refresh=False)
        self._bar.update(self.products.spent - self._bar.n)
