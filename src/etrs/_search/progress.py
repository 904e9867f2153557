"""The watch for a stall."""

import math

from .._accuracy import Accuracy, Slow, Stalled
from .._proof.iterate import Iterate
from .._vectors.short import EPS

# A solve has stalled once it has doubled its products, plus this many, without progress.
_PATIENCE = 300
# Each failed probe adds a direction of negative curvature. More than this many mean noise.
_MAX_PURSUITS = 100
# Each rival in a gap costs a product and a small search.
_MAX_RIVALS = 2000


class Progress:
    """Progress is a residual that halves, or a value that falls by more than its own rounding."""

    def __init__(self, accuracy: Accuracy) -> None:
        self._accuracy = accuracy
        self._depth = -math.inf  # the root of -f, with its sign, which cannot underflow
        self._residuals: dict[object, float] = {}
        self._last = 0, 0.0  # the count and the residual at the last step
        self._progress_at = self._pursuits = self._rivals = 0

    def improving(self, iterate: Iterate, best: Iterate, count: int) -> None:
        kind, sizes = (iterate.point.rows, iterate.point.held.shape[1]), best.sizes
        if iterate.residual < self._residuals.get(kind, math.inf) / 2:
            self._residuals[kind], self._progress_at = iterate.residual, count
        depth = math.copysign(sizes.root, -sizes.slope)
        rounding = best.standard.uncertainty * (sizes.length / (sizes.root or 1.0))
        if depth > self._depth + rounding + 16 * EPS * sizes.root:
            self._depth, self._progress_at = depth, count
        if count > 2 * self._progress_at + _PATIENCE:
            if iterate.residual < 100 * self._accuracy.error * sizes.length:
                raise Stalled(self._accuracy.cause())
            raise Slow("the residual has stopped falling. Pass a preconditioner or a looser tol")

    def expected(self, iterate: Iterate, count: int) -> float:
        """The products to this point's goal, at the rate since the last call."""
        (before, residual), self._last = self._last, (count, iterate.residual)
        if not (count > before and residual > iterate.residual > iterate.goal > 0):
            return math.inf
        rate = math.log(residual / iterate.residual) / (count - before)
        return math.log(iterate.residual / iterate.goal) / rate

    def pursued(self, rival: bool) -> None:
        """Note a failed proof. The point may now move, so its residual starts afresh."""
        self._residuals.clear()
        self._rivals, self._pursuits = self._rivals + rival, self._pursuits + (not rival)
        if self._pursuits > _MAX_PURSUITS or self._rivals > _MAX_RIVALS:
            raise Slow("the proof keeps failing. Pass a looser tol, or certify=False")
