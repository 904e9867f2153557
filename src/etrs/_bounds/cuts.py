"""Stand in for all the bounds by a few cuts, which makes a problem that the engine can prove.

Any vector p gives a cut that the whole box obeys: p'y ≤ Σ pᵢ·(upperᵢ if pᵢ > 0 else lowerᵢ).
"""

import math

import numpy as np

from .._problem.constraints import Block
from .._problem.inputs import Inputs
from .._vectors.layout import LongVector
from .problem import BoundedProblem, Point

# The engine's search over faces is usually quick with up to this many cuts.
MOST_CUTS = 10
# Bounds join one by one if a few of them hold all but this share of the distance to the box.
_REST = 0.1


class Cuts:
    """The first cut comes from the best point. The others remove earlier minimisers."""

    def __init__(self, problem: BoundedProblem, capacity: int) -> None:
        self._problem, self._layout, self._capacity = problem, problem.layout, capacity
        self._stacks = {"normals": self._layout.stack(1)}
        self._limits = [math.inf]

    def __len__(self) -> int:
        return len(self._limits)

    def support(self, point: Point) -> None:
        """Make the first cut w'(y - x) ≤ 0, with which x is a KKT point of the relaxation."""
        self._set(0, self._problem.bound_multipliers(point))

    def separate(self, v: LongVector) -> bool:
        """Cut off v, a point outside the box. False if there is no room, or v is inside."""
        layout, xp = self._layout, self._layout.xp
        excess = v - self._problem.box.clip(v)
        whole, room = layout.norm(excess), self._capacity - len(self)
        if not whole or room < 1:
            return False
        # One bound is a deeper cut than its share in a sum, so try to make do with the largest.
        rest, sizes = excess, list[float]()
        while len(sizes) < room and layout.norm(rest) > _REST * whole:
            sizes.append(layout.largest(rest))
            rest = xp.where(xp.abs(rest) < sizes[-1], rest, xp.zeros_like(rest))
        if layout.norm(rest) > _REST * whole:
            self._append(excess)
            return True
        for size in sizes:
            self._append(xp.where(xp.abs(excess) == size, excess, xp.zeros_like(excess)))
        return True

    def relaxation(self, start: Point) -> Inputs:
        """The user's problem with these cuts in place of the bounds."""
        inputs, limits = self._problem.inputs, np.array(self._limits)
        cuts = Block("bounds", self._stacks["normals"], np.full(len(self), -math.inf), limits)
        x0 = self._problem.to_users(start.x)
        return inputs._replace(a=self._layout.copy(inputs.a), x0=x0, blocks=[*inputs.blocks, cuts])

    def _append(self, normal: LongVector) -> None:
        self._layout.grow(self._stacks, "normals", len(self) + 1)
        self._limits.append(math.inf)
        self._set(len(self) - 1, normal)

    def _set(self, j: int, normal: LongVector) -> None:
        """Store the cut in the user's variables."""
        layout, xp, problem = self._layout, self._layout.xp, self._problem
        length, zero = layout.norm(normal), xp.zeros_like(normal)
        normal = normal / (length or 1.0)
        normal = normal if problem.scaling is None else normal / problem.scaling
        corner = xp.where(normal > 0, problem.users_box.upper, zero)
        corner = xp.where(normal < 0, problem.users_box.lower, corner)
        self._stacks["normals"][j, :] = normal
        self._limits[j] = layout.dot(normal, corner) if length else math.inf
