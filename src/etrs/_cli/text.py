"""Numbers in a text file, as people and spreadsheets save them."""

import codecs
import re

import numpy as np

from .._linalg.vectors import Matrix

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The typographic minus, and what may surround numbers without changing them.
_CLEAN = str.maketrans({"\u2212": "-", "\ufeff": None, "\x1a": None} | dict.fromkeys("[]\"'"))
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.I | re.A)


def decode(data: bytes) -> str:
    """Numbers are ASCII, so a wrong guess at a legacy code page can spoil only a header."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    if "\0" in text:
        raise ValueError("its format is not known. Use .mat (-v7), .npz, .npy, .mtx or text.")
    return text


def read_table(text: str) -> Matrix:
    """Rows of numbers. Comments, blank lines and header lines are skipped."""
    rows: list[str] = []
    width = None
    for number, raw in enumerate(text.splitlines(), start=1):
        line = re.sub(r"(^\s*%|#).*", "", raw).translate(_CLEAN).strip().rstrip(",; \t")
        # One kind of separator to a line: in "1,5;2,5" the commas cannot be separators too.
        separator = next((mark for mark in ";," if mark in line), None)
        fields = [field.strip() for field in line.split(separator)]
        bad = [field for field in fields if not _NUMBER.fullmatch(field)]
        if not fields or (bad and not rows and _is_header(fields)):
            continue
        if bad or re.search(r'"[^",;]*\d,\d[^",;]*"', raw):
            raise ValueError(
                f"line {number}: {(bad or [line])[0][:40]!r} is not a number. Use decimal points, "
                "no thousands separators, and one kind of separator."
            )
        if width not in (None, len(fields)):
            raise ValueError(
                f"line {number} has {len(fields)} values, but the lines before it have {width}. "
                "Use one row or one column, and decimal points."
            )
        width = len(fields)
        rows.append(" ".join(fields).lower().replace("d", "e"))
    if not rows:
        raise ValueError("it holds no line of numbers alone")
    return np.loadtxt(rows, ndmin=2)


def _is_header(fields: list[str]) -> bool:
    """Words, as against numbers with a mistake among them."""
    return not re.match(r"[-+.]?\d", next(field for field in [*fields, "x"] if field))
