"""What every method takes and returns.

A method minimises f(x) = x'Ax - 2a'x, and has the signature of `Method`. One method may call
another with the same state and run, on another problem or for another goal. Values and multipliers
here are those of f, and vectors are flat, real and in the user's units. Only `_report.py` makes
text of them.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ._constraints.verify import Conflict
from ._endings import Handover, Reason
from ._linalg.layout import LongVector
from ._linalg.short import Vector
from ._proof.objective import Objective
from ._proof.rule import Assessment
from ._result import KKT, Case
from ._terms import term

if TYPE_CHECKING:
    from ._input.problem import Problem
    from ._run import Run
    from ._state import SolverState


class Progress(NamedTuple):
    """A method's best point at the start of an iteration."""

    value: float
    residual: float  # relative, so that it compares with `tol`
    mu: float
    lam: float  # the multiplier of the cut b'x ≤ c
    point: Callable[[], LongVector]  # makes x, in a new vector


class Goal(NamedTuple):
    """What a method is asked for."""

    tol: float | None  # None stands for the default of the operators' precision
    certify: bool
    eig_lower_bound: float | None  # the user's, for the user's own A
    observe: Callable[[Progress], None]  # hears of each iteration, and may raise `Stopped`
    objective: Objective = Objective()  # what `tol` is relative to

    @property
    def floor(self) -> float:
        """A lower bound on the eigenvalues of the method's A that needs no proof."""
        given = -math.inf if self.eig_lower_bound is None else self.eig_lower_bound
        if self.objective.is_misfit:  # A = G'G is semidefinite
            given = max(given, 0.0)
        return given - self.objective.shift

    def false_floor(self, curvature: float) -> ValueError:
        """The error for a floor that is above this curvature of the method's A."""
        found = f"the smallest eigenvalue is at most {curvature + self.objective.shift:.6g}"
        if self.objective.is_misfit and not (self.eig_lower_bound or 0.0) > 0:
            return ValueError(f"G has a wrong adjoint: G'G is not semidefinite, since {found}")
        return ValueError(f"{term('eig_lower_bound')} = {self.eig_lower_bound} is false: {found}")


class Outcome(NamedTuple):
    """A method's best point, with all that is known about it."""

    reason: Reason
    x: LongVector
    value: float
    mu: float
    row_multipliers: Vector  # for the rows of all the problem's blocks, in order
    bound_multipliers: LongVector | None
    kkt: KKT
    residual: float  # relative, so that it compares with `tol`
    stationary: bool  # whether x counts as a KKT point
    assessment: Assessment  # the certificates of this very x
    case: Case
    duality_gap: float | None  # the value less the Lagrangian dual's, if that is known
    conflict: Conflict
    handovers: tuple[Handover, ...] = ()
    radius: float | None = None  # of the ball in which it is judged, if the method chose that
    likely_loss: float = 0.0  # an estimate of what rounding has cost at x, which no proof uses


Method = Callable[["Problem", "SolverState", "Run", Goal], Outcome]
