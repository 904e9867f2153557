"""Prove the metric definite, and let the callback stop that proof or a long solve with M.

The callback always hears of a feasible point, and a solve can end only at one. So if the origin
breaks a row, it first hears once the solves that find such a point are done.
"""

import contextlib
from collections.abc import Callable

from .._endings import Stopped
from .._input.problem import Problem
from .._method import Goal, Progress
from .._run import Run
from .._state import SolverState


class MetricWatch:
    """Repeats one solve's last record during a long run of M's products, or makes its first."""

    def __init__(self, problem: Problem, state: SolverState, run: Run, goal: Goal) -> None:
        self._problem, self._state, self._run, self._goal = problem, state, run, goal
        self._metric = state.space.metric
        self._first_record: Callable[[], None] | None = None
        self._has_record = False

    def before_start(self) -> None:
        """Prove the metric, unless that can wait until x0 has given a better point than zero."""
        problem = self._problem
        if self._metric is None:
            return
        self._metric.on_step = self._on_step
        if all((block.lower <= 0).all() and (block.upper >= 0).all() for block in problem.blocks):
            if problem.x0 is not None or self._state.last_answer is not None:
                return
            self._first_record = self._record_origin
        with contextlib.suppress(Stopped):  # the first iteration raises it again
            self._prove()

    def after_start(self, record: Callable[[], None]) -> None:
        """Finish the proof, now that the basis has a point of which `record` can tell."""
        self._first_record = record
        self._prove()
        self._first_record = None

    def observe(self, progress: Progress) -> None:
        self._has_record = True
        self._goal.observe(progress)

    def close(self) -> None:
        if self._metric is not None:
            self._metric.on_step = None

    def _prove(self) -> None:
        """A matrix or an inverse makes the proof cheap, and the solves then rely on it."""
        space, metric = self._state.space, self._metric
        if metric and (self._goal.certify or space.scaling is not None or metric.inverse):
            metric.prove(space.rng, self._state.risks.take_for_metric)

    def _record_origin(self) -> None:
        layout = self._problem.layout
        self.observe(Progress(0.0, float(layout.norm(self._problem.a) > 0), 0.0, 0.0, layout.zeros))

    def _on_step(self) -> None:
        self._run.note_metric_step()
        if not self._run.in_long_metric_run:
            return
        if self._has_record:
            self._run.repeat_record()
        elif (record := self._first_record) is not None:
            self._first_record = None  # making the record may take a solve with M
            record()
