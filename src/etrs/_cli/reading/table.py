"""Rows of numbers in a text file, as people, spreadsheets, pandas and R save them."""

import contextlib
import re
from array import array
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from ..._linalg.short import Matrix, Vector
from .cells import are_years, spacing, split, starts_with_label
from .comments import Comments, MarkedRow, marked_row
from .labels import RowLayout, row_layout
from .skipped import Doubt, doubts
from .text import blocks, not_a_number, numbers, plain_rows

_STARTS_AS_NUMBER = re.compile(r"[-+]?\.?\d")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    """A file's numbers. Only the shape that is wanted can tell if some of them are labels."""

    values: Matrix
    numbered: int | None  # 0 or 1, if the first row counts up from there as a header would
    indexed: bool  # the first column counts up as an index would
    wrapped: bool  # the values may be one vector, broken into lines
    remarks: str  # what was skipped or assumed, for a message about the shape
    dropped: str  # the labels that were left out, in words
    flaw: str  # why the values are no table, though they may be a wrapped vector
    lost: bool  # a line that was skipped may be a row with a missing value
    hole: int | None  # a line below the first row that is only "", as pandas writes a missing value
    blank: int | None  # the only blank line between the rows, which may be a missing value too
    bad_cell: str  # names the cell that made a labelled row pass for a header
    notes: tuple[str, ...]  # on the lines with numbers that were skipped, or kept despite a mark
    marked_fault: str  # names a bad cell in a row with a comment's mark
    marked: bool  # some rows have a comment's mark in their label
    doubts: tuple[Doubt, ...]  # the skipped lines that may be rows
    unmarked: "Table | None" = None  # the table with those lines as comments, if any row is left
    titled: "Table | None" = None  # the table if labels with another separator are titles instead


def read_table(text: IO[str]) -> Table:
    """Comments, blank lines and header lines are skipped."""
    reader = _Reader(row_layout(text))
    try:
        table = reader.read(text)
    except ValueError:
        if reader.has_joined_labels and (titled := _with_titles(text)):
            return titled
        raise
    return replace(table, titled=_with_titles(text)) if reader.has_joined_labels else table


def _with_titles(text: IO[str]) -> Table | None:
    """The table with every separator as one, so that `Loads; version,2` is a title and no row."""
    text.seek(0)
    with contextlib.suppress(ValueError):
        return _Reader(None).read(text)
    return None


def _counts_up(values: Vector) -> bool:
    ends = values[0] in (0, 1) and values[-1] == values[0] + len(values) - 1  # spares a long array
    return bool(ends and (np.diff(values) == 1).all())


class _Reader:
    """Collects rows. Rows that start with a word count as headers if any other line follows."""

    def __init__(self, layout: RowLayout | None) -> None:
        self._layout = layout
        self.has_joined_labels = False  # some label held another separator than the layout's
        self._early: dict[int, str] = {}  # the lines that may yet be skipped with the first rows
        self._headers: dict[int, str] = {}  # the lines that were, by their numbers
        self._header: list[str] = []  # the cells of the last line before the rows
        self._skipped = ""
        self._widest_skipped = 0  # the cells of a header that holds numbers, and does not count up
        self._line = 0, ""  # the last that held anything
        self._comments = Comments()
        self._header_note = ""
        self._bad_cell = ""
        self._start()

    def _start(self) -> None:
        self._values = array("d")
        self._rows = self._width = 0
        self._labelled = self._indented = False
        self._spacings: set[str] = set()  # of the labelled rows
        self._separators: set[str | None] = set()  # likewise
        self._padded = False  # the first row ends with a separator
        self._numbered: int | None = None
        self._separator: str | None = None
        self._flaw = ""
        self._marks: set[str] = set()  # decimal marks: ".", ",", and "?" for what may be thousands
        self._blanks: list[tuple[int, int]] = []  # the first two: their line, and the rows before
        self._empty: tuple[int, int] | None = None  # likewise, the first line that is only ""
        self._edge = 0  # the last empty line so far that is before the rows, or is only ""

    def read(self, text: IO[str]) -> Table:
        for first, block, lines in blocks(text):
            if not self._add_plain(block, lines):
                for number, line in enumerate(lines, first):
                    self._add_line(number, line)
        return self._finish()

    def _add_plain(self, block: str, lines: list[str]) -> bool:
        """Add a whole block, if it is laid out like the rows so far."""
        if self._rows < 2 or self._labelled or self._flaw:
            return False
        if "," in self._marks and self._separator != "," and '"' not in block:
            lines = block.replace(",", ".").splitlines()
        if (rows := plain_rows(lines, self._separator, self._width)) is None:
            return False
        self._values.frombytes(rows.tobytes())
        self._rows += len(rows)
        self._marks |= {"."} if "." in block else set()
        return True

    def _plain(self, raw: str) -> str:
        """The line with its label in one piece. Years above all rows are a header."""
        layout = self._layout
        if layout is None:
            return raw
        if self._width != layout.width and are_years(raw.split(layout.separator)[1:]):
            return raw
        line = layout.with_plain_label(raw)
        self.has_joined_labels |= line != raw
        return line

    def _add_line(self, number: int, raw: str) -> None:
        line = self._plain(raw)
        fields, separator = split(number, line)
        if "#" in raw or "%" in raw:
            row_with_mark = marked_row(number, line, self._rows)
            if row_with_mark or not fields:
                self._comments.add(number, raw, row_with_mark)
                return
        if not fields:
            if raw.strip() == '""' or not (self._rows or raw.strip(",; \t")):
                self._edge = number
            if self._rows and raw.strip() == '""':
                self._empty = self._empty or (number, self._rows)
            elif self._rows and not raw.strip(",; \t") and len(self._blanks) < 2:
                self._blanks.append((number, self._rows))
            return
        labelled = len(fields) > 1 and starts_with_label(fields)
        cells = fields[1:] if labelled else fields
        whole = "".join(cells)
        row = numbers([cell.replace(",", ".") for cell in cells] if "," in whole else cells)
        if row is None and starts_with_label(fields):
            self._note_bad_cell(number, fields, separator)
        if self._labelled and not (row and labelled and len(row) == self._width):
            self._skip(*self._line)
        elif row and self._was_header(len(fields), raw):
            self._skip(*self._line)
            # With commas the corner would be there, so this may be a column of decimal commas.
            self._header = self._header if separator == "," else ["", *self._header]
        self._line = number, raw
        if self._rows < 2:
            self._early[number] = raw
        if self._rows and (row is None or labelled != self._labelled):
            raise not_a_number(number, fields)
        if row is None:
            if _STARTS_AS_NUMBER.match(fields[0]):
                raise not_a_number(number, cells)
            self._skip(number, raw)
            return
        if not self._rows:
            self._width, self._labelled, self._separator = len(row), labelled, separator
            self._indented, self._padded = raw.startswith("\t"), raw.rstrip().endswith((",", ";"))
            if whole.isdecimal() and _counts_up(np.frombuffer(row)):
                self._numbered = int(row[0])
        if labelled:
            self._spacings.add(spacing(line, separator))
            self._separators.add(separator)
        self._check_width(number, len(row), separator)
        self._note_marks(whole, cells, separator)
        self._values += row
        self._rows += 1

    def _note_bad_cell(self, number: int, fields: list[str], separator: str | None) -> None:
        """A line of words passes for a header. Where a row is due, it is more likely a bad row."""
        width = self._width if self._labelled else len(self._header) - 1
        due = self._labelled or (width > 0 and (separator or len(fields) == 1))
        if due and len(fields) <= width + 1 and not self._bad_cell:
            self._bad_cell = str(not_a_number(number, fields[1:] or [""])).removesuffix(".") + "."

    def _was_header(self, cells: int, raw: str) -> bool:
        """Whether the only row so far numbers the columns, and leaves out the index column."""
        if self._rows != 1 or self._numbered is None or self._labelled:
            return False
        return cells == self._width + 1 or (self._indented and not raw[0].isspace())

    def _skip(self, number: int, raw: str) -> None:
        """All lines up to this one are headers."""
        if self._skipped or self._rows > 1:
            self._skipped = (
                f"The lines up to {number} ({raw.strip()[:40]!r}) were taken for headers."
            )
        else:
            self._skipped = f"Line {number} ({raw.strip()[:40]!r}) was skipped as a header."
        self._headers |= self._early | {number: raw}
        self._early = {}
        self._header = cells = split(number, self._plain(raw))[0]
        names = numbers(cells[1:])
        numbered = self._numbered is not None and not self._labelled
        numbered |= bool(names and cells[0] != "NA" and _counts_up(np.frombuffer(names)))
        values = [cell.replace(",", ".") for cell in cells] if self._bad_cell else cells
        if not numbered and any(numbers([cell]) or cell == "NA" for cell in values):
            self._widest_skipped = max(self._widest_skipped, len(cells))
            self._header_note = self._skipped
        if raw.rstrip().endswith((",", ";")):  # a title, which says nothing about the columns
            self._header = ["title"]
        self._comments.start_below(number)
        self._start()

    def _check_width(self, number: int, width: int, separator: str | None) -> None:
        """Only the last line of a wrapped vector may be short."""
        if self._flaw:
            raise ValueError(self._flaw)
        if width != self._width:
            self._flaw = (
                f"line {number} has {width} values, but the lines before it have {self._width}. "
                "Is a cell empty, or are there decimal commas?"
            )
            if width > self._width or separator or self._separator:
                raise ValueError(self._flaw)

    def _note_marks(self, whole: str, cells: list[str], separator: str | None) -> None:
        if "." in whole:
            self._marks.add(".")
        if "," in whole and "," not in self._marks:
            doubtful = all(_THOUSANDS.fullmatch(cell) for cell in cells if "," in cell)
            self._marks.add("?" if doubtful and separator != ";" else ",")

    def _finish(self) -> Table:
        """Inside a labelled table, a line with the table's own shape is a row, even after a #."""
        rows = self._marked_rows()
        if not (self._rows or rows):
            cause = self._bad_cell or "it holds no line of numbers alone."
            raise ValueError(f"{cause} {self._skipped}".strip())
        if not rows or self._flaw:
            return self._table([])
        unmarked = None
        with contextlib.suppress(ValueError):  # the other rows may make no table by themselves
            unmarked = self._table([]) if self._rows else None
        for row in rows:
            self._note_marks("".join(row.cells), row.cells, row.separator)
        return replace(self._table(rows), unmarked=unmarked)

    def _marked_rows(self) -> list[MarkedRow]:
        """Those of the table's shape. If every label has a mark, the first one sets that shape."""
        if self._rows == 1 and self._numbered is not None and not self._labelled:
            for row in self._comments.marked:
                sure = row.quoted or (self._indented and row.spacing == "tab")
                if sure and len(row.values) == self._width:
                    self._skip(*self._line)  # it numbers the columns
                    break
        marked = self._comments.marked
        if marked and not self._rows:
            self._labelled, self._spacings = True, {marked[0].spacing}
            self._width, self._separator = len(marked[0].values), marked[0].separator
        if not self._labelled:
            return []
        # Prose has a space after each comma, which gives it away in a table that has none.
        spacings = self._spacings | {""} if self._separator else self._spacings
        return [
            row
            for row in (row.cut_to(self._width) if self._padded else row for row in marked)
            if (len(row.values), row.separator) == (self._width, self._separator)
            and row.spacing in spacings
        ]

    def _table(self, marked: list[MarkedRow]) -> Table:
        if self._marks == {"?"} or ("." in self._marks and len(self._marks) > 1):
            raise ValueError(
                "its commas may mark decimals or thousands. Use decimal points, and no thousands "
                "separators."
            )
        if "," in self._marks and {",", ";"} <= self._separators:
            raise ValueError(
                "its commas separate cells in some rows, and may mark decimals in others. Put the "
                "labels in quotes, and use one kind of separator."
            )
        if self._width == 1 and self._empty and self._empty[1] < self._rows:
            raise not_a_number(self._empty[0], [""])
        values = np.frombuffer(self._values).reshape((1, -1) if self._flaw else (-1, self._width))
        numbered = self._numbered
        if marked:
            places = [row.rows_above for row in marked]
            values = np.insert(values, places, [row.values for row in marked], axis=0)
            if places[0] == 0:
                numbered = 0 if marked[0].cells == [str(j) for j in range(self._width)] else None
            # Only pandas' own header, or dropping it would compete with dropping a marked row.
            numbered = 0 if numbered == 0 and not self._header else None
        cells = self._width + self._labelled
        counted = not self._labelled and not self._flaw and _counts_up(values[:, 0])
        # pandas and R leave the corner above an index empty.
        corner = self._header[:1] == [""]
        if corner and counted and cells < len(self._header):
            raise ValueError(f"its rows have fewer cells than its header. {self._skipped}")
        # 0,5 above 1,25 may be an index and whole numbers, or one column with decimal commas.
        doubtful = cells == 2 and self._separator == "," and not self._marks
        doubtful = doubtful and len(self._header) != 2 and values[:, -1].min() >= 0
        if doubtful and self._labelled:
            raise ValueError(
                f"its commas may separate cells or mark decimals. {self._skipped}".strip()
            )
        index = corner and counted and not doubtful and cells == len(self._header) > 1
        inner = [line for line, before in self._blanks if before < self._rows]
        empty = sorted({self._edge, *inner} - {0})
        remarks = [self._skipped, *(f"Line {line} is empty." for line in empty)]
        remarks += ["Its commas were read as decimal points."] * ("," in self._marks)
        skipped = self._headers | (self._comments.skipped(marked) if self._labelled else {})
        separator = self._separator or ("\t" if self._spacings == {"tab"} else None)
        return Table(
            values[:, 1:] if index else values,
            # One line that says 0 is weak evidence, and none below another header.
            numbered=numbered if cells > 1 or not (numbered or self._header) else None,
            indexed=counted and not (index or doubtful) and self._rows > 1 and cells > 1,
            wrapped=bool(self._flaw) or (self._width == 5 and self._separator is None),
            remarks=" ".join(remarks).strip(),
            dropped="its first column" if index or self._labelled else "",
            flaw=self._flaw,
            lost=self._widest_skipped >= self._width,
            hole=self._empty[0] if self._empty else None,
            blank=inner[0] if len(inner) == 1 and "." in self._marks else None,
            marked=bool(marked),
            marked_fault=next((row.fault for row in marked if row.fault), ""),
            bad_cell=self._bad_cell if self._labelled else "",
            notes=tuple(filter(None, [self._header_note, *self._comments.notes(marked)])),
            doubts=doubts(skipped, separator, self._width - index),
        )
