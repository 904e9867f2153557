"""Tell when a solve has stopped making progress."""

import math

from .._endings import Reason, Stalled
from .._linalg.short import EPS
from .._proof.errors import ErrorModel
from .._proof.objections import Slow
from .._proof.residual import Iterate

# A solve has stagnated once it has doubled its products, plus this many, without progress.
_PATIENCE = 300
# A residual within this many times the error of a product is held up by that error.
_NEAR_ERROR = 100
# Each failed probe adds a direction of negative curvature. More than this many mean noise.
_MOST_FAILURES = 100
# Each competitor in a gap costs a product and a small search.
_MOST_COMPETITORS = 2000


class Stagnation:
    """Watches one solve for a lack of progress.

    Progress is a residual that halves, or a value that falls by more than its own rounding.
    """

    def __init__(self, errors: ErrorModel) -> None:
        self._errors = errors
        self._root_decrease = -math.inf  # √(-f), with its sign, which cannot underflow
        self._residuals: dict[object, float] = {}  # the least so far on each face
        self._progress_at = self._failures = self._competitors = 0

    def check_step(self, iterate: Iterate, best: Iterate, count: int) -> Slow | None:
        """Note the point that is about to be improved, after this many products."""
        face, scales = (iterate.point.active, iterate.point.fixed.shape[1]), best.scales
        if iterate.residual < self._residuals.get(face, math.inf) / 2:
            self._residuals[face], self._progress_at = iterate.residual, count
        root_decrease = math.copysign(scales.root_value, -scales.value_per_length)
        doubt = best.error.uncertainty * (scales.length / (scales.root_value or 1.0))
        if root_decrease > self._root_decrease + doubt + 16 * EPS * scales.root_value:
            self._root_decrease, self._progress_at = root_decrease, count
        if count <= 2 * self._progress_at + _PATIENCE:
            return None
        if iterate.residual < _NEAR_ERROR * self._errors.product_error * scales.length:
            raise Stalled(self._errors.cause)
        return Slow(Reason.level_residual)

    def check_failed_proof(self, new_competitor: bool) -> Slow | None:
        """Note a failed proof. The point may now move, so its residual starts afresh."""
        self._residuals.clear()
        if new_competitor:
            self._competitors += 1
        else:
            self._failures += 1
        if self._failures > _MOST_FAILURES or self._competitors > _MOST_COMPETITORS:
            return Slow(Reason.failing_proof)
        return None
