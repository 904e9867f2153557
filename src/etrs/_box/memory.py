"""Share out `max_memory` between the search, the cuts and the method for the ball."""

from .._constraints.workspace import Workspace
from .._endings import TooLittleMemory
from .._state import SolverState
from .cuts import MOST_CUTS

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


class Memory:
    """What each part of a solve with bounds may hold. Raises TooLittleMemory if no search fits."""

    def __init__(self, limit: int | None, space: Workspace, rows: int, equalities: int) -> None:
        layout = space.layout
        self._limit, self._vector = limit, 8 * layout.longest
        self._is_scarce = limit is not None or self._vector > _LARGE_VECTOR
        scaling = 0 if space.scaling is None else _FOR_SCALING
        preconditioner = 0 if space.preconditioner is None else _FOR_PRECONDITIONER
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
            raise TooLittleMemory(
                f"max_memory is too small for this problem, which needs {least} bytes"
            )
        sizes = [layout.n + 2, *range(ROWS, _LEAST_ROWS - 1, -1)]
        self.rows = next(size for size in sizes if needed(size) <= limit)
        self.cuts = min(MOST_CUTS, 1 + (limit - needed(self.rows)) // self._vector)

    def for_ball(self, cuts: int) -> int | None:
        """The ball's `max_memory` beside this many cuts. Without any, it has the user's problem."""
        if self._limit is not None:
            return self._limit - (self._held + cuts) * self._vector
        if cuts and self._is_scarce:
            return (self._relaxation - cuts) * self._vector
        return None

    def make_room(self, state: SolverState) -> None:
        """Before a search or a probe, free the ball's basis if memory is scarce."""
        if self._is_scarce:
            state.drop_basis()
