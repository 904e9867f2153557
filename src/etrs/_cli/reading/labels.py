"""Keep a row's label in one piece, though it holds another format's separator.

A writer quotes a label only for its own separator, so a CSV file may hold `cost; net,1,0`. That
line alone could be cut in two ways. The table's other lines tell which is meant.
"""

import contextlib
import re
from collections import Counter
from typing import IO, NamedTuple

from .cells import LABEL, spacing, split, starts_with_label
from .comments import holds_numbers
from .text import numbers

_SEPARATORS = re.compile("[,;\t]")
# Such a line shows no layout, since its # may be in a label or start a comment.
_CELLS_AFTER_MARK = re.compile(r"#.*[,;\t][-+.]?\d")
# The layout is judged from this many lines, or from fewer once they hold this many characters.
_SAMPLE_LINES, _SAMPLE_SIZE = 100, 2**20


class RowLayout(NamedTuple):
    """How a table's labelled rows are written."""

    separator: str
    width: int  # the cells after the label
    spacing: str

    def with_plain_label(self, line: str) -> str:
        """The line with its label as one word, if it has this layout and the label would be cut."""
        label, separator, rest = line.lstrip(" ").partition(self.separator)
        before, mark, _ = label.partition("#")
        is_label = LABEL.match(label) or label.startswith(("#", "%", '"'))
        splits = _SEPARATORS.search(label.strip()) or (mark and holds_numbers(before))
        if is_label and splits and _layout(separator + rest, self.separator) == self:
            return re.sub(r"[,;\s]", "_", label) + separator + rest
        return line


def row_layout(text: IO[str]) -> RowLayout | None:
    """The commonest layout of the first labelled rows, or if there are none, of the headers.

    It is None if spaces separate the cells, or rows have no labels. The file is left at its start.
    """
    rows: list[RowLayout | None] = []
    headers: list[RowLayout | None] = []
    size = 0
    for number in range(1, _SAMPLE_LINES + 1):
        line = text.readline(_SAMPLE_SIZE)
        size += len(line)
        if _CELLS_AFTER_MARK.search(line):
            continue
        with contextlib.suppress(ValueError):  # the reader names a bad cell
            cells, separator = split(number, line)
            separator = separator or ("\t" if "\t" in line.rstrip() else None)
            layout = _layout(line, separator) if separator else None
            values = numbers([cell.replace(",", ".") for cell in cells[1:]])
            if values and starts_with_label(cells):
                rows.append(layout)
            elif numbers([cell.replace(",", ".") for cell in cells]) and line[0] != "\t":
                rows.append(None)
            elif cells and len(set(_SEPARATORS.findall(line))) == 1:
                headers.append(layout)
        if size >= _SAMPLE_SIZE:
            break
    text.seek(0)
    counts = Counter(reversed(rows or headers))  # in a tie, a later line outweighs a title
    return counts.most_common(1)[0][0] if counts else None


def _layout(line: str, separator: str) -> RowLayout:
    cells = re.sub(r'"[^"]*"', '""', line).partition("#")[0].rstrip().rstrip(separator)
    return RowLayout(separator, cells.count(separator), spacing(cells, separator))
