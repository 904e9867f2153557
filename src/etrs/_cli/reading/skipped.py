"""Find the skipped lines that may be rows of data.

A square matrix or a vector shows a lost row by its size. Constraints come in any number, so there
it would go unseen, and another problem than the user's would be solved.
"""

import re
from typing import NamedTuple

from .cells import are_years
from .text import numbers

# A number, perhaps with a sign of currency, brackets or a unit. In prose a comma may follow it.
_LIKE_A_NUMBER = re.compile(r"[-+\u2212($€£¥ ]*[.,]?\d.*(?<!,)|[-+]?inf", re.I)


class Doubt(NamedTuple):
    """A skipped line that holds about a number for each of the table's columns."""

    line: int
    start: str
    likely: bool  # it is more likely a row than a header or a comment

    def __str__(self) -> str:
        return f"line {self.line} ({self.start!r}) may be a row"


def doubts(lines: dict[int, str], separator: str | None, width: int) -> tuple[Doubt, ...]:
    """Judge the skipped `lines`, by their numbers, against the table's separator and width."""
    found, below_header = [], False
    for number, line in sorted(lines.items()):
        cells = [cell.strip().strip("\"'") for cell in line.split(separator)]
        while len(cells) > width + 1 and not cells[-1]:
            cells.pop()
        lacks_first_value = len(cells) == width > 1 and cells[0] in ("", "NA")
        if lacks_first_value and not _may_name_columns(cells[1:]):
            found.append(Doubt(number, line.strip()[:40], likely=True))
        if len(cells) <= width:
            continue
        label, row = "".join(cells[:-width]), cells[-width:]
        is_comment = line.lstrip().startswith(("#", "%"))
        is_header = not below_header and _may_name_columns(row)
        if _are_mostly_numbers(row) and (label or not is_header):
            likely = bool(label) and not (is_comment or is_header)
            found.append(Doubt(number, line.strip()[:40], likely))
        below_header |= not is_comment and all(row)
    return tuple(found)


def _are_mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_LIKE_A_NUMBER.fullmatch(cell)) for cell in filled) > len(filled)


def _may_name_columns(cells: list[str]) -> bool:
    """Whether they count up from 0 or 1, are years, or are not all numbers."""
    counts = ([str(first + j) for j in range(len(cells))] for first in (0, 1))
    are_numbers = numbers([cell.replace(",", ".") for cell in cells]) is not None
    return cells in counts or are_years(cells) or not are_numbers
