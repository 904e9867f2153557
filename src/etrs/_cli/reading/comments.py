"""Tell a comment from a row whose label holds a comment's mark, such as `% fat` or `truck #2`."""

import math
import re
from dataclasses import dataclass, replace

from .cells import LABEL, spacing, split
from .text import not_a_number, numbers

# A label and the cells after it. Without quotes, only a separator other than spaces lets a label
# have several words.
_QUOTED = re.compile(r"""\s*"([^"]*)"([,;\s].*)""")
_BEFORE = [re.compile(rf"\s*([^{s}]+)({s}.*)") for s in (";", "\t", ",", " ")]
_MISSING = ("", "NA")
_COMMENT = re.compile(r"(?:(?<![,;\t])#|#(?![A-Z])).*")  # and not a cell such as #DIV/0!
_WORDS = re.compile(r"""[^\s,;"'#%]+""")


@dataclass(frozen=True)
class MarkedRow:
    """A line that starts like a comment, but may be a row of the table."""

    line: int
    rows_above: int  # the table's rows without a mark
    cells: list[str]  # after the label
    values: list[float]  # NaN for a missing or a bad one
    separator: str | None
    spacing: str
    quoted: bool  # its label is, so the line is surely no comment

    @property
    def fault(self) -> str:
        """Names the first cell that is not a number, if there is one."""
        bad = [cell for cell in self.cells if numbers([cell.replace(",", ".")]) is None]
        return str(not_a_number(self.line, bad)) if bad else ""

    def cut_to(self, width: int) -> "MarkedRow":
        """Without the empty cells that separators at the line's end add beyond `width`."""
        if any(self.cells[width:]):
            return self
        return replace(self, cells=self.cells[:width], values=self.values[:width])


def marked_row(number: int, raw: str, rows_above: int) -> MarkedRow | None:
    """The line as a row, if it is a label with a # or a leading %, and then mostly numbers."""
    for pattern in (_QUOTED, *_BEFORE):
        if not (
            (parts := pattern.match(raw)) and _is_marked_label(parts[1].strip(), pattern is _QUOTED)
        ):
            continue
        rest = _COMMENT.sub("", parts[2]).replace("#", "").rstrip()
        (_, *cells), separator = split(number, '"label"' + rest)
        if (padding := rest[:1]) in (",", ";"):  # `split` drops the empty cells at the end
            separator = padding
            cells += [""] * (len(rest) - len(rest.rstrip(padding)))
        found = [numbers([cell.replace(",", ".")]) for cell in cells]
        good = sum(value is not None for value in found)
        bad = sum(cell not in _MISSING for cell in cells) - good
        # A vector's row has no other cell to vouch for it. Above all rows, a word is a header.
        if good > bad or (len(cells) == 1 and (rows_above or not bad)):
            values = [value[0] if value else math.nan for value in found]
            layout = separator, spacing(rest, separator), pattern is _QUOTED
            return MarkedRow(number, rows_above, cells, values, *layout)
    return None


def _is_marked_label(text: str, quoted: bool) -> bool:
    if text.startswith(("#", "%")):
        return bool(text.strip("#%"))
    before, mark, _ = text.partition("#")  # in `cost 5 # was 4`, it does start a comment
    return bool(mark and LABEL.match(text)) and (quoted or not holds_numbers(before))


def holds_numbers(text: str) -> bool:
    return any(numbers([word]) for word in _WORDS.findall(text))


class Comments:
    """The lines that were set aside. Only the finished table's shape can tell which are rows."""

    def __init__(self) -> None:
        self.marked: list[MarkedRow] = []
        self._lines: dict[int, str] = {}  # those that may need a note, by their numbers
        self._with_numbers: set[int] = set()

    def add(self, number: int, raw: str, row: MarkedRow | None) -> None:
        if row:
            self.marked.append(row)
        if holds_numbers(raw):
            self._with_numbers.add(number)
        if row or number in self._with_numbers:
            self._lines[number] = raw

    def start_below(self, header: int) -> None:
        """The table starts anew below this line, so what is above it is no row."""
        self.marked = [replace(row, rows_above=0) for row in self.marked if row.line > header]

    def skipped(self, rows: list[MarkedRow]) -> dict[int, str]:
        """The lines with numbers that a table leaves out, if it has taken in these rows."""
        return {line: self._lines[line] for line in self._with_numbers - {row.line for row in rows}}

    def notes(self, rows: list[MarkedRow]) -> list[str]:
        """For a table that has taken in these rows."""
        kept = {row.line for row in rows}
        skipped = set(self.skipped(rows))
        return [
            self._note(lines, text)
            for lines, text in (
                (skipped, "was skipped as a comment, though it holds numbers"),
                (kept, "was read as a row, not a comment, because it has the table's shape"),
            )
            if lines
        ]

    def _note(self, lines: set[int], text: str) -> str:
        first = min(lines)
        others = f" The same goes for {len(lines) - 1} more." if len(lines) > 1 else ""
        return f"Line {first} ({self._lines[first].strip()[:40]!r}) {text}.{others}"
