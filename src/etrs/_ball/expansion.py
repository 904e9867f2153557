"""Subspace expansion: choose how to extend the basis, for a smaller residual or for a proof."""

import functools
import math

from .._constraints.rows import Cuts
from .._constraints.workspace import METRIC_ROUGHEST, METRIC_SHARE, Workspace
from .._endings import Stalled
from .._linalg.layout import LongVector, Product
from .._linalg.oblique import MOST_ROWS
from .._linalg.pencil import Eigensolver
from .._linalg.short import Matrix, Vector
from .._model.model import CutSet
from .._proof.errors import ErrorModel
from .._proof.objections import Competitor, LowCurvature, Objection, Reassess, Slow
from .._proof.residual import Iterate
from .eigenstep import run_eigensolver
from .fixed import FixedDirections
from .inner import InnerIterations
from .normals import WorkingSet
from .preconditioning import Preconditioning
from .restarts import Restarts
from .search import Search
from .stagnation import Stagnation

# The eigensolver runs until the residual has fallen by this factor, or by its root with the user's
# preconditioner, or for this many steps. Then the model chooses t and λ again (both empirical).
_REDUCTION = 0.02
_MOST_STEPS = 12
# A restart comes when fewer rows are free than this, which an eigensolver's run needs.
_LEAST_ROOM = 4
# Multiples of the golden ratio never repeat, so each replaced product rounds in a new way.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Expansion:
    """Makes every change to the basis in one solve, once that has its first point."""

    def __init__(
        self,
        space: Workspace,
        cuts: Cuts,
        errors: ErrorModel,
        search: Search,
        restarts: Restarts,
        eigensolver: Eigensolver | None,
    ) -> None:
        """Without an eigensolver it takes Davidson steps, which add the preconditioned residual."""
        self._space, self._basis, self._errors, self._search = space, space.basis, errors, search
        self._restarts, self._eigensolver = restarts, eigensolver
        self._working_set = WorkingSet(space, cuts, restarts)
        self._preconditioning = Preconditioning(space)
        self._stagnation = Stagnation(errors)
        self._inner = InnerIterations(space, search, restarts)
        self.steps = 0

    @property
    def working_set(self) -> CutSet:
        """The cuts whose normals the basis holds."""
        return self._working_set.cuts

    @property
    def latest_competitor(self) -> list[Vector]:
        return [competitor.y for competitor in self._restarts.competitors[:1]]

    def improve(self, iterate: Iterate, deadline: float) -> Slow | None:
        """Lower this point's residual, by at least one product. No run of CG passes `deadline`."""
        basis, search, restarts = self._basis, self._search, self._restarts
        self.steps += 1
        self._keep(iterate)
        if self._working_set.join_lasting(iterate, self._add):
            self._preconditioning.interrupt()
            return None
        if slow := self._stagnation.check_step(iterate, search.best, self._space.operator.count):
            return slow
        if self._preconditioning.in_use or not restarts.wants_products:  # outliers upset the rates
            self._preconditioning.observe(iterate, iterate is search.best, search.highest)
        is_best = iterate is search.best
        iterate = self._with_room(iterate)

        size, fixed = basis.size, self._fixed_directions(iterate)
        precondition, most_steps = self._preconditioner(iterate, is_best, fixed, deadline)
        if self._eigensolver is not None and fixed and fixed.leaves_free(iterate.point.y):
            reduction = math.sqrt(_REDUCTION) if self._preconditioning.in_use else _REDUCTION
            run_eigensolver(
                self._eigensolver,
                self._space,
                iterate,
                fixed,
                precondition=precondition,
                reduction=max(reduction, iterate.goal / iterate.residual),
                steps=min(most_steps, basis.capacity - size),
            )
        if basis.size == size and precondition is not None:
            z = precondition(iterate.r)
            if basis.size == size:
                self._add(z)
        if basis.size == size:  # the preconditioner led back into the span
            self._add(iterate.r)
        if basis.size == size:
            raise Stalled(self._errors.cause)
        return None

    def replace_product(self, iterate: Iterate) -> None:
        """Residual replacement: take the product along this point afresh."""
        point = iterate.point
        direction, change = self._basis.track(point.y / (point.length or 1.0)), 0.0
        if point.length:
            factor = 1 + (_GOLDEN * self._space.operator.count) % 1 / 2
            change = self._basis.replace_product(direction.y, factor)
        self._errors.note_replacement(direction, change)
        self._preconditioning.interrupt()

    def prepare_for_gap(self, best: Iterate) -> bool:
        """Give a gap's proof its normals and its memory, and say whether the basis changed."""
        version = self._basis.version
        self._keep(best)
        self._working_set.join(best.point.active, best.rule.tol, self._add)
        if self._restarts.make_room_for_gap():
            self._working_set.note_restart()
        return self._basis.version != version

    def take_objection(self, objection: Objection) -> Slow | None:
        """Take in what the proof has found against the best point."""
        best, count = self._search.best, self._space.operator.count
        self.steps += 1
        self._keep(best)
        match objection:
            case LowCurvature(direction):
                self._add(direction)
            case Competitor():
                self._add_competitor(objection, best.rule.tol)
            case Reassess(replace_product=True):
                self.replace_product(best)
        self._preconditioning.interrupt()
        new_competitor = isinstance(objection, Competitor) and self._space.operator.count > count
        return self._stagnation.check_failed_proof(new_competitor)

    def _add_competitor(self, competitor: Competitor, tol: float) -> None:
        """Add the normals that a competitor exceeds, or else its way out of the basis."""
        gradient = None if competitor.source is None else self._basis.outside(competitor.source)
        self._restarts.keep_competitor(competitor.y)
        self._search.suggest(competitor.y)
        if self._working_set.join(competitor.cuts, tol, self._add) or gradient is None:
            return
        count = self._space.operator.count
        self._add(self._preconditioning.direction(gradient, METRIC_ROUGHEST))
        if self._space.operator.count == count:  # the preconditioner led back into the span
            self._add(gradient)

    def _keep(self, iterate: Iterate) -> None:
        """Tell the restarts what this step works on."""
        best, replaced = self._search.best, self._errors.replaced
        others = [] if iterate is best else [best.point.y]
        others += [] if replaced is None else [replaced.y]
        normals = self._working_set.to_keep(best.point.active)
        self._restarts.begin_step(iterate.point.y, others, normals)

    def _add(self, z: LongVector) -> None:
        self._make_room(1)
        self._basis.add(z / (self._space.layout.norm(z) or 1.0))

    def _make_room(self, rows: int) -> Matrix | None:
        """The rotation of the basis, if a restart was needed."""
        if self._restarts.has_room(rows):
            return None
        rotation = self._restarts.make_room(rows, self._search.spectra())
        if rotation is not None:
            self._working_set.note_restart()
        return rotation

    def _with_room(self, iterate: Iterate) -> Iterate:
        """Make room for a step, and return the same point in the basis that results."""
        point = iterate.point
        if (rotation := self._make_room(1 if self._eigensolver is None else _LEAST_ROOM)) is None:
            return iterate
        moved = point._replace(y=rotation @ point.y, fixed=rotation @ point.fixed)
        return iterate._replace(point=moved)

    def _fixed_directions(self, iterate: Iterate) -> FixedDirections | None:
        """None while an active normal has yet to join, or if they do not fit in `max_memory`."""
        point, count = iterate.point, iterate.point.fixed.shape[1]
        fits = count <= 1 or 2 * count + MOST_ROWS <= self._restarts.spare_vectors
        joined = set(point.active) <= set(self.working_set)
        return FixedDirections(self._space, point.fixed) if fits and joined else None

    def _preconditioner(
        self, iterate: Iterate, is_best: bool, fixed: FixedDirections | None, deadline: float
    ) -> tuple[Product | None, int]:
        """What to apply to a residual in this step, and how many times at most."""
        operator, preconditioning = self._space.operator, self._preconditioning
        steps = math.ceil(min(_MOST_STEPS, preconditioning.longest_run))
        if preconditioning.in_use or self._space.metric is not None:
            accuracy = min(METRIC_SHARE * iterate.goal / iterate.residual, METRIC_ROUGHEST)
            P = functools.partial(preconditioning.direction, accuracy=accuracy)
            return P if fixed is None else fixed.restricted(P, preconditioning.in_use), steps
        left = min(deadline, operator.limit) - operator.count
        most = min(left, preconditioning.longest_run + 1)
        inner = None if fixed is None else self._inner.plan(iterate, is_best, fixed, most)
        return inner, steps if inner is None else 1
