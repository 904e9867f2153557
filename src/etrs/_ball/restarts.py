"""Make room in the basis: by growing it where that pays, and by a thick restart where it does not.

A restart keeps the points that the search is working on, the normals that it needs, and the lowest
Ritz vectors. It forgets A's large eigenvalues, and the search must then find them again. That is
cheap on an even spectrum, and ruinous on one with outliers. So the capacity grows with the count of
Ritz pairs that have converged at the top, and a restart keeps those too.
"""

import bisect

import numpy as np

from .._constraints.workspace import Workspace
from .._endings import Reason, Stalled
from .._linalg.basis import Tracked
from .._linalg.cg import CONVERGED, OUTLIERS
from .._linalg.short import Matrix, Spectrum, Vector
from .._model.model import CutSet
from .memory import Allowance

# These constants are empirical.
# The capacity on an even spectrum. Each row is stored two times, or three with a metric.
_CAPACITY = 28
_CAPACITY_WITH_METRIC = 20
# Rows added for each converged Ritz pair, and for each normal after the first.
_ROWS_PER_VECTOR = 3
# Ruling out competitors rests on all their products. So a row is added for each, up to this many.
_ROWS_FOR_COMPETITORS = 70
# A restart keeps this many of the latest competitors themselves.
_KEPT_COMPETITORS = 4
# It leaves this share of the capacity free at least.
_FREE_SHARE = 0.3
# A Lanczos run may borrow this many rows beyond the capacity.
_ROWS_TO_LEND = 7
# A Lanczos run adds this many rows: the gradient, its outcome, and a Ritz vector.
_RUN_ROWS = 3


class Restarts:
    """Owns the basis's capacity, which stays within the allowance, and all that a restart keeps."""

    def __init__(self, space: Workspace, allowed: Allowance) -> None:
        self._space, self._basis, self._allowed = space, space.basis, allowed
        self._base = _CAPACITY if space.metric is None else _CAPACITY_WITH_METRIC
        self._extra_normals = self._competitor_rows = 0
        self._cramped = allowed.rows <= self._base  # whether the allowance is too small to grow in
        self._points: list[Tracked] = []
        self._previous: list[Tracked] = []
        self._current: list[Tracked] = []
        self.competitors: list[Tracked] = []  # the latest first
        self.normals: CutSet = ()  # the cuts whose normals are kept
        self._grow()

    @property
    def wants_products(self) -> bool:
        """Whether products are worth keeping, because there are outliers and room for them."""
        return self._space.outliers > 0 and not self._cramped

    @property
    def spare_vectors(self) -> int:
        """The long vectors that the allowance leaves beyond the basis's capacity."""
        return 2 * (self._allowed.rows - self._basis.capacity)

    @property
    def lent_vectors(self) -> int:
        """The long vectors that a Lanczos run may hold, in storage that the basis is not using."""
        basis = self._basis
        if basis.size + _RUN_ROWS > basis.capacity:
            return 0
        rows = min(self._allowed.rows, basis.capacity + _ROWS_TO_LEND)
        return 2 * (rows - basis.stored_rows(basis.size + _RUN_ROWS))

    def begin_step(self, current: Vector, others: list[Vector], normals: CutSet) -> None:
        """Keep the point that is being improved, these others, and these cuts' normals.

        The last step's point stays too. With it, a restart loses as little as one of CG's steps
        does.
        """
        if not (self._current and np.array_equal(self._current[0].y, current)):
            self._previous, self._current = self._current, [self._basis.track(current)]
        self._points, self.normals = [self._basis.track(y) for y in others], normals

    def keep_normal(self, cut: int) -> None:
        if cut not in self.normals:
            self.normals += (cut,)
        self._extra_normals = max(self._extra_normals, len(self.normals) - 1)
        self._grow()

    def keep_competitor(self, y: Vector) -> None:
        self.competitors = [self._basis.track(y), *self.competitors][:_KEPT_COMPETITORS]
        self._competitor_rows = min(self._competitor_rows + 1, _ROWS_FOR_COMPETITORS)
        self._grow()

    def note_outliers(self, count: int) -> None:
        """So many of A's largest eigenvalues have been seen to converge."""
        self._space.outliers = max(self._space.outliers, count)
        self._grow()

    def has_room(self, rows: int) -> bool:
        basis = self._basis
        return basis.capacity - basis.size >= rows or basis.capacity >= basis.dimension

    def make_room(
        self, rows: int, spectra: tuple[Spectrum, Spectrum] | None = None
    ) -> Matrix | None:
        """Free this many rows if possible, and one at least. A restart returns its rotation.

        `spectra` are the Ritz pairs of the basis and of the current face, if they are at hand.
        """
        if self.has_room(rows):
            return None
        spectra = spectra or self._spectra()
        outliers = self._converged_at_top(spectra[1])
        self.note_outliers(outliers)
        if self.has_room(rows):
            return None
        self._cramped |= self._basis.capacity >= self._allowed.rows
        return self._restart(self._basis.capacity, spectra, outliers)

    def room_beside(self, vectors: int, rows: int) -> int:
        """Make room for these rows, or as many as fit beside a run's vectors. Returns the count."""
        basis, most = self._basis, self._allowed.rows - vectors // 2 - _RUN_ROWS
        rows = min(rows, max(most - basis.size, _RUN_ROWS - 1), basis.dimension - basis.size)
        basis.capacity = max(basis.capacity, basis.size + rows)
        return rows

    def make_room_for_gap(self) -> bool:
        """Leave the memory that a gap's lower model needs, and say whether that took a restart."""
        basis, rows = self._basis, self._allowed.gap_rows
        if basis.whole and self._allowed.whole_space:
            return False
        restart = basis.size > rows
        if restart:
            spectra = self._spectra()
            self._restart(rows, spectra, self._converged_at_top(spectra[1]))
        basis.trim(rows)
        return restart

    def _restart(self, capacity: int, spectra: tuple[Spectrum, Spectrum], outliers: int) -> Matrix:
        """Shrink the basis to well below this capacity."""
        points = [*self._current, *self._points, *self._previous, *self.competitors]
        kept = [point.y for point in points[: max(capacity // 2 - len(self.normals), 3)]]
        kept += list(self._basis.watched[1:][list(self.normals)])
        if len(kept) >= capacity:
            raise Stalled(Reason.too_little_memory)
        spare = max(int((1 - _FREE_SHARE) * capacity) - len(kept), 0)
        lowest = min(min(self._base + self._competitor_rows, capacity) // 2, spare)
        highest = min(outliers, spare - lowest)
        ritz = spectra[0].vectors[:, :lowest], spectra[1].vectors[:, ::-1][:, :highest]
        return self._basis.rotate(np.column_stack([*kept, *ritz]))

    def _spectra(self) -> tuple[Spectrum, Spectrum]:
        spectrum = self._basis.layout.agreed(lambda: Spectrum(*np.linalg.eigh(self._basis.H)))
        return spectrum, spectrum

    def _grow(self) -> None:
        basis, vectors = self._basis, self._extra_normals + self._space.outliers
        wanted = self._base + _ROWS_PER_VECTOR * vectors + self._competitor_rows
        basis.capacity = min(max(basis.capacity, wanted), self._allowed.rows, basis.dimension)

    def _converged_at_top(self, ritz: Spectrum) -> int:
        """How many of the largest Ritz pairs have converged, or zero if too few to be outliers.

        They converge from the top down, so a bisection finds the count from a few residuals.
        """
        basis, layout, (values, vectors) = self._basis, self._basis.layout, ritz

        def unconverged(count: int) -> bool:
            y, scale = vectors[:, -count], values[-count] - values[0]
            if basis.metric is not None:
                scale *= layout.norm(layout.combine(y, basis.MV))
            return bool(layout.norm(basis.outside(y)) > CONVERGED * scale)

        if len(values) <= OUTLIERS or unconverged(OUTLIERS):
            return 0
        return bisect.bisect(range(len(values)), False, OUTLIERS + 1, key=unconverged) - 1
