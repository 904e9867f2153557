"""Find a KKT point, at one product a round.

Each round minimises the envelope over the basis, which gives a feasible z. One product brings z - x
into the basis and gives z's gradient, and z becomes x. On a fixed face this is CG, and it keeps its
momentum when the face changes.
"""

import enum
import math
from collections import deque

import numpy as np

from .._vectors.layout import LongVector
from .._vectors.short import EPS, Vector, length_of, padded
from .envelope import Envelope
from .problem import BoundedProblem, Point
from .products import Products
from .projection import Projection, ProjectionFailed
from .rule import Rule
from .subspace import Subspace

# The basis has this many rows, and a restart keeps all but this many of them (both empirical).
ROWS, LEAST_ROWS, _FREED = 12, 6, 4
# This share of what a restart keeps is the flattest directions, which CG finds slowly. The rest is
# the last steps (empirical).
_FLAT_SHARE = 0.6
# In up to this many unknowns the basis is never restarted, so that n products are enough.
_SMALL = 100
# In up to this many, it stops restarting once the search has taken n products.
LARGEST_WHOLE = 500
# If A is smaller than this share of ‖a‖ over the feasible set's width, that sets γ. A longer step
# would gain little, and lose digits in the projection.
_LEAST_NORM = 1e-3
# The search has stagnated after this many rounds without progress, plus half of all its rounds.
_PATIENCE = 50
# A limit on the rounds that take no product, which `max_matvecs` cannot end.
_FREE_ROUNDS = 2000
# A search from another start ends once it is this near the best point, as a share of its first
# distance, or once its relative residual is this small at a higher value.
_RETURNED, _SETTLED_HIGHER = 1e-2, 1e-4


class End(enum.Enum):
    converged = enum.auto()  # as far as asked
    limited = enum.auto()  # by rounding or noise
    abandoned = enum.auto()  # for not leading below the best point


class Search:
    """Keeps `best`, the lowest feasible point of all its runs, and records it in the history."""

    def __init__(self, problem: BoundedProblem, products: Products, most_rows: int) -> None:
        self._problem, self._products, self._layout = problem, products, problem.layout
        self._rule, self._most_rows = Rule(problem, products), most_rows
        width = problem.diameter(problem.nearest) or problem.radius
        self._least_norm = _LEAST_NORM * problem.a_norm / width
        self.best: Point | None = None
        self.lowest = math.inf  # the least curvature seen among the feasible directions

    def descend(self, x: LongVector) -> None:
        """The first run, from x's projection.

        A feasible origin has the value zero for free. No rule that is relative to |f| and ‖x‖ could
        end a run that tends to it, so it is the point to beat if x is no lower.
        """
        problem, layout, point = self._problem, self._layout, self.start(x)
        if point.length and point.value >= 0 and not layout.norm(problem.nearest):
            self.best = self.start(problem.nearest)
            if self.run(point) is not End.abandoned:
                return
            point = self.best
        self.run(point)
        assert self.best is not None
        if not (problem.a_norm or self.best.length):  # the origin is stationary whatever A is
            x = layout.random(self._products.operators.rng)
            self.run(self.start(x * (problem.diameter(self.best.x) / layout.norm(x))))

    def start(self, x: LongVector) -> Point:
        """The point at x's projection, which takes one product unless it is zero."""
        problem = self._problem
        try:
            x = x if x is problem.nearest else problem.feasible.project(x).z
        except ProjectionFailed:
            x = problem.nearest
        return self._measured(x, 0.0, np.zeros(problem.polyhedron.count))

    def run(self, point: Point, target: float = math.inf) -> End:
        """Go on from this point, until the residual meets `tol` and is below `target`."""
        rule, rival = self._rule, None if self.best is None or self.best is point else self.best
        distance = 0.0 if rival is None else self._layout.norm(point.x - rival.x)
        walk, progress, measured = self._walk(), _Progress(), math.inf
        while True:
            if rival is not None and point.value < rival.value - rule.tie(rival, point):
                rival = None
            wanted = min(rule.target(point), target)
            converged = point.residual + self._products.error * point.drift <= wanted
            self._record(point, leading=rival is None, last=converged)
            if rival is not None and self._is_futile(point, rival, distance):
                return End.abandoned
            if converged:
                return End.converged if rival is None else End.abandoned
            stagnant = progress.is_stagnant(point, rule.tie(point), self._products.count)
            if stagnant or point.residual <= max(wanted / 2, rule.least_residual(point)):
                # Replace the updated gradient by a true one, for as long as that helps.
                point = self._measured(point.x, point.mu, point.lam) if point.drift else point
                if point.residual <= wanted:
                    continue
                if point.residual >= measured / 2:
                    self._record(point, leading=rival is None, last=True)
                    return End.limited if rival is None else End.abandoned
                progress, measured = _Progress(), point.residual
            point = walk.step(point)
            self.lowest = min(self.lowest, walk.lowest)
            self._products.check_curvature(walk.subspace.lowest)

    def is_stationary(self) -> bool:
        """Whether the best point is a KKT point. Noise is judged beside ‖A‖, so that is checked."""
        assert self.best is not None
        if self._rule.is_stationary(self.best):
            return True
        return self._products.explore() and self._rule.is_stationary(self.best)

    def _walk(self) -> "_Walk":
        n = self._layout.n
        rows = min(n + 2 if n <= _SMALL else ROWS, self._most_rows)
        norm = self._least_norm or self._products.norm or 1.0
        whole = n + 2 if n <= LARGEST_WHOLE and n + 2 <= self._most_rows else rows
        return _Walk(self._problem, self._products, Subspace(self._products, rows, norm), whole)

    def _measured(self, x: LongVector, mu: float, lam: Vector) -> Point:
        return self._problem.point(x, self._products.multiply(x) - self._problem.a, mu, lam, 0.0)

    def _is_futile(self, point: Point, rival: Point, distance: float) -> bool:
        if self._layout.norm(point.x - rival.x) <= _RETURNED * distance:
            return True
        settled = point.residual <= _SETTLED_HIGHER * self._rule.scale(point)
        return settled and point.value - 4 * point.residual * distance > rival.value

    def _record(self, point: Point, leading: bool, last: bool) -> None:
        """A run's values fall but for rounding, so a later point wins a tie, and the last wins."""
        best, problem = self.best, self._problem
        if best is None or (
            leading and (last or point.value <= best.value + self._rule.tie(best, point))
        ):
            self.best = best = point
        cut = float(problem.row_multipliers(best.lam)[0].sum()) if best.lam.any() else 0.0
        self._products.monitor.record(
            problem.fun(best.value), self._rule.relative(best), best.mu, cut
        )


class _Progress:
    """Notices when neither the residual nor the value falls any more."""

    def __init__(self) -> None:
        self._rounds = self._last = self._free = self._products = 0
        self._residual = self._value = math.inf

    def is_stagnant(self, point: Point, tie: float, products: int) -> bool:
        self._rounds += 1
        self._free, self._products = self._free + (products == self._products), products
        if point.residual < 0.9 * self._residual or point.value < self._value - tie:
            self._residual, self._value, self._last = point.residual, point.value, self._rounds
        idle = self._rounds - self._last
        return idle > _PATIENCE + self._rounds / 2 or self._free > _FREE_ROUNDS


class _Walk:
    """The rounds of one run, and the basis that they share."""

    def __init__(
        self, problem: BoundedProblem, products: Products, subspace: Subspace, most_rows: int
    ) -> None:
        self._problem, self._products, self.subspace = problem, products, subspace
        self._most_rows, self._first = most_rows, products.count
        self._steps: deque[Vector] = deque(maxlen=ROWS)  # between the envelope's minimisers
        self._latest: list[Vector] = []  # the last round's new directions, starting with z - y
        self._flattest: list[Vector] = []
        self.lowest = math.inf

    def step(self, point: Point) -> Point:
        problem, subspace, layout = self._problem, self.subspace, self._problem.layout
        self._make_room()
        gamma = subspace.gamma
        envelope = Envelope(problem.feasible, subspace, point.x, point.g)
        c, projection, d, _, _ = envelope.minimise()
        self._flattest = list(envelope.flattest)
        del envelope
        y = subspace.add(d, c)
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

    def _precondition(self, point: Point, at: Projection) -> None:
        """Add the preconditioned residual on the face to the basis."""
        preconditioner, feasible = self._products.operators.preconditioner, self._problem.feasible
        if preconditioner is not None:
            r = feasible.tangent(at, self._problem.residual(point))
            if self._problem.layout.norm(r):
                direction = feasible.tangent(at, preconditioner(r))
                self._latest.append(self.subspace.add(direction, np.zeros(0)))

    def _make_room(self) -> None:
        subspace, needed = (
            self.subspace,
            1 if self._products.operators.preconditioner is None else 2,
        )
        if subspace.size + needed <= subspace.capacity:
            return
        slow = self._products.count - self._first >= self._problem.layout.n
        if slow and subspace.capacity < self._most_rows:
            subspace.enlarge(self._most_rows)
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
