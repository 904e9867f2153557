"""Make a file's variable into the number, vector or matrix that is wanted, or say why it is not."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..._linalg.conversion import real_array, real_number
from ..._linalg.short import Matrix, Vector
from .entries import from_entries
from .skipped import Doubt
from .table import Table
from .variables import PICKLE, Pickled

# A solve may hold this many bytes for each unknown.
_BYTES_PER_UNKNOWN = 200
# Beside the diagonal, a triangle of this relative size is rounding, and its mirror is not missed.
_NEGLIGIBLE = 1e-7
_KINDS = {"U": "text", "S": "text", "O": "a cell array", "V": "a struct array"}


@dataclass(frozen=True)
class Variable:
    """A value that was read from a file, with its origin."""

    value: Any
    label: str  # such as "a in problem.mat", for messages
    notes: list[str]  # receives each choice that is made about a table
    warnings: list[str]  # receives each line that is skipped, though it may be a row

    def number(self) -> float:
        value = self._reading((1, 1))._array()
        if math.prod(value.shape) != 1:  # before a sparse array of any size is made dense
            raise ValueError(f"{self.label} must be one number, but has shape {value.shape}")
        return real_number(value, self.label)

    def vector(self, n: int, reason: str, *, bound: bool = False) -> Vector:
        """`reason` says why n values are wanted. A bound may be infinite, or one number for all."""
        return self._reading((n, 1), (1, n))._vector(n, reason, bound)

    def _vector(self, n: int, reason: str, bound: bool) -> Vector:
        value = self._fit((n, 1), (1, n), wrap=True)
        size = math.prod(value.shape)
        if size != max(value.shape, default=1):
            raise self._misfit(
                f"has shape {value.shape}, but must be one row or one column. Is there an index "
                "column that does not count from 0 or 1, or are there decimal commas? Those are "
                "read only between semicolons or tabs"
            )
        # In a table, the other values may be there as empty cells.
        if size != n and not (bound and size == 1 and not isinstance(self.value, Table)):
            raise self._misfit(f"has {size} values, but {reason}")
        vector = real_array(value, self.label).astype(np.float64, copy=False).reshape(-1)
        if (bad := np.isnan(vector) if bound else ~np.isfinite(vector)).any():
            what = "NaN" if bound else "NaN or inf"
            raise ValueError(f"{self.label} contains {what}, at entry {bad.argmax() + 1}")
        return np.broadcast_to(vector, n)

    def symmetric(self, n: int | None = None) -> Any:
        """A square matrix, of size n if that is given."""
        size = n or (self.value.values.shape[1] if isinstance(self.value, Table) else 0)
        return self._reading((size, size))._symmetric(n)

    def _symmetric(self, n: int | None) -> Any:
        sizes = [n] if n else [min(self._array().shape, default=1) - less for less in (0, 1)]
        value = self._fit(*[(size, size) for size in sizes])
        if isinstance(self.value, Table) and _are_triplets(self.value.values, value):
            # Triplets come in any number. Labelled ones are more likely a table that lost rows.
            self._check_skipped(self.value, confirmed=not self.value.dropped)
            value = self._from_triplets(self.value.values)
        value = self._matrix(value)
        if len(value.shape) != 2 or value.shape != (n or value.shape[0],) * 2:
            wanted = f"{n} by {n}" if n else "square"
            raise self._misfit(f"must be {wanted}, but has shape {value.shape}")
        if _is_one_triangle(value):
            raise ValueError(
                f"{self.label} is not symmetric: only one triangle is stored. Store both, or use "
                "Matrix Market with `symmetric` in its header."
            )
        return value

    def rows(self, n: int, bounds: list["Variable"]) -> Any:
        """A matrix with n columns, and a row for each value of its `bounds`."""
        # A row with a mark stays, unless each bound has just enough values for the other rows.
        sizes = {bound._size() for bound in bounds} - {0}
        return self._reading(*[(size, n) for size in sizes if len(sizes) == 1])._rows(n, bounds)

    def _rows(self, n: int, bounds: list["Variable"]) -> Any:
        m = self._count_rows(self.value, n, bounds) if isinstance(self.value, Table) else 0
        value = self._matrix(self._fit((m, n), (n, 1)))
        if value.shape in ((n,), (n, 1)) and n > 1:
            value = value.reshape(1, n)
        if len(value.shape) != 2 or value.shape[1] != n:
            raise self._misfit(f"must have {n} columns, but has shape {value.shape}")
        return value

    def _count_rows(self, table: Table, n: int, bounds: list["Variable"]) -> int:
        """Any number of rows makes sense, so a row too many or too few would go unseen."""
        m, columns = len(table.values), table.values.shape[1]
        if table.lost:
            raise self._misfit("may have a row with a missing value")
        self._check_skipped(table, any(bound._confirms(m) for bound in bounds))
        if table.remarks not in ("", *table.notes):
            self.notes.append(f"{self.label}: {table.remarks}")
        if table.numbered is None or m == 1 or columns < n:
            return m
        fit, fit_without_marks = (
            [k for k in (m, m - 1) if all(b._with_marks(keep)._is_bound(k) for b in bounds)]
            for keep in (True, False)
        )
        if len(fit) < 2 and not table.marked:  # then a bound's marked lines are likely comments
            fit = fit_without_marks or fit
        if len(fit) > 1:
            raise ValueError(
                f"{self.label} starts with a row that counts up, which may be a header. Remove it "
                f"if it is, and write {table.numbered}.0 for its {table.numbered} if it is not."
            )
        return fit[0] if fit else m

    def _check_skipped(self, table: Table, confirmed: bool) -> None:
        """Refuse a skipped line that is likely a row, unless the number of rows is `confirmed`."""
        likely = [doubt for doubt in table.doubts if doubt.likely]
        if likely and not confirmed:
            raise ValueError(
                f"{self.label}: {likely[0]}, but cannot be read as one. If it is, write it like "
                "the other rows, with no line of words between them. If it is not, delete it."
            )
        if likely or (table.doubts and not confirmed):
            self._warn((likely or table.doubts)[0])

    def _warn(self, doubt: Doubt) -> None:
        if (text := f"{self.label}: {doubt}, but was skipped.") not in self.warnings:
            self.warnings.append(text)

    def _confirms(self, m: int) -> bool:
        """Whether this bound has a value for each of m rows, and has surely lost none."""
        sure = not self.value.doubts if isinstance(self.value, Table) else self._size() == m
        return sure and self._is_bound(m)

    def _with_marks(self, keep: bool) -> "Variable":
        if not (isinstance(table := self.value, Table) and table.unmarked):
            return self
        return replace(self, value=replace(table, unmarked=None) if keep else table.unmarked)

    def _is_bound(self, m: int) -> bool:
        try:
            Variable(self.value, self.label, [], []).vector(m, "", bound=True)
        except ValueError:
            return False
        return True

    def _size(self) -> int:
        """The number of rows that this bound is for, or 0 if it is one number for all."""
        table = self.value
        if not isinstance(table, Table):
            size: int = math.prod(self._array().shape)
            return size if size > 1 else 0
        rows, columns = table.values.shape
        # Beside labels with no mark, a first value of 0 is pandas' header.
        header = table.numbered == 0 and table.dropped and not table.marked
        return int(columns if rows == 1 else rows - 1 if header else rows)

    def _reading(self, *shapes: tuple[int, int]) -> "Variable":
        """Rows that may be comments or titles are left out, if only that gives one of `shapes`."""
        whole = self.value
        if not isinstance(whole, Table):
            return self
        titled = [whole.titled, whole.titled.unmarked] if whole.titled else []
        readings = filter(None, [whole, whole.unmarked, *titled])
        table = next((reading for reading in readings if _cut(reading, shapes)), whole)
        # A first row that counts up may be the header, and then the skipped line is a row.
        is_sure = table is whole or (table is whole.unmarked and table.numbered is None)
        if table.doubts and not is_sure:
            self._warn(table.doubts[0])
        if table.marked_fault:
            raise ValueError(f"{self.label}: {table.marked_fault}")
        self.notes.extend(f"{self.label}: {note}" for note in table.notes)
        return replace(self, value=table)

    def _array(self) -> Any:
        if isinstance(self.value, Pickled):
            raise ValueError(f"{self.label}: {PICKLE}")
        value = self.value.values if isinstance(self.value, Table) else self.value
        if value.dtype.kind in _KINDS:
            raise ValueError(f"{self.label} must hold numbers, but is {_KINDS[value.dtype.kind]}")
        return value

    def _fit(self, *shapes: tuple[int, int], wrap: bool = False) -> Any:
        """The array, less a table's header row or index column if that gives one of `shapes`."""
        table, values = self.value, self._array()
        if not isinstance(table, Table):
            return values
        if wrap and table.wrapped and values.size == shapes[0][0]:
            if table.flaw or min(values.shape) > 1:
                self.notes.append(f"{self.label} was read as one vector, line by line")
            return values.reshape(-1)
        if table.flaw:
            raise ValueError(f"{self.label}: {table.flaw}")
        top, left = _cut(table, shapes) or (0, 0)
        line = table.hole or table.blank
        if line and table.numbered == 0 and values.shape[1] == 1 and not top:
            doubt = f"{self.label}: line {line} is empty, and the 0 above it may be a header."
            if table.hole:
                raise ValueError(f"{doubt} Fill that line in, or remove it.")
            self.notes.append(f"{doubt} The line was skipped, and the 0 was read as a value.")
        if labels := "its first row" if top else "its first column" if left else table.dropped:
            self.notes.append(f"{self.label}: {labels} was taken for labels")
        return values[top:, left:]

    def _from_triplets(self, entries: Matrix) -> Any:
        """Lines of row, column and value, perhaps after one of rows, columns and entries."""
        rows, columns, count = entries[0]
        sized = count == len(entries) - 1 > 0 and rows == columns >= entries[:, :2].max()
        entries = entries[1:] if sized else entries
        first = min(int(entries[:, :2].min()), 1)
        n = int(rows) if sized else int(entries[:, :2].max()) + 1 - first
        self.notes.append(
            f"{self.label} was read as triplets that count from {first}"
            + ", after a line that gives the size" * bool(sized)
        )
        self._check_size(n)
        try:
            return from_entries(entries[:, 0], entries[:, 1], entries[:, 2], (n, n), first=first)
        except ValueError as error:
            raise ValueError(f"{self.label}: {error}") from error

    def _matrix(self, value: Any) -> Any:
        sparse = scipy.sparse.issparse(value)
        self._check_size(max(value.shape, default=1))
        if not np.isfinite(real_array(value.tocoo().data if sparse else value, self.label)).all():
            raise ValueError(f"{self.label} contains NaN or inf")
        return value.reshape(1, 1) if not sparse and value.size == 1 else value

    def _check_size(self, n: int) -> None:
        if n * _BYTES_PER_UNKNOWN > _memory():
            raise ValueError(f"{self.label} claims a size of {n}, too large for this machine")

    def _misfit(self, text: str) -> ValueError:
        remarks = self.value.remarks if isinstance(self.value, Table) else ""
        if isinstance(self.value, Table) and self.value.bad_cell:
            return ValueError(f"{self.label}: {self.value.bad_cell} {remarks} So it {text}.")
        return ValueError(f"{self.label} {text}. {remarks}".strip())


def _cut(table: Table, shapes: tuple[tuple[int, int], ...]) -> tuple[int, int] | None:
    """How many header rows and index columns to leave out for one of `shapes`, if any will do."""
    cuts = [(0, 0), *[(1, 0)] * (table.numbered is not None), *[(0, 1)] * table.indexed]
    return next((cut for cut in cuts if table.values[cut[0] :, cut[1] :].shape in shapes), None)


def _are_triplets(values: Matrix, fitted: Matrix) -> bool:
    """Three columns that start with indices, and make no square table."""
    if values.shape[1] != 3 or fitted.shape[0] == fitted.shape[1]:
        return False
    indices = values[:, :2]
    return bool((np.isfinite(indices) & (indices >= 0) & (indices == np.floor(indices))).all())


def _is_one_triangle(matrix: Any) -> bool:
    if not scipy.sparse.issparse(matrix):
        if matrix[-1, :-1].any() and matrix[:-1, -1].any():  # the usual case, at no cost
            return False
        if sum(map(bool, scipy.linalg.bandwidth(matrix.astype(np.float64, copy=False)))) != 1:
            return False
        matrix = scipy.sparse.coo_array(matrix.astype(np.float64, copy=False))
    entries = matrix.tocoo()
    sides, nonzero = (entries.row > entries.col, entries.row < entries.col), entries.data != 0
    if sum((side & nonzero).any() for side in sides) != 1:
        return False
    sizes = np.abs(entries.data.astype(np.float64))
    return bool(sizes[sides[0] | sides[1]].max() > _NEGLIGIBLE * sizes.max())


def _memory() -> float:
    """This machine's memory in bytes, where the system tells."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return math.inf
