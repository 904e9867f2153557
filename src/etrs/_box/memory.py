"""Share out `max_memory` between the search, the cuts and the method for the ball."""

import math

from .._ball.memory import DEFAULT_BYTES
from .._constraints.workspace import Workspace
from .._endings import TooLittleMemory
from .._state import SolverState
from .cuts import MOST_CUTS
from .polyhedron import Polyhedron
from .rows import RowMatrix

# The search's basis has this many rows, and needs this many (both empirical).
ROWS, _LEAST_ROWS = 12, 6
# Long vectors beside the bases (all measured): held throughout, at work in a search or a probe,
# and for a scaling or a preconditioner.
_HELD, _WORK, _FOR_SCALING, _FOR_PRECONDITIONER = 14, 12, 4, 6
# Small matrices in use at once, in units of VAV'.
_SQUARES = 10
# With vectors of more bytes than this, memory is spared even without a limit. A relaxation then
# gets this many vectors, with its cuts, and this many more for each of the user's rows.
_LARGE_VECTOR, _RELAXATION, _RELAXATION_PER_ROW = 2**19, 46, 8
# The interior-point method holds this many vectors with an entry for each unknown and each row, and
# this many copies of the dense rows and of their Gram matrix (both measured).
_INTERIOR, _COPIES = 90, 8


class Memory:
    """What each part of a solve with bounds may hold. Raises TooLittleMemory if no search fits."""

    def __init__(self, limit: int | None, space: Workspace, polyhedron: Polyhedron) -> None:
        layout, sparse, split = space.layout, polyhedron.rows.sparse, polyhedron.rows.split
        equalities = int((polyhedron.lower == polyhedron.upper)[split:].sum())
        rows = polyhedron.count - split + (math.ceil(2 * sparse.nnz / layout.n) if split else 0)
        self._limit, self._vector = limit, 8 * layout.longest
        self.is_scarce = limit is not None or self._vector > _LARGE_VECTOR
        scaling = 0 if space.scaling is None and space.metric is None else _FOR_SCALING
        preconditioner = 0 if space.preconditioner is None else _FOR_PRECONDITIONER
        self._projects = space.metric is None and not split
        self._held = _HELD + rows + scaling
        relaxation = _RELAXATION + _RELAXATION_PER_ROW * rows + scaling + preconditioner
        self._relaxation = int(layout.overhead * relaxation)
        # Equalities stay sparse only on the host, and their factors' size is not known here.
        self.fits_sparse_rows = limit is None and layout.suits_eigensolvers
        self.rows, self.cuts = layout.n + 2, MOST_CUTS
        if limit is None:
            return

        def needed(basis: int) -> int:
            """A probe has no basis, but a copy of the equalities."""
            vectors = self._held + _WORK + preconditioner + max(2 * basis, equalities)
            return vectors * self._vector + 8 * _SQUARES * basis * basis

        if limit < (least := needed(_LEAST_ROWS)):
            raise TooLittleMemory.needing(least)
        sizes = [layout.n + 2, *range(ROWS, _LEAST_ROWS - 1, -1)]
        self.rows = next(size for size in sizes if needed(size) <= limit)
        self.cuts = min(MOST_CUTS, 1 + (limit - needed(self.rows)) // self._vector)

    def for_ball(self, cuts: int) -> int | None:
        """The ball's `max_memory` beside this many cuts. Without any, it has the user's problem."""
        if self._limit is not None:
            return self._limit - (self._held + cuts) * self._vector
        if cuts and self.is_scarce and self._projects:
            return (self._relaxation - cuts) * self._vector
        return None

    def for_interior(self, rows: RowMatrix) -> int:
        """The bytes for that method's models and sparse factors. Raises TooLittleMemory if none."""
        n, dense = rows.layout.n, rows.size - rows.split + 1  # the ball adds a row
        needed = self._held * self._vector + 8 * _INTERIOR * (n + rows.size)
        needed += 8 * _COPIES * dense * (n + rows.size)
        if self._limit is None:
            return DEFAULT_BYTES
        if self._limit < needed:
            raise TooLittleMemory.needing(needed)
        return self._limit - needed

    def make_room(self, state: SolverState) -> None:
        """Before a search or a probe, free the ball's basis if memory is scarce."""
        if self.is_scarce:
            state.drop_basis()
