"""What the text formats share: decoding, blocks of lines, and the spelling of numbers."""

import codecs
import contextlib
import io
import re
from array import array
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..._linalg.short import Matrix
from .packing import peek

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?=d)|[-+]?\d*\.\d+(?=[-+]\d{3}$))d?(.+)", re.I)
# Characters in a block. The first is small, because it settles the layout line by line.
_FIRST_BLOCK = 2**10
_BLOCK = 2**17


def decode(file: IO[bytes]) -> IO[str]:
    """Numbers are ASCII, so a legacy code page can spoil only a header, and is not guessed."""
    start = peek(file)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    return io.TextIOWrapper(file, encoding, "surrogateescape" if "8" in encoding else "replace")


def blocks(text: IO[str], number: int = 1) -> Iterator[tuple[int, str, list[str]]]:
    """The rest of the file a block at a time: its first line's number, its text and its lines."""
    size = _FIRST_BLOCK
    while block := text.read(size) + text.readline():
        lines = block.splitlines()
        yield number, block, lines[:1] if block.isspace() else lines
        number, size = number + len(lines), _BLOCK


def plain_rows(lines: list[str], separator: str | None, width: int) -> Matrix | None:
    """The quick way: None unless every line holds `width` plain numbers and nothing else."""
    try:
        rows = np.loadtxt(lines, delimiter=separator, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return rows if rows.shape == (len(lines), width) else None


def numbers(fields: list[str]) -> "array[float] | None":
    """None unless every field is a number."""
    whole = "".join(fields)
    if not whole.isascii() or "_" in whole:  # Python alone takes these
        return None
    with contextlib.suppress(ValueError):
        return array("d", map(float, fields))
    with contextlib.suppress(ValueError):
        return array("d", map(_fortran_number, fields))
    return None


def not_a_number(line: int, fields: list[str]) -> ValueError:
    """The error for a line on which `numbers` failed."""
    bad = next((field for field in fields if numbers([field]) is None), " ".join(fields))
    if not bad:
        return ValueError(f"line {line}: an empty cell is not a number")
    advice = " Use decimal points, no thousands separators, and one kind of separator."
    return ValueError(
        f"line {line}: {bad[:40]!r} is not a number.{advice if re.search('[,.; ]', bad) else ''}"
    )


def _fortran_number(field: str) -> float:
    parts = _FORTRAN.fullmatch(field)
    return float(f"{parts[1]}e{parts[2]}" if parts else field)
