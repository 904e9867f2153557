"""The Harwell-Boeing and Rutherford-Boeing formats. SciPy's reader refuses symmetric matrices."""

import itertools
import re
from typing import IO, Any

import numpy as np

from ..._linalg.short import Vector
from .entries import from_entries
from .text import numbers

# A title, the number of lines in each section, the type and size, and the Fortran formats.
_HEADER = re.compile(r".*\n( +\d+){3,5} *\n[rcpiq][surhz][ae]( +\d+){3,4} *\n *\(", re.I)
_MIRRORS = {"s": 1, "h": 1, "z": -1}


def is_harwell_boeing(opening: str) -> bool:
    return _HEADER.match(opening) is not None


def read_harwell_boeing(text: IO[str]) -> Any:
    _, counts, (kind, *sizes) = (text.readline().lower().split() for _ in range(3))
    formats = re.findall(r"\(.*?\)", text.readline().lower())
    _, *lines = (int(count) for count in [*counts, "0", "0"])
    rows, columns, entries = map(int, sizes[:3])
    if kind[0] not in "rip" or kind[2] != "a":
        raise ValueError(
            f"this Harwell-Boeing file has type {kind.upper()}, but only real, assembled matrices "
            "are read"
        )
    if lines[3]:
        text.readline()  # describes the right-hand sides, which follow the matrix
    starts = _section(text, lines[0], formats[0], columns + 1, "column pointers")
    i = _section(text, lines[1], formats[1], entries, "row indices")
    if kind[0] == "p":
        values = np.ones(entries)
    else:
        values = _section(text, lines[2], formats[2], entries, "values")
    if starts[0] != 1 or starts[-1] != entries + 1 or (np.diff(starts) < 0).any():
        raise ValueError("its Harwell-Boeing column pointers do not match its entries")
    j = np.repeat(np.arange(1, columns + 1), np.diff(starts).astype(int))
    return from_entries(i, j, values, (rows, columns), mirror=_MIRRORS.get(kind[1], 0))


def _section(text: IO[str], length: int, form: str, count: int, name: str) -> Vector:
    """`count` numbers on `length` lines."""
    lines = [line.rstrip() for line in itertools.islice(text, length)]
    # Some writers, SciPy among them, do not keep to the width that they declare.
    values = numbers(" ".join(lines).split())
    if (values is None or len(values) != count) and (field := re.search(r"[idefg](\d+)", form)):
        width = int(field[1])
        cells = [line[k : k + width] for line in lines for k in range(0, len(line), width)]
        values = numbers([cell.replace(" ", "") for cell in cells])
    # A scale factor P changes the value of a number that has no exponent.
    if values is None or len(values) != count or re.search(r"[1-9]p.*f", form):
        raise ValueError(f"its Harwell-Boeing {name} cannot be read as {count} of {form.upper()}")
    return np.frombuffer(values)
