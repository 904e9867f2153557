"""Share out `max_memory` between the search, the cuts and the engine."""

from .._engine import Engine
from .cuts import MOST_CUTS
from .products import Operators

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
    """Raises ValueError if the limit is too small for any search."""

    def __init__(self, limit: int | None, operators: Operators, rows: int, equalities: int) -> None:
        layout = operators.layout
        self._limit, self._vector = limit, 8 * layout.longest
        self._is_scarce = limit is not None or self._vector > _LARGE_VECTOR
        scaling = 0 if operators.scaling is None else _FOR_SCALING
        preconditioner = 0 if operators.preconditioner is None else _FOR_PRECONDITIONER
        self._held = _HELD + rows + scaling
        relaxation = _RELAXATION + _RELAXATION_PER_ROW * rows + scaling + preconditioner
        self._relaxation = int(layout.overhead * relaxation)
        # The engine keeps equalities sparse only on the host, and their size is its own affair.
        self.fits_sparse_rows = limit is None and layout.suits_eigensolvers
        self.rows, self.cuts = layout.n + 2, MOST_CUTS
        if limit is None:
            return

        def needed(basis: int) -> int:
            """A probe has no basis, but a copy of the equalities."""
            vectors = self._held + _WORK + preconditioner + max(2 * basis, equalities)
            return vectors * self._vector + 8 * _SQUARES * basis * basis

        if limit < (least := needed(_LEAST_ROWS)):
            raise ValueError(f"max_memory is too small for this problem, which needs {least} bytes")
        sizes = [layout.n + 2, *range(ROWS, _LEAST_ROWS - 1, -1)]
        self.rows = next(size for size in sizes if needed(size) <= limit)
        self.cuts = min(MOST_CUTS, 1 + (limit - needed(self.rows)) // self._vector)

    def for_engine(self, cuts: int) -> int | None:
        """Its `max_memory` beside this many cuts. Without any, it is solving the user's problem."""
        if self._limit is not None:
            return self._limit - (self._held + cuts) * self._vector
        if cuts and self._is_scarce:
            return (self._relaxation - cuts) * self._vector
        return None

    def make_room(self, engine: Engine) -> None:
        """Before a search or a probe, free the engine's basis if memory is scarce."""
        if self._is_scarce:
            engine.forget()
