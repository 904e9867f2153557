"""What the two searches share: the lowest point so far, and the ways in which a run can end."""

import enum
import math

from .._linalg.layout import LongVector
from .._method import Progress
from .problem import BoundedPoint, BoundedProblem
from .products import Products
from .tolerances import Tolerances

# The callback hears of the best point at least once in this many products.
_QUIET_PRODUCTS = 10


class End(enum.Enum):
    """Why one run of a search has ended."""

    converged = enum.auto()  # as far as asked
    limited = enum.auto()  # by rounding or noise
    slow = enum.auto()
    dependent_rows = enum.auto()
    abandoned = enum.auto()  # for not leading below the best point


class Best:
    """The lowest feasible point of all the runs. The history and the callback hear only of that."""

    def __init__(self, problem: BoundedProblem, products: Products, point: BoundedPoint) -> None:
        self._problem, self._products = problem, products
        self._tolerances, self._recorded_at = Tolerances(problem, products), 0
        self.point = point
        self.lowest_curvature = math.inf  # that any run has seen among the feasible directions

    def offer(self, point: BoundedPoint) -> None:
        """Keep a point unless it is higher. A run's values fall but for rounding, so a tie wins."""
        if point.value <= self.point.value + self._tolerances.value_tol(self.point, point):
            self.point = point

    def note_curvature(self, curvature: float) -> None:
        self.lowest_curvature = min(self.lowest_curvature, curvature)

    def record(self) -> None:
        """Add an iteration to the history. The callback may raise `Stopped`."""
        best, problem = self.point, self._problem
        has_cut = len(problem.given.blocks[0].upper) and best.lam.any()
        cut = float(problem.row_multipliers(best.lam)[0]) if has_cut else 0.0
        value, residual = problem.value_to_users(best.value), self._tolerances.relative(best)
        self._recorded_at = self._products.count
        self._products.goal.observe(Progress(value, residual, best.mu, cut, self._users_x))

    def record_if_due(self) -> None:
        """Let the callback be heard within a step that takes many products."""
        if self._products.count >= self._recorded_at + _QUIET_PRODUCTS:
            self.record()

    def _users_x(self) -> LongVector:
        return self._problem.to_users(self.point.x)
