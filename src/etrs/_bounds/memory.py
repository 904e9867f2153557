"""Share out `max_memory` between the search, the cuts and the engine."""

from .._engine import Engine
from .._vectors.layout import Layout
from .cuts import MOST_CUTS
from .products import Operators
from .search import LARGEST_WHOLE, LEAST_ROWS, ROWS

# Long vectors beside the bases (all measured): held throughout, at work in a search or a probe,
# and for a scaling or a preconditioner.
_HELD, _WORK, _FOR_SCALING, _FOR_PRECONDITIONER = 14, 14, 4, 4
# The least that the engine can do with, in vectors, and what it needs for each row.
_ENGINE, _ENGINE_PER_ROW = 44, 4
# Small matrices in use at once, in units of VAV'.
_SQUARES = 10
# With vectors of more bytes than this, the two bases are never held together.
_LARGE_VECTOR = 2**19


class Memory:
    """Raises ValueError if the limit is too small for any search."""

    def __init__(self, limit: int | None, operators: Operators, rows: int, certify: bool) -> None:
        layout: Layout = operators.layout
        self._limit, self._vector = limit, 8 * layout.longest
        held = _HELD + rows + (0 if operators.scaling is None else _FOR_SCALING)
        work = _WORK + (0 if operators.preconditioner is None else _FOR_PRECONDITIONER)
        # The engine keeps equalities sparse only on the host, and their size is its own affair.
        self.fits_sparse_rows = limit is None and layout.suits_eigensolvers
        self._held = held * self._vector
        self.rows, self.cuts = LARGEST_WHOLE + 2, MOST_CUTS
        if limit is None:
            return

        def search(count: int) -> int:
            return (held + work + 2 * count) * self._vector + 8 * _SQUARES * count * count

        def proof(cuts: int) -> int:
            engine = _ENGINE + work - _WORK + _ENGINE_PER_ROW * rows
            return max((held + cuts + engine) * self._vector, search(LEAST_ROWS))

        least = proof(1) if certify else search(LEAST_ROWS)
        if limit < least:
            raise ValueError(f"max_memory is too small for this problem, which needs {least} bytes")
        while self.cuts > 1 and proof(self.cuts) > limit:
            self.cuts -= 1
        beside = self.cuts * self._vector if certify else 0
        sizes = [layout.n + 2, *range(ROWS, LEAST_ROWS, -1)]
        self.rows = next((k for k in sizes if search(k) + beside <= limit), LEAST_ROWS)

    def for_engine(self, cuts: int) -> int | None:
        return None if self._limit is None else self._limit - self._held - cuts * self._vector

    def make_room(self, engine: Engine) -> None:
        """Before a search, free the engine's basis if memory is scarce."""
        if self._limit is not None or self._vector > _LARGE_VECTOR:
            engine.forget()
