"""Walk towards a KKT point, at one product a round.

Each round minimises the envelope over the basis, which gives a feasible z. One product brings z - x
into the basis and gives z's gradient, and z becomes x. On a fixed face this is CG, and it keeps its
momentum when the face changes.
"""

import math
from collections import deque

import numpy as np

from ..._linalg.short import EPS, Vector, length_of, padded
from ..memory import ROWS, Memory
from ..problem import BoundedPoint, BoundedProblem
from ..products import Products
from ..projection import Projection
from ..region import Region
from .function import Envelope
from .subspace import Subspace

# A restart frees this many rows (empirical).
_FREED = 4
# This share of what a restart keeps is the flattest directions, which CG finds slowly. The rest is
# the last steps (empirical).
_FLAT_SHARE = 0.6
# In up to this many unknowns the basis is never restarted, so that n products are enough.
_SMALL = 100
# In up to this many, it stops restarting once the search has taken n products.
_LARGEST_WHOLE = 500
# If A is smaller than this share of ‖a‖ over the feasible set's width, that sets γ. A longer step
# would gain little, and lose digits in the projection.
_LEAST_NORM = 1e-3


class Walk:
    """The rounds of one run, and the basis that they share."""

    def __init__(
        self, problem: BoundedProblem, region: Region, products: Products, memory: Memory
    ) -> None:
        assert region.projection is not None
        self._feasible = region.projection
        self._problem, self._products, self._first = problem, products, products.count
        memory.make_room(products.state)
        n = problem.layout.n
        width = min(problem.diameter(region.point), 2 * problem.reach) or problem.reach
        rows = min(n + 2 if n <= _SMALL else ROWS, memory.rows)
        self._most_rows = n + 2 if n <= _LARGEST_WHOLE and n + 2 <= memory.rows else rows
        least_norm = _LEAST_NORM * problem.a_norm / width
        self.subspace = Subspace(products, rows, least_norm or products.norm or 1.0)
        self._steps: deque[Vector] = deque(maxlen=ROWS)  # between the envelope's minimisers
        self._latest: list[Vector] = []  # the last round's new directions, starting with z - y
        self._flattest: list[Vector] = []
        self._took_one = False  # whether the last round took a product
        self.lowest = math.inf

    @property
    def is_filling(self) -> bool:
        """Whether a basis of the whole space may yet come, after which progress is quick."""
        n, taken = self._problem.layout.n, self._products.count - self._first
        return self._most_rows > n and self.subspace.size < n and self._took_one and taken < 2 * n

    def step(self, point: BoundedPoint) -> BoundedPoint:
        problem, subspace, layout = self._problem, self.subspace, self._problem.layout
        self._make_room()
        gamma, before = subspace.gamma, self._products.count
        envelope = Envelope(self._feasible, subspace, point.x, point.g)
        c, projection, d, _, _ = envelope.minimise()
        self._flattest = list(envelope.flattest)
        del envelope
        y = subspace.coordinates(d, c)
        self._took_one = self._products.count > before
        g = subspace.image(d, y) if len(y) else layout.zeros()
        del d
        g += point.g
        mu, length = (1 / projection.t - 1) / gamma, length_of(y)
        new = problem.point(
            projection.z, g, mu, projection.lam / gamma, math.hypot(point.drift, length)
        )
        if subspace.gamma < gamma and new.value > point.value:  # γ was too long for this A
            self._latest = [y]
            return point
        self._steps.append(
            padded(c, len(y)) + padded(self._latest[0] if self._latest else 0 * c, len(y))
        )
        self._latest = [y - padded(c, len(y))]
        if not problem.polyhedron.count:
            self.lowest = subspace.lowest
        elif length > math.sqrt(EPS) * new.length:  # a shorter step is off the rows by rounding
            unit = y / length
            self.lowest = min(self.lowest, layout.agreed(lambda: float(unit @ subspace.H @ unit)))
        self._precondition(new, projection)
        return new

    def _precondition(self, point: BoundedPoint, at: Projection) -> None:
        """Add the preconditioned residual on the face to the basis."""
        preconditioner, feasible = self._products.space.preconditioner, self._feasible
        if preconditioner is not None:
            r = feasible.tangent(at, self._problem.residual(point))
            if self._problem.layout.norm(r):
                direction = feasible.tangent(at, preconditioner(r))
                self._latest.append(self.subspace.coordinates(direction, np.zeros(0)))

    def _make_room(self) -> None:
        subspace, needed = (
            self.subspace,
            1 if self._products.space.preconditioner is None else 2,
        )
        if subspace.size + needed <= subspace.capacity:
            return
        slow = self._products.count - self._first >= self._problem.layout.n
        if slow and subspace.capacity < self._most_rows:
            subspace.capacity = self._most_rows
            return
        freed = max(needed, min(_FREED, subspace.capacity // 3))
        room = subspace.capacity - freed - len(self._latest)
        flattest = self._flattest[: int(room * _FLAT_SHARE)]
        steps = list(self._steps)[len(flattest) - room :]
        rotation = subspace.restart([*self._latest, *reversed(steps), *flattest])

        def rotated(y: Vector) -> Vector:
            return self._problem.layout.agreed(lambda: rotation @ padded(y, rotation.shape[1]))

        self._latest = [rotated(y) for y in self._latest]
        self._steps = deque(map(rotated, steps), maxlen=ROWS)
