"""Find a first feasible point, or prove that there is none. It takes no product with A."""

import contextlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._constraints.blocks import name_rows
from .._linalg.layout import LongVector
from .._linalg.short import EPS
from .._result import InfeasibleError
from .interior import Infeasible, InteriorPoints
from .problem import MISSING, BoundedProblem
from .projection import FeasibleSet, ProjectionFailed

# A row is named in a conflict if its multiplier is this share of the largest.
_NAMED = 1e-3


class Region(NamedTuple):
    """A short point of the box, and the means that there are to find other feasible points."""

    point: LongVector
    projection: FeasibleSet | None
    interior: InteriorPoints | None
    is_feasible: bool = True  # whether the point meets the rows and the ball

    def near(self, x: LongVector | None) -> LongVector:
        """A feasible point near x if one is found, or else the short one."""
        found = None
        if x is not None and self.projection is not None:
            with contextlib.suppress(ProjectionFailed):
                found = self.projection.project(x).z
        elif x is not None and self.interior is not None:
            found = self.interior.feasible_near(x)
        return self.point if found is None else found


def locate(problem: BoundedProblem, interior: InteriorPoints | None) -> Region:
    """Raises InfeasibleError only with a certificate, which is a bound from the dual problem."""
    if problem.suits_projection:
        with contextlib.suppress(ProjectionFailed):
            x = _shortest(problem)
            radius = max(problem.reach, problem.layout.norm(x) * (1 + 2 * EPS))
            return Region(x, FeasibleSet(problem.polyhedron, radius), interior)
    if interior is None:
        return Region(problem.box.clip(problem.layout.zeros()), None, None, is_feasible=False)
    found = interior.find_feasible()
    if isinstance(found, Infeasible):
        weights = np.abs(found.y)
        raise _conflict(problem, weights > _NAMED * weights.max(initial=0.0))
    return Region(found.x, None, interior, found.is_feasible)


def _shortest(problem: BoundedProblem) -> LongVector:
    """The origin's projection on the box and the rows, which must be in the ball."""
    layout, polyhedron = problem.layout, problem.polyhedron
    z, farthest = problem.box.clip(layout.zeros()), problem.radius * (1 + MISSING)
    involved = np.zeros(polyhedron.count, dtype=bool)
    if layout.norm(z) <= farthest and polyhedron.count:
        _, z, lam, met = polyhedron.project(layout.zeros(), np.zeros(polyhedron.count), farthest)
        involved = (lam != 0) | (polyhedron.gaps(polyhedron.values(z), lam) != 0)
        if not (met and layout.norm(z) <= farthest):
            if polyhedron.dual(z, lam) <= farthest * farthest:  # rounding may be the only cause
                raise ProjectionFailed
            if not met:
                raise _conflict(problem, involved)
        polyhedron.admit(z)
    if (length := layout.norm(z)) > farthest:
        raise InfeasibleError(
            f"no point is feasible: to meet {_names(problem, involved)}, the radius must be "
            f"{length / problem.radius!r} times as large"
        )
    return z


def _conflict(problem: BoundedProblem, rows: NDArray[np.bool_]) -> InfeasibleError:
    names = _names(problem, rows)
    return InfeasibleError(f"no point is feasible: {names} cannot be met in the ball")


def _names(problem: BoundedProblem, rows: NDArray[np.bool_]) -> str:
    """Of the bounds, and of the rows in this mask."""
    named = name_rows(problem.given.blocks, problem.origins[rows].tolist())
    return f"the bounds and {named}" if named else "the bounds"
