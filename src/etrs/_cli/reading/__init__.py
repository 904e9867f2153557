"""Read a file by what it holds, whatever it is called. Nothing is ever unpickled."""

import contextlib
import json
import re
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np

from .harwell_boeing import is_harwell_boeing, read_harwell_boeing
from .matrix_market import is_matrix_market, read_matrix_market
from .packing import Unpacker, peek
from .table import read_table
from .text import decode
from .variables import PICKLE, UNNAMED, read_mat, read_npz

_SAVE_AS_V7 = "Save it again with save('-v7', ...)."
_USE = "Use .mat (-v7), .npz, .npy, .mtx or text."
_UNPACK = "Unpack it first, or use gzip, bzip2, xz or zip."
_TOO_LARGE = (
    "it claims a size that does not fit in memory. If that size is right, store the matrix in a "
    "sparse format, as scipy.sparse.save_npz does, or use a machine with more memory."
)
# How a file starts that we cannot read.
_REFUSED = {
    rb"MATLAB 7\.3": f"this is MATLAB's v7.3 format. {_SAVE_AS_V7}",
    rb"\x89HDF": f"this is an HDF5 file. Use numpy.savez or, in Octave: {_SAVE_AS_V7}",
    rb"Octave-1-": f"this is Octave's own binary format. {_SAVE_AS_V7}",
    rb"\s*# (Created by Octave|name:)": f"this is Octave's text format. {_SAVE_AS_V7}",
    rb"\xd0\xcf\x11\xe0": "this is a spreadsheet. Save it again as CSV.",
    rb"\x80[\x02-\x05]": PICKLE,
    rb"RD[ABX][23]\n|X\n\0\0\0": "this is R's own format. Use write.csv or Matrix::writeMM.",
    rb"PAR1\x15": f"this is a Parquet file. {_USE}",
    rb"ARROW1\0": f"this is an Arrow or Feather file. {_USE}",
    rb"CDF[\x01\x02\x05]": f"this is a NetCDF file. {_USE}",
    rb"\0\x12\x7b[\x4e\x50]": f"this is PETSc's binary format. {_USE}",
    rb'\s*\{\s*"[^"]*"\s*:\s*[\[{]': f"this is a JSON object. {_USE}",
    rb"\x28\xb5\x2f\xfd": f"this is compressed with Zstandard. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a": f"this is a 7-Zip or RAR archive. {_UNPACK}",
}


def read(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The file's variables by name, and the other files of its archive, which were not read.

    A variable is an array, a sparse matrix, a `Table` or a `Pickled`. Most formats hold only one,
    whose name is `UNNAMED`.
    """
    try:
        with contextlib.ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            unpacker = Unpacker(path, stack)
            contents = _parse(unpacker.unpack(), unpacker)
            return contents if isinstance(contents, dict) else {UNNAMED: contents}, unpacker.others
    except MemoryError as error:
        raise ValueError(f"{path}: {_TOO_LARGE}") from error
    except ValueError as error:
        # NumPy's own message would advise the user to allow pickles.
        raise ValueError(f"{path}: {PICKLE if 'allow_pickle' in str(error) else error}") from error
    except Exception as error:  # the libraries' readers raise all sorts on a damaged file
        cause = getattr(error, "strerror", None) or f"the file is damaged ({error})"
        raise ValueError(f"{path}: {cause}") from error


def _parse(file: IO[bytes], unpacker: Unpacker) -> Any:
    start = peek(file)
    for signature, advice in _REFUSED.items():
        if re.match(signature, start):
            raise ValueError(advice)
    if start.startswith(b"\x93NUMPY"):
        return np.load(file, allow_pickle=False)
    if start.startswith(b"PK\x03\x04"):
        return read_npz(file, unpacker.array_limit)
    # Level 5 files end their header with a byte-order mark. Level 4 files have no signature.
    if (start[126:128] in (b"IM", b"MI") and b"\0" in start[:128]) or (
        ".mat" in Path(unpacker.name.lower()).suffixes[-2:] and re.match(rb"..\0\0|\0\0", start)
    ):
        return read_mat(file, unpacker.array_limit)
    text = decode(file)
    opening = text.read(len(start))
    text.seek(0)
    if "\0" in opening:
        raise ValueError(f"its format is not known. {_USE}")
    if re.match(r'\s*\{\s*"fun"\s*:', opening):  # what --json prints
        if "x" not in (result := json.load(text)):
            raise ValueError("this is a result of --json without x. Save x with --out.")
        return {"x": np.array(result["x"], dtype=np.float64)}
    if is_matrix_market(opening):
        return read_matrix_market(text)
    if is_harwell_boeing(opening):
        return read_harwell_boeing(text)
    if unpacker.name.lower().endswith(".mtx"):
        raise ValueError("its first line is not a %%MatrixMarket header")
    return read_table(text)
