"""Every change to the basis in one solve."""

import math
from collections.abc import Sequence

import numpy as np

from .._accuracy import Stalled
from .._krylov import oblique
from .._krylov.switch import State, Switch
from .._model.model import Rows
from .._problem.memory import Allowance
from .._proof.iterate import Iterate
from .._proof.prover import Objection
from .._proof.rivals import outside
from .._vectors.layout import Product
from .._vectors.short import Vector, padded
from .eigenstep import Held, run_eigensolver
from .inner import inner_solve
from .progress import Progress
from .room import Room
from .search import Search

# These constants are empirical, tuned on the CUTEst Hessians and Laplacians of the benchmarks.

# The eigensolver runs until the residual has fallen by this factor, or for this many steps. Then
# the model, which sees the whole basis, chooses t and λ again. A basis of more than this many rows
# has a costly model, so its runs are longer in proportion. A preconditioner's are half as long.
_FORCING = 0.02
_RUN = 8
_COSTLY = 64
# A restart comes when fewer rows are free than this, which an eigensolver's run needs.
_LEAST_ROOM = 4
# A solve with the metric leaves this share of the goal, and is never rougher than this share.
METRIC_SHARE = 0.3
_ROUGHEST = 0.03
# The model shows few new binding cuts at a time. Once this many bind, a quarter as many normals
# again join ahead of need, which saves far more in models than it wastes in products.
_CROWD = 64
# With no more cuts than this, a normal joins as soon as its cut binds.
_FEW = 8
# A restart keeps this many of the latest rivals.
RIVALS = [f"rival {i}" for i in range(4)]


class Refiner:
    """`joined` lists the cuts whose normals the basis holds."""

    def __init__(self, search: Search, allowance: Allowance) -> None:
        self.search, self.space, self.basis = search, search.space, search.basis
        self.room = Room(self.space, allowance.rows)
        self.progress = Progress(search.accuracy)
        self.steps = 0
        self.joined: Rows = ()
        self._eigensolver = allowance.eigensolver
        self._switch = Switch(self.space.preconditioner is not None)
        self._on_best = True  # whether the last step improved the best point, not the dual's
        self._binding: Rows = ()
        self._bound_before: set[int] = set()
        for name in [*RIVALS, "point", "previous", "other", "runner-up", "guess"]:
            self.basis.marks.pop(name, None)

    def add(self, z: Vector) -> Vector:
        """Put z in the span, and return its coordinates."""
        self._make_room(1)
        length = self.space.layout.norm(z) or 1.0
        return self.basis.add(z / length) * length

    def direction(self, r: Vector, share: float) -> Vector:
        """The direction in which to move against a gradient r. It may be r itself."""
        return self.space.precondition(r) if self._switch.on else self.space.steepest(r, share)

    def measure(self, iterate: Iterate) -> None:
        """Replace the stored product along this point by a fresh one."""
        self.search.accuracy.measure(iterate.point.y)
        self._switch.restart()

    def join_binding(self, best: Iterate) -> bool:
        """Give a gap's proof the normals that it needs, and say whether the basis changed."""
        if not self.search.in_gap:
            return False
        self._binding = tuple(dict.fromkeys(self._binding + best.point.rows))
        return self._join(best.point.rows, self.search.accuracy.tol)

    def pursue(self, objection: Objection) -> None:
        """Take in what the proof has found against the best point."""
        search, marks, count = self.search, self.basis.marks, self.space.operator.count
        self._begin_step(search.best, [])
        if objection.doubt is not None:
            search.accuracy.doubt(objection.doubt)
        if objection.rival is not None:
            self.room.expect_rival()
            older = search.marked(RIVALS[:-1])
            marks.update(zip(RIVALS, [objection.rival, *older], strict=False))
            search.hints = RIVALS[:1]
        if objection.measure:
            self.measure(search.best)
        elif objection.direction is not None:
            self.add(objection.direction)
        elif not self._join(objection.cuts, search.accuracy.tol) and objection.gradient is not None:
            self.add(self.direction(objection.gradient, _ROUGHEST))
            if self.space.operator.count == count:  # the preconditioner led back into the span
                self.add(objection.gradient)
        self._switch.restart()
        self.progress.pursued(objection.rival is not None and self.space.operator.count > count)

    def improve(self, iterate: Iterate, keep: Sequence[Vector] = ()) -> None:
        """Lower this point's residual. Takes at least one product, or raises `Stalled`."""
        search, basis, point = self.search, self.basis, iterate.point
        self._begin_step(iterate, keep)
        search.prover.abandon_probe()
        if self._join_lasting(iterate):
            self._switch.restart()
            return
        count = self.space.operator.count
        self.progress.improving(iterate, search.best, count)
        self._judge_preconditioner(iterate)
        share = min(METRIC_SHARE * iterate.goal / iterate.residual, _ROUGHEST)
        longer = max(1.0, basis.size / _COSTLY)
        # The basis often converges before the eigensolver's own iterate does.
        run = min(_RUN * longer, self.progress.expected(iterate, count))
        if self._make_room(1 if self._eigensolver is None else _LEAST_ROOM):
            iterate = search.follow(iterate)
        if self.space.preconditioner is not None and not self._switch.on:
            run = min(run, self._switch.turn)
        forcing = _FORCING ** (0.5 if self._switch.on else longer)
        size, h = basis.size, iterate.point.held.shape[1]
        held = None
        settled = set(point.rows) <= set(self.joined)
        if settled and (h <= 1 or 2 * h + oblique.MOST_ROWS <= self.room.spare_vectors()):
            held = Held(self.space, iterate.point.held)
        precondition, steps = self._preconditioner(iterate, held, share)
        if held is not None and self._eigensolver is not None:
            run_eigensolver(
                self._eigensolver,
                self.space,
                iterate,
                held,
                precondition=precondition,
                goal=max(forcing * iterate.residual, iterate.goal),
                limit=min(steps or math.ceil(run), basis.capacity - size),
            )
        if basis.size == size and precondition is not None:
            self.add(precondition(iterate.r))
        if basis.size == size:
            self.add(iterate.r)
        if basis.size == size:
            raise Stalled(search.accuracy.cause())
        if self._eigensolver is None and not steps:
            self._extend(int(longer**2) - 1, precondition)

    def _join_lasting(self, iterate: Iterate) -> bool:
        """Put the binding normals in the basis, and say whether that changed it.

        Among many cuts, most that bind in a small basis soon cease to. So there a normal joins only
        if its cut still binds after a step along the residual.
        """
        rows, sizes = iterate.point.rows, iterate.sizes
        lasting = rows
        if len(self.search.problem.cuts) > _FEW:
            lasting = tuple(j for j in rows if j in self._bound_before)
        enough = max(iterate.goal, self.search.accuracy.tol * sizes.scale)
        share = METRIC_SHARE * enough / (max(sizes.pull, sizes.scale, enough) or 1.0)
        changed = self._join(lasting, share)
        self._bound_before = set(() if changed else rows)
        return changed

    def _judge_preconditioner(self, iterate: Iterate) -> None:
        """Show the switch this step, unless the plain iteration is busy with outliers."""
        space, switch, point = self.space, self._switch, iterate.point
        if space.preconditioner is None or (self.room.growing and not switch.on):
            return
        if self._on_best != (iterate is self.search.best):
            self._on_best = not self._on_best
            switch.restart()
        value = point.slope * point.length if self._on_best else math.nan
        solution = self.search.solution
        highest = max(solution.highest + point.mu, space.operator.norm + point.mu, 0.0)
        now = State(space.operator.count, iterate.residual, value)
        switch.observe(now, max(solution.lowest + point.mu, 0.0), highest)
        space.preconditioned = switch.favoured

    def _extend(self, steps: int, precondition: Product | None) -> None:
        """Lanczos steps from the newest row, which need no new model."""
        for _ in range(min(steps, self.basis.capacity - self.basis.size)):
            r = self.space.project(outside(self.space, padded(np.ones(1), self.basis.size)[::-1]))
            self.add(r if precondition is None else precondition(r))

    def _preconditioner(
        self, iterate: Iterate, held: Held | None, share: float
    ) -> tuple[Product | None, int | None]:
        """The eigensolver's preconditioner, and its most steps if that has products of its own."""
        space = self.space
        if not self._switch.on and space.metric is None:
            most = math.inf if space.preconditioner is None else self._switch.turn
            inner = held and inner_solve(space, self.room, iterate, held.gradient, most)
            return (inner, 1) if inner else (None, None)
        if held is None:
            return lambda r: self.direction(r, share), None
        if self._switch.on and 0 < len(held.F) <= oblique.MOST_ROWS:
            return oblique.restricted(space.precondition, held.F, space.layout), None
        return lambda r: held.direction(self.direction(space.project(r), share)), None

    def _join(self, cuts: Rows, share: float) -> bool:
        """Put these cuts' normals in the basis, and say whether that changed it."""
        space, basis, version = self.space, self.basis, self.basis.version
        joined = set(self.joined)
        new = [j for j in cuts if j not in joined]
        if new and len(cuts) >= _CROWD:
            close = space.layout.agreed(self.search.closest_cuts)
            new += [j for j in close if j not in joined and j not in new][: len(cuts) // 4]
        for j in new:
            self._binding += (j,) * (j not in self._binding)
            self.room.expect_normals(len(self._binding))
            b = space.project(
                self.search.problem.cuts.add_to(np.zeros(space.layout.length), [j], 1.0)
            )
            if space.metric is not None:  # solve only for the part that is new
                size = space.layout.norm(b)
                b = space.project(b - basis.coordinates[1 + j] @ basis.U)
                left = space.layout.norm(b) / (size or 1.0)
                b = space.steepest(b, min(share / left, _ROUGHEST)) if left > share else 0 * b
            self.add(b)
            self.joined += (j,)
        return basis.version != version

    def _begin_step(self, iterate: Iterate, keep: Sequence[Vector]) -> None:
        """Choose what a restart keeps. With the previous point, it loses little convergence."""
        self.steps += 1
        marks, point = self.basis.marks, iterate.point
        if "point" in marks:
            marks["previous"] = marks["point"]
        marks["point"] = point.y
        for name, points in (("other", keep), ("runner-up", self.search.solution.rivals)):
            marks.pop(name, None)
            marks.update(zip([name], points, strict=False))
        binding = self.search.best.point.rows
        # A rival may rest on any normal that has joined, so in a gap's proof all of them stay.
        lasting = RIVALS[0] in marks or self.search.problem.cuts.parallel
        self._binding = tuple(dict.fromkeys(binding + (self.joined if lasting else ())))

    def _make_room(self, rows: int) -> bool:
        basis, search = self.basis, self.search

        def needed() -> list[Vector]:
            names = ["best", "anchor", "previous", "other", "runner-up", "guess", *RIVALS]
            if basis.marks.get("point") is not basis.marks.get("best"):
                names.insert(1, "point")
            extra = max(basis.capacity // 2 - len(self._binding), 3)
            return [*search.marked(names)[:extra], *basis.coordinates[1:][list(self._binding)]]

        restarted = self.room.make(rows, needed, search.spectra)
        if restarted:
            self.joined = tuple(j for j in self.joined if j in self._binding)
        return restarted
