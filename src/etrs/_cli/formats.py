"""Read a file by what it holds, whatever it is called. Nothing is ever unpickled."""

import gzip
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from .text import decode, read_table

_SAVE_AS_V7 = "Save it again with save('-v7', ...)."
_SPREADSHEET = "this is a spreadsheet. Save it again as CSV."
_PICKLE = (
    "it holds a pickle, which is never loaded. Save plain arrays with numpy.savez, and a sparse "
    "matrix with scipy.sparse.save_npz."
)
_VARIABLES = ("A", "a", "b", "c", "delta", "Delta", "radius")
# What a file that we cannot read starts with.
_REFUSED = {
    b"MATLAB 7.3": f"this is MATLAB's v7.3 format. {_SAVE_AS_V7}",
    b"\x89HDF": f"this is an HDF5 file. Use numpy.savez or, in Octave: {_SAVE_AS_V7}",
    b"Octave-1-": f"this is Octave's own binary format. {_SAVE_AS_V7}",
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}


def read(path: Path) -> Any:
    """A dense or sparse array, or a dictionary of them if the file names its contents."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _parse(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data, path)
    except MemoryError as error:
        raise ValueError(f"{path}: it claims a size that does not fit in memory") from error
    except ValueError as error:
        # NumPy's own message would advise the user to allow pickles.
        raise ValueError(f"{path}: {_PICKLE if 'allow_pickle' in str(error) else error}") from error
    except Exception as error:  # the libraries' readers raise all sorts on a damaged file
        raise ValueError(f"{path}: the file is damaged ({error})") from error


def _parse(data: bytes, path: Path) -> Any:
    for start, advice in _REFUSED.items():
        if data.startswith(start):
            raise ValueError(advice)
    if data.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(data), allow_pickle=False)
    if data.startswith(b"PK\x03\x04"):
        return _read_npz(data)
    # Level 5 files end their header with a byte-order mark. Level 4 files have no signature.
    if data[126:128] in (b"IM", b"MI") and b"\0" in data[:128]:
        return _read_mat(data)
    if path.suffix.lower() == ".mat" and b"\0" in data[:4]:
        return _read_mat(data)
    text = decode(data).lstrip()
    if text[:14].lower() == "%%matrixmarket":
        return _read_matrix_market("%%MatrixMarket" + text[14:])
    if text.startswith(("# Created by Octave", "# name:")):
        raise ValueError(f"this is Octave's text format. {_SAVE_AS_V7}")
    if path.suffix.lower() == ".mtx":
        raise ValueError("its first line is not a %%MatrixMarket header")
    return read_table(text)


def _read_npz(data: bytes) -> dict[str, Any]:
    arrays = {}
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if "[Content_Types].xml" in archive:
            raise ValueError(_SPREADSHEET)
        for name in archive:
            try:
                arrays[name] = np.asarray(archive[name])
            except ValueError:  # such as pickled notes beside the problem, which do no harm
                if name in _VARIABLES or len(archive) == 1:
                    raise
    if "A" not in arrays and {"data", "format"} <= arrays.keys():
        matrix = scipy.sparse.load_npz(io.BytesIO(data))
    elif "A" not in arrays and {"data", "indices", "indptr"} <= arrays.keys():
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        matrix = scipy.sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2)
    else:
        return arrays
    return {name: arrays[name] for name in _VARIABLES if name in arrays} | {"A": _checked(matrix)}


def _read_mat(data: bytes) -> dict[str, Any]:
    variables = scipy.io.loadmat(io.BytesIO(data))
    return {name: _checked(value) for name, value in variables.items() if name[:2] != "__"}


def _read_matrix_market(text: str) -> Any:
    # SciPy's reader needs Unix line ends, and the last one too.
    data = (text.replace("\r\n", "\n").replace("\r", "\n").rstrip() + "\n").encode()
    rows, columns, entries, layout, field, _ = scipy.io.mminfo(io.BytesIO(data))
    if (rows * columns // 2 if layout == "array" else entries) > len(data):
        raise ValueError(f"its header claims {entries} entries, more than the file can hold")
    # It also reads a number only as far as it can, so that "1,5" or "1D3" would pass for 1.
    comments = re.match(rb"(?:\s*%.*\n)*", data)
    stray = re.compile(rb"[^-+\d\s]" if field == "integer" else rb"[^-+.\deE\s]")
    if comments and (found := stray.search(data, comments.end())):
        line = data.count(b"\n", 0, found.start()) + 1
        raise ValueError(
            f"line {line} holds something other than plain {field} numbers. Use decimal points, "
            "and E for exponents."
        )
    return scipy.io.mmread(io.BytesIO(data))


def _checked(value: Any) -> Any:
    """An index out of range would crash a product."""
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    return value
