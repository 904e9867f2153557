"""What is known about one operator. It outlives a solve, so that the next can use it."""

from ._constraints.rows import Rows
from ._constraints.workspace import Workspace
from ._linalg.basis import Tracked
from ._linalg.layout import LongVector
from ._proof.curvature import Risks
from ._proof.errors import ErrorModel
from ._proof.floors import Evidence

# It is all in the unit of an earlier solve. That is kept unless this solve's own unit differs by
# more than this factor, whose squares would come too near to underflow.
_RESCALE = 2.0**60


class Knowledge:
    """The risks that have been taken stay through everything, since they add up."""

    _guess: tuple[float, float] | None  # a fingerprint of the last x0

    def __init__(self, space: Workspace) -> None:
        self.space = space
        self._start_anew(Evidence(Risks()))

    def forget(self) -> None:
        """Drop the basis, the floor under λ₁ and the operator's unit."""
        self.space.forget()
        self._start_anew(Evidence(self.evidence.risks))

    def adopt_scale(self, context: float) -> None:
        """Prepare for a problem in which ‖a‖/R has this size."""
        operator = self.space.operator
        unit = max(operator.norm * operator.unit, context)
        if operator.unit and unit and not 1 / _RESCALE < unit / operator.unit < _RESCALE:
            self.forget()

    def restrict(self, equalities: Rows, limit: int) -> None:
        """Work in these rows' null space. Only a floor on the whole space holds on another one."""
        if self.space.is_restricted_to(equalities):
            return
        evidence = Evidence(self.evidence.risks)
        if self.space.null is None:
            evidence.raise_floor(self.evidence.floor)
        self.space.unrestrict()
        self._start_anew(evidence)  # frees the old basis before the factorisation
        self.space.restrict(equalities, limit)
        self._start_anew(evidence)

    def is_new_guess(self, guess: LongVector, a: LongVector) -> bool:
        """Whether x0 differs from the last one, which must not disturb an unfinished proof."""
        layout = self.space.layout
        last, self._guess = self._guess, (layout.norm(guess), layout.dot(guess, a))
        return self._guess != last

    def _start_anew(self, evidence: Evidence) -> None:
        self.evidence, self.errors = evidence, ErrorModel(self.space)
        self.last_answer: Tracked | None = None
        self._guess = None
