"""Extend the basis by the normals of active cuts. The cuts that have joined are the working set."""

from collections.abc import Callable

from .._constraints.rows import Cuts
from .._constraints.workspace import METRIC_ROUGHEST, METRIC_SHARE, Workspace
from .._linalg.layout import LongVector
from .._model.model import CutSet
from .._proof.residual import Iterate
from .restarts import Restarts

# With no more cuts than this, a normal joins as soon as its cut is active (empirical).
_FEW = 8


class WorkingSet:
    """The cuts whose normals the basis holds. A proof in a gap relies on that."""

    def __init__(self, space: Workspace, cuts: Cuts, restarts: Restarts) -> None:
        self._space, self._all, self._restarts = space, cuts, restarts
        self.cuts: CutSet = ()
        self._active_before: CutSet = ()

    def to_keep(self, active: CutSet) -> CutSet:
        """Those that a restart must keep: a competitor may rest on any, and one row's are free."""
        if self._restarts.competitors or self._all.parallel:
            return tuple(dict.fromkeys(active + self.cuts))
        return active

    def note_restart(self) -> None:
        self.cuts = tuple(j for j in self.cuts if j in self._restarts.normals)

    def join_lasting(self, iterate: Iterate, add: Callable[[LongVector], object]) -> bool:
        """Add this point's active normals, and say whether that changed the basis.

        Among many cuts, most that are active in a small basis soon cease to be. So there a normal
        joins only if its cut is still active after a step along the residual.
        """
        lasting, scales = iterate.point.active, iterate.scales
        if len(self._all) > _FEW:
            lasting = tuple(j for j in lasting if j in self._active_before)
        # A normal's error enters the residual times its multiplier.
        enough = max(iterate.goal, iterate.rule.tol * scales.gradient)
        terms = max(scales.constraint_terms, scales.gradient, enough) or 1.0
        changed = self.join(lasting, METRIC_SHARE * enough / terms, add)
        self._active_before = () if changed else iterate.point.active
        return changed

    def join(self, cuts: CutSet, accuracy: float, add: Callable[[LongVector], object]) -> bool:
        """Add these cuts' normals M⁻¹b to this accuracy, and say whether that changed the basis."""
        space, basis, layout = self._space, self._space.basis, self._space.layout
        version, present = basis.version, set(self.cuts)
        for j in (j for j in cuts if j not in present):
            self._restarts.keep_normal(j)
            b = space.project(self._all.add_to(layout.zeros(), [j], 1.0))
            if space.metric is not None:  # solve only for the part that is new
                size = layout.norm(b) or 1.0
                b = space.project(layout.combine(-basis.watched[1 + j], basis.MV, onto=b))
                new = layout.norm(b) / size
                if new > accuracy:
                    add(space.steepest(b, min(accuracy / new, METRIC_ROUGHEST)))
            else:
                add(b)
            self.cuts += (j,)
        return basis.version != version
