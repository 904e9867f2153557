"""Make room in the basis: by growing it where that pays, and by a restart where it does not.

A restart forgets the large eigenvalues that the basis has found, and the search must then find them
again. That is cheap on an even spectrum, and ruinous on one with outliers. So the capacity grows
with the count of Ritz pairs that have converged at either end, and a restart keeps them.
"""

from collections.abc import Callable

import numpy as np

from .._accuracy import Stalled
from .._krylov.cg import CONVERGED, OUTLIERS
from .._problem.workspace import Workspace
from .._proof.rivals import outside
from .._vectors.kernels import combine
from .._vectors.short import Matrix, Vector, padded

# These constants are empirical.
# The capacity on an even spectrum. Each row is stored two times, or three with a metric.
_BASE = 28
_BASE_WITH_METRIC = 20
# Rows added for each converged Ritz pair, and for each normal after the first.
_PER_VECTOR = 3
# A row is added for each rival in a gap, up to this many.
_FOR_RIVALS = 70
# A restart keeps the lowest Ritz vectors, up to this share of the base capacity.
_RITZ_SHARE = 0.5
_RITZ_SHARE_WITH_METRIC = 0.35
# It leaves this share of the capacity free at least.
_FREE_SHARE = 0.3

# Ritz values and vectors: of the whole basis, and of the face on which the search is working.
Spectra = tuple[tuple[Vector, Matrix], tuple[Vector, Matrix]]


class Room:
    """Sets the basis's capacity, which never exceeds `limit`."""

    def __init__(self, space: Workspace, limit: int) -> None:
        self._space, self._basis, self.limit = space, space.basis, limit
        self._base = _BASE if space.metric is None else _BASE_WITH_METRIC
        self._normals = 0
        self._converged = self._rivals = 0
        self._basis.capacity = min(
            max(self._base, self._basis.capacity), limit, self._basis.dimension
        )

    @property
    def growing(self) -> bool:
        """Whether products are worth keeping, because there are outliers and room for them."""
        return self._space.outliers and self._basis.capacity < self.limit

    def spare_vectors(self) -> int:
        """The long vectors that the limit allows beyond the basis's capacity."""
        return 2 * (self.limit - self._basis.capacity)

    def expect_normals(self, count: int) -> None:
        self._normals = max(count - 1, self._normals)
        self._grow()

    def expect_rival(self) -> None:
        """Ruling out rivals rests on all their products, so a restart would set it back."""
        self._rivals = min(self._rivals + 1, _FOR_RIVALS)
        self._grow()

    def make(
        self, rows: int, needed: Callable[[], list[Vector]], spectra: Callable[[], Spectra]
    ) -> bool:
        """Free this many rows if that is possible, and one at least. True means a restart.

        `needed` gives the coordinates that a restart must keep, the best point first.
        """
        basis, k = self._basis, self._basis.size
        if basis.capacity - k >= rows or basis.capacity >= basis.dimension:
            return False
        part = _RITZ_SHARE if self._space.metric is None else _RITZ_SHARE_WITH_METRIC
        share = int(part * min(self._base + self._rivals, self.limit))
        (low, bottom), (high, top) = self._ends(self._space.layout.agreed(spectra), share)
        self._converged = max(self._converged, top + bottom)
        self._space.outliers |= top + bottom > 0
        self._grow()
        if basis.capacity - k >= rows or basis.capacity >= basis.dimension:
            return False
        keep = [padded(y, k) for y in needed()]
        if len(keep) >= basis.capacity:
            raise Stalled("max_memory is too small for so many binding constraints. Raise it")
        spare = max(int((1 - _FREE_SHARE) * basis.capacity) - len(keep), 0)
        lowest = min(share + bottom, spare)
        ritz = [low[:, :lowest], high[:, ::-1][:, : min(top, spare - lowest)]]
        basis.rotate(np.column_stack([*keep, *ritz]))
        return True

    def _grow(self) -> None:
        basis, wanted = self._basis, self._base + _PER_VECTOR * (self._normals + self._converged)
        basis.capacity = min(
            max(basis.capacity, wanted + self._rivals), self.limit, basis.dimension
        )

    def _ends(self, spectra: Spectra, share: int) -> tuple[tuple[Matrix, int], tuple[Matrix, int]]:
        """The Ritz vectors for each end of the spectrum, and how many there have converged.

        At the low end, only those count that a restart would not keep in any case.
        """
        space, basis, k = self._space, self._basis, self._basis.size

        (theta, low), (face_theta, high) = spectra

        def converged(y: Vector, scale: float) -> bool:
            if space.metric is not None:
                scale *= space.layout.norm(combine(y, basis.U))
            return space.layout.norm(space.project(outside(space, y))) <= CONVERGED * scale

        def at_top(count: int) -> bool:
            return converged(high[:, -count], face_theta[-count] - face_theta[0])

        def at_bottom(count: int) -> bool:
            i = count - 1
            return converged(low[:, i], min(theta[i] - theta[0], theta[i + OUTLIERS] - theta[i]))

        bottom = _last(at_bottom, max(share, 2), k - OUTLIERS)
        return (low, bottom), (high, _last(at_top, OUTLIERS, len(face_theta) - 1))


def _last(holds: Callable[[int], bool], low: int, high: int) -> int:
    """The largest count from low to high for which a test holds, by bisection; or zero."""
    if low > high or not holds(low):
        return 0
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if holds(middle) else (low, middle - 1)
    return low
