"""Cut a line of a table into cells."""

import re

from .text import not_a_number, numbers

# The typographic minus, a code page's no-break space, and what may surround numbers.
_CLEAN = str.maketrans({"\u2212": "-", "\udca0": " "} | dict.fromkeys("[]\"'\ufeff\x1a"))
_QUOTED_COMMA = "\ue000"  # a private character, which keeps "1,5" in one piece
# A spreadsheet's #DIV/0! in any language, and Windows' 1.#INF. Both would pass for comments.
_ERROR_CELL = re.compile(
    r"""(?:^|[,;\t"]|\d )\s*(\#(?:N/[A-Z]|NV|[^\sa-z,;#]+[!?]))\s*(?:$|[,;\t"]|\ [-+\d])
    | (\d\.\#[A-Z]{3,4})""",
    re.X,
)
LABEL = re.compile(r"(?!(NA|N/A|NULL|None)$)[^\W\d]|\d{4}-\d\d-\d\d")
_R_ROW = re.compile(r'"[^"]*" +[-+\d]')


def split(number: int, raw: str) -> tuple[list[str], str | None]:
    """A line's cells and their separator. A comma that is left in a cell is a decimal one."""
    if "\0" in raw:
        raise ValueError(f"line {number} is not text")
    line = "" if raw.lstrip().startswith("%") else raw
    if "#" in line:
        if (error := _ERROR_CELL.search(line)) and "#" not in line[: error.start()]:
            raise not_a_number(number, [error[1] or error[2]])
        line = line.partition("#")[0]
    if '"' in line:
        line = re.sub(r'"([^"]*)"', _protect, line)
    line = line.translate(_CLEAN).strip().rstrip(",; \t")
    if "\t" in line and LABEL.match(line) and not numbers(line.split()[:1]):
        label, tab, rest = line.partition("\t")
        line = line if re.search("[,;]", label) else label.replace(" ", "_") + tab + rest
    separator = ";" if ";" in line else "," if "," in line and not _spaced(line, raw) else None
    fields = line.split(separator)
    if separator and (" " in line or "\t" in line or not line.isascii()):
        fields = [field.strip() for field in fields]
    if _QUOTED_COMMA in line:
        fields = [field.replace(_QUOTED_COMMA, ",") for field in fields]
    return fields, separator


def _protect(quoted: re.Match[str]) -> str:
    if LABEL.match(quoted[1].lstrip()) and numbers(quoted[1].split()) is None:
        return re.sub(r"[,;\s]", "_", quoted[1])
    one_number = re.fullmatch(r"[^,;]*\d,\d[^,;]*", quoted[1])  # and not a whole line in quotes
    return quoted[1].replace(",", _QUOTED_COMMA) if one_number else quoted[1]


def _spaced(line: str, raw: str) -> bool:
    """Whether tabs or spaces separate cells that hold commas."""
    tabbed = "\t" in line and re.search(r"[^,\s] *\t\s*[^,\s]", line)
    return bool(tabbed or re.match(r"[-+,\deE]*\d +[-+\d]", line) or _R_ROW.match(raw))


def starts_with_label(cells: list[str]) -> bool:
    return bool(LABEL.match(cells[0])) and not numbers(cells[:1])


def are_years(cells: list[str]) -> bool:
    return bool(cells) and all(re.fullmatch(r"(19|20)\d\d", cell.strip()) for cell in cells)


def spacing(raw: str, separator: str | None) -> str:
    """What `split` does not tell: "tab" between the cells, a "space" after a separator, or ""."""
    cells = raw.partition("#")[0].rstrip()
    if separator is None:
        return "tab" if "\t" in cells else ""
    return "space" if f"{separator} " in cells else ""
