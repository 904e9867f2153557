"""The Matrix Market format.

SciPy's reader takes each line only as far as it can, so that 1,5 or 1D3 would pass for 1, and a
column too many would go unseen. The numbers therefore go through NumPy's.
"""

import re
from array import array
from typing import IO, Any

import numpy as np

from ..._linalg.short import Matrix, Vector
from .entries import from_entries
from .text import blocks, not_a_number, numbers, plain_rows

_BANNER = re.compile(r"^\s*(%%matrixmarket|%+ *matrixmarket(?=\s+(matrix|vector)\s))", re.I | re.M)
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_WORDS = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    tuple(_MIRRORS),
)


def is_matrix_market(opening: str) -> bool:
    return _BANNER.search(opening) is not None


def read_matrix_market(text: IO[str]) -> Any:
    (kind, layout, field, symmetry), sizes, line = _read_header(text)
    dimensions, mirror = 2 if kind == "matrix" else 1, _MIRRORS[symmetry]
    if len(sizes) != dimensions + (layout == "coordinate") or not all(map(str.isdecimal, sizes)):
        raise ValueError(f"line {line} is not the size of a {kind} in {layout} form")
    shape = int(sizes[0]), int(sizes[1]) if kind == "matrix" else 1
    if layout == "array":
        return _from_columns(_read_body(text, line + 1, None, field), shape, mirror)
    width = dimensions + (field != "pattern")
    entries = _read_body(text, line + 1, width, field).reshape(-1, width)
    _check_count(len(entries), int(sizes[-1]))
    ones = np.broadcast_to(1.0, len(entries))
    columns = entries[:, 1] if kind == "matrix" else ones
    values = ones.copy() if field == "pattern" else entries[:, -1]
    return from_entries(entries[:, 0], columns, values, shape, mirror=mirror)


def _read_header(text: IO[str]) -> tuple[list[str], list[str], int]:
    """The banner's four words, and the fields and the number of the line that gives the size."""
    words: list[str] = []
    for number, line in enumerate(iter(text.readline, ""), start=1):
        if not words and (banner := _BANNER.match(line)):
            words = [*line[banner.end() :].lower().split(), "general"][: len(_WORDS)]
            for word, known in zip([*words, "", "", ""], _WORDS, strict=False):
                if word not in known:
                    raise ValueError(f"its header has {word!r} where {' or '.join(known)} belongs")
        elif words and (sizes := line.partition("%")[0].split()):
            return words, sizes, number
    raise ValueError("it ends before the line that gives its size")


def _read_body(text: IO[str], start: int, width: int | None, field: str) -> Vector:
    """All the numbers, of which each line must hold `width` if that is given."""
    values = array("d")
    for first, _, lines in blocks(text, start):
        if (rows := plain_rows(lines, None, width or 1)) is not None:
            values.frombytes(rows.tobytes())
            continue
        for number, line in enumerate(lines, first):
            fields = line.partition("%")[0].replace("\x1a", "").split()
            if (row := numbers(fields)) is None:
                raise not_a_number(number, fields)
            if row and width not in (None, len(row)):
                raise ValueError(
                    f"line {number} has {len(row)} numbers, but an entry has {width} where the "
                    f"header says {field}"
                )
            values += row
    return np.frombuffer(values)


def _from_columns(values: Vector, shape: tuple[int, int], mirror: int) -> Matrix:
    """A dense matrix, or its lower triangle, stored column by column."""
    if not mirror:
        _check_count(len(values), shape[0] * shape[1])
        return values.reshape(shape, order="F")
    n, skew = shape[0], mirror < 0
    if shape[1] != n or (n > 1 and len(values) == n * n):
        raise ValueError("it is marked symmetric, but holds no single triangle. Mark it general.")
    _check_count(len(values), n * (n + mirror) // 2)
    matrix, upper = np.zeros(shape), ~np.tri(n, k=skew - 1, dtype=bool)
    matrix[upper] = -values if skew else values
    matrix.T[upper] = values
    return matrix


def _check_count(found: int, claimed: int) -> None:
    if found != claimed:
        cause = "Truncated file: " if found < claimed else ""
        raise ValueError(f"{cause}its header claims {claimed} entries, but it holds {found}")
