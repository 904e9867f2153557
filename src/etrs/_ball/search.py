"""The best point in the span of the basis, found by solving the model."""

import numpy as np

from .._constraints.scaled import ScaledProblem
from .._constraints.workspace import Workspace
from .._linalg.short import Spectrum, Vector
from .._model.model import POINT_RADIUS, CutSet, Model, Point
from .._model.solution import BRIEF_SEARCH, solve_locally, solve_one_row
from .._proof.dual import GapDual, gap_dual
from .._proof.errors import ErrorModel
from .._proof.prover import Prover
from .._proof.residual import Evaluator, Iterate


class Search:
    """Finds the best point in the span of the basis.

    `model`, `lowest`, `highest` and `best` describe the basis as it was at the last `update`.
    """

    model: Model
    lowest: float  # the extreme Ritz values
    highest: float
    best: Iterate

    def __init__(
        self,
        space: Workspace,
        problem: ScaledProblem,
        errors: ErrorModel,
        prover: Prover,
        certify: bool,
    ) -> None:
        self._space, self._basis, self.problem = space, space.basis, problem
        self._errors, self._prover, self._certify = errors, prover, certify
        self.evaluator = Evaluator(space, problem, errors)
        # The best point, which follows the basis through a restart. It must start out feasible.
        self.position = space.basis.track(np.zeros(0))
        self._active: CutSet = ()
        # The origin keeps a warm start from ending higher than a cold one would begin.
        self._hints = [space.basis.track(np.zeros(0))]
        self._branched_at, self._version = 0, -1

    @property
    def has_gap(self) -> bool:
        """Whether there is a duality gap that even the worst-case rounding cannot explain."""
        return self.best.in_gap and self.best.curvature < -self._errors.product_error

    @property
    def outdated(self) -> bool:
        """Whether the basis has changed since the last `update`."""
        return self._version != self._basis.version

    def suggest(self, y: Vector) -> None:
        """Have the next `update` descend from this point too. It need not be feasible."""
        self._hints.append(self._basis.track(y))

    def update(self, *, branch: bool = False) -> Iterate:
        """Project the problem on the basis and solve it there.

        With several rows that is a descent. A brief search over faces joins it on request, and
        whenever the products have doubled, so that few solves converge to a point that is not
        global.
        """
        basis, problem, errors = self._basis, self.problem, self._errors
        self._prover.abandon_outdated_probe()
        g, B, count = basis.watched[0], basis.watched[1:], self._space.operator.count
        self.model = model = Model(
            basis.H,
            g,
            B,
            problem.cuts.c,
            radius=max(problem.feasible.radius, POINT_RADIUS),
            curvature_tol=errors.curvature_tol,
            single_point=problem.feasible.single and problem.feasible.start is not None,
            offset_length=problem.feasible.distance,
            refine=errors.replaced is not None,
        )
        y, hints, budget = self.position.y, [hint.y for hint in self._hints], None
        if branch or count >= 2 * self._branched_at:
            budget, self._branched_at = BRIEF_SEARCH if self._certify else 0, count

        def solve() -> tuple[Point, float, float]:
            if problem.cuts.parallel:
                point = solve_one_row(model, y, self._active)
            else:
                point = solve_locally(model, y, self._active, hints, budget)
            return point, model.lowest, float(model.free.theta[-1]) if len(y) else 0.0

        point, self.lowest, self.highest = self._space.layout.agreed(solve)
        self.position, self._active = basis.track(point.y), point.active
        self._hints, self._version = [], basis.version
        errors.note_ritz_value(max(-self.lowest, self.highest, 0.0))
        self.best = self.evaluate(point)
        return self.best

    def move_to_lower_point(self) -> bool:
        """In a gap with several rows, try a brief search over faces. Says whether x has moved."""
        if not self.best.in_gap or self.problem.cuts.parallel:
            return False
        before = self.best.point.value_per_length * self.best.point.length
        after = self.update(branch=True)
        return not after.converged or after.point.value_per_length * after.point.length < before

    def evaluate(self, point: Point) -> Iterate:
        return self.evaluator.evaluate(point, self._prover.forecast(self.lowest, self._certify))

    def dual(self) -> GapDual | None:
        """The dual's solution, if the best point is in a gap and there is one cut."""
        if not self.best.in_gap or len(self.problem.cuts) != 1:
            return None
        return gap_dual(self._space, self._errors, self.evaluator, self.model, self.best.point.mu)

    def spectra(self) -> tuple[Spectrum, Spectrum] | None:
        """The Ritz pairs of the basis and of the best point's face, if they are up to date."""
        if self.outdated:
            return None
        model = self.model
        return self._space.layout.agreed(
            lambda: (model.spectrum, model.face(self._active).spectrum)
        )
