"""Stand in for all the bounds by a few cuts, which makes a problem in the ball that can be proven.

Any vector p gives a cut that the whole box obeys: p'y ≤ Σ pᵢ·(upperᵢ if pᵢ > 0 else lowerᵢ).
"""

import math

import numpy as np

from .._constraints.blocks import Block
from .._input.problem import Problem
from .._linalg.layout import LongVector
from .box import as_block
from .problem import BoundedPoint, BoundedProblem

# The ball's search over faces is usually quick with up to this many cuts.
MOST_CUTS = 8
# Bounds join one by one if a few of them hold all but this share of the distance to the box.
_REST = 0.1
# A ball around the box is this much wider than its corner, so that no cut only touches the ball.
_BEYOND_THE_CORNER = 1.001


class CutPool:
    """The cuts that stand in for the bounds in a relaxation.

    The first comes from the best point. The others remove earlier minimisers.
    """

    def __init__(self, problem: BoundedProblem, capacity: int, pin: bool) -> None:
        """With `pin`, fixed variables become equalities. Otherwise they share the cuts."""
        self._problem, self._layout, self._capacity = problem, problem.layout, capacity
        self._stacks = {"normals": self._layout.stack(1)}
        self._limits = [(-math.inf, math.inf)]
        box, self._pinned = problem.users_box, list[Block]()
        if pin and problem.has_fixed:
            self._pinned = [as_block(box.only(box.lower == box.upper, box.lower == box.upper))]

    def __len__(self) -> int:
        return len(self._limits)

    def support(self, point: BoundedPoint) -> None:
        """Make the first cut w'(y - x) ≤ 0, with which x is a KKT point of the relaxation."""
        self._set(0, self._unpinned(self._problem.bound_multipliers(point)), two_sided=False)

    def separate(self, v: LongVector) -> bool:
        """Cut off v, a point outside the box. False if there is no room, or v is inside."""
        layout, xp = self._layout, self._layout.xp
        excess = self._unpinned(v - self._problem.box.clip(v))
        whole, room = layout.norm(excess), self._capacity - len(self)
        if not whole or room < 1:
            return False
        # One bound is a deeper cut than its share in a sum, so try to make do with the largest.
        rest, sizes = excess, list[float]()
        while len(sizes) < room and layout.norm(rest) > _REST * whole:
            sizes.append(layout.largest(rest))
            rest = xp.where(xp.abs(rest) < sizes[-1], rest, xp.zeros_like(rest))
        if layout.norm(rest) > _REST * whole:
            self._append(excess, two_sided=False)
            return True
        for size in sizes:
            largest = xp.where(xp.abs(excess) == size, excess, xp.zeros_like(excess))
            self._append(largest, two_sided=True)
        return True

    def relaxation(self, start: BoundedPoint, shrink: bool) -> Problem:
        """The user's problem with these cuts in place of the bounds.

        With `shrink`, the ball is no larger than the box needs. That is for a gap: otherwise it
        gains nothing, and would make a corner's multipliers ambiguous.
        """
        problem, layout, (lower, upper) = self._problem, self._layout, np.array(self._limits).T
        given, cuts = problem.given, Block("bounds", self._stacks["normals"], lower, upper)
        corner = layout.norm(problem.widths(layout.zeros())) * problem.unit * _BEYOND_THE_CORNER
        radius = problem.reach * problem.unit
        return given._replace(
            a=layout.copy(given.a),
            box=None,
            x0=problem.to_users(start.x),
            blocks=[*given.blocks, *self._pinned, cuts],
            radius=min(radius, corner) if shrink and corner and problem.metric is None else radius,
        )

    def _unpinned(self, v: LongVector) -> LongVector:
        xp, box = self._layout.xp, self._problem.users_box
        return xp.where(box.lower < box.upper, v, xp.zeros_like(v)) if self._pinned else v

    def _append(self, normal: LongVector, two_sided: bool) -> None:
        self._layout.resize(self._stacks, "normals", len(self) + 1)
        self._limits.append((-math.inf, math.inf))
        self._set(len(self) - 1, normal, two_sided)

    def _set(self, j: int, normal: LongVector, two_sided: bool) -> None:
        """Store the cut in the user's variables."""
        scaling, length = self._problem.scaling, self._layout.norm(normal)
        normal = normal / (length or 1.0)
        normal = normal if scaling is None else normal / scaling
        self._stacks["normals"][j, :] = normal
        lower = -self._highest(-normal) if two_sided else -math.inf
        self._limits[j] = (lower, self._highest(normal) if length else math.inf)

    def _highest(self, normal: LongVector) -> float:
        """The largest value of normal'y on the box."""
        xp, box = self._layout.xp, self._problem.users_box
        corner = xp.where(normal > 0, box.upper, xp.zeros_like(normal))
        return self._layout.dot(normal, xp.where(normal < 0, box.lower, corner))
