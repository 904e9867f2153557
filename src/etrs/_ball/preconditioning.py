"""Turn a gradient into a direction: by the user's preconditioner while that helps, or by M⁻¹."""

import math

from .._constraints.workspace import Workspace
from .._linalg.layout import LongVector
from .._linalg.switch import Switch
from .._proof.residual import Iterate


class Preconditioning:
    """Chooses between the user's preconditioner and none, by how fast the residual falls."""

    def __init__(self, space: Workspace) -> None:
        self._space = space
        self._switch = None if space.preconditioner is None else Switch(True)
        self._on_best = True  # whether the last step improved the best point, not the dual's

    @property
    def in_use(self) -> bool:
        """Whether the user's preconditioner is in use."""
        return self._switch is not None and self._switch.on

    @property
    def longest_run(self) -> float:
        """The products after which the choice should be judged again.

        The preconditioner gets two turns, since shorter runs make a good one look poor.
        """
        if self._switch is None:
            return math.inf
        return 2 * self._switch.turn if self.in_use else self._switch.turn

    def direction(self, r: LongVector, accuracy: float) -> LongVector:
        """The direction in which to move against a gradient r. It may be r itself."""
        return self._space.precondition(r) if self.in_use else self._space.steepest(r, accuracy)

    def interrupt(self) -> None:
        """The next residual will not compare with the last."""
        if self._switch is not None:
            self._switch.restart()

    def observe(self, iterate: Iterate, is_best: bool, highest: float) -> None:
        """Judge the steps that led to this point. `highest` is the largest Ritz value."""
        space, point = self._space, iterate.point
        if self._switch is None:
            return
        if is_best != self._on_best:
            self._on_best = is_best
            self.interrupt()
        value = point.value_per_length * point.length if is_best else math.nan
        ends = max(iterate.curvature, 0.0), max(max(highest, space.operator.norm) + point.mu, 0.0)
        self._switch.observe(space.operator.count, iterate.residual, value, ends)
        space.preconditioner_helps = self._switch.favoured
