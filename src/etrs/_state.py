"""What is known about one operator. It outlives a call, for the use of a `Solver`'s next."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ._constraints.rows import Rows
from ._constraints.workspace import Workspace
from ._input.problem import Problem
from ._linalg.basis import Tracked
from ._linalg.layout import LongVector
from ._proof.curvature import Risks
from ._proof.errors import ErrorModel
from ._proof.floors import Evidence
from ._run import Run

if TYPE_CHECKING:
    from ._box.interior.model import Model
    from ._box.solve import LastAnswer
    from ._input.sphere import FreeDirection

# The operator keeps the unit of an earlier solve, unless this solve's own unit differs by more than
# this factor, whose squares would come too near to underflow.
_RESCALE = 2.0**60


class SolverState:
    """The operators with their basis, their error model, and what has been proven about A.

    A floor is a proven lower bound on A's eigenvalues. `evidence` holds the one on the null space
    of the current equalities, and `floor` is the one on the whole space.
    """

    evidence: Evidence
    errors: ErrorModel
    last_answer: Tracked | None  # in the ball
    _guess: tuple[float, float] | None  # a fingerprint of the last x0

    def __init__(self, problem: Problem, run: Run, rng: np.random.Generator, risks: Risks) -> None:
        self.variables, self.risks = problem.variables, risks
        self.space = Workspace(
            problem.sources, problem.layout, rng, run.metric_products, problem.scaling
        )
        self.last_bounded: LastAnswer | None = None
        self.model_of_A: Model | None = None  # the interior-point method's
        self.free_direction: FreeDirection | None = None  # of the last solve on the sphere
        self._floor = -math.inf
        self._start_anew()

    @property
    def floor(self) -> float:
        """In the user's units. Rounding may have raised it by the hidden curvature."""
        on_whole_space = self.space.null is None and self.evidence.floor > -math.inf
        own = self.evidence.floor * self.space.curvature_unit if on_whole_space else -math.inf
        return max(self._floor, own)

    def raise_floor(self, floor: float) -> None:
        self._floor = max(self._floor, floor)

    def begin(self, run: Run, context: float) -> None:
        """Charge the next products to this run. They will be added to terms of size `context`."""
        operator = self.space.operator
        unit = max(operator.norm * operator.unit, context)
        if operator.unit and unit and not 1 / _RESCALE < unit / operator.unit < _RESCALE:
            self._forget(operator.shift)
        operator.begin(run.products, context)

    def shift_to(self, sigma: float) -> None:
        """Work with A - sigma·M from now on."""
        if sigma != self.space.operator.shift:
            self._forget(sigma)

    def drop_basis(self) -> None:
        """Free the memory of the basis, and of any model of A."""
        self._floor, self.model_of_A = self.floor, None
        self.space.new_basis()
        self._start_anew()

    def restrict(self, equalities: Rows, limit: int) -> None:
        """Work in the null space of these rows, whose factors may take this many bytes."""
        if not self.space.is_restricted_to(equalities):
            self._floor = self.floor
            self.space.unrestrict()
            self._start_anew()  # frees the old basis before the factorisation
            self.space.restrict(equalities, limit)
            self._start_anew()
        if self._floor > -math.inf and self.space.operator.unit:
            self.evidence.raise_floor(self._floor / self.space.curvature_unit)

    def is_new_guess(self, guess: LongVector, a: LongVector) -> bool:
        """Whether x0 differs from the last one, which must not disturb an unfinished proof."""
        layout = self.space.layout
        last, self._guess = self._guess, (layout.norm(guess), layout.dot(guess, a))
        return self._guess != last

    def _forget(self, shift: float) -> None:
        """Drop all that is known about A but the risks, which add up whatever the operator."""
        self.model_of_A = None
        self.space.forget(shift)
        self._floor = -math.inf
        self._start_anew()

    def _start_anew(self) -> None:
        self.evidence, self.errors = Evidence(self.risks), ErrorModel(self.space)
        self.last_answer = self._guess = None
