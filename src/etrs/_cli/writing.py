"""The contents of the file that `--out` names. Its suffix chooses the format."""

import importlib
import io
import json
from pathlib import Path

import numpy as np
import scipy.io

from .._linalg.short import Vector

_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
# Text under one of these names would not open in the program that the name calls for.
_FOREIGN = """xls xlsx xlsm xlsb ods numbers h5 hdf hdf5 he5 nc jld jld2 zarr parquet feather arrow
    pkl pickle joblib pt pth safetensors rds rda rdata dta sav db sqlite fits vtk vtu rb rsa rua hb
    zip tar tgz tbz2 txz 7z rar zst lz4 lzma z gz bz2 xz png jpg jpeg tif tiff svg pdf doc docx
    xml html"""


def _suffixes(path: Path) -> tuple[str, str | None]:
    """The format's suffix, and the module that compresses it."""
    module = _COMPRESSIONS.get(path.suffix.lower())
    return (Path(path.stem) if module else path).suffix.lower(), module


def check_format(path: Path) -> None:
    suffix, module = _suffixes(path)
    if suffix[1:] in _FOREIGN.split():
        raise ValueError(
            f"--out {path}: a {suffix} file cannot be written. Use .npy, .npz, .mat, .mtx, .json, "
            ".csv or .txt."
        )
    if module:
        importlib.import_module(module)  # Python may have been built without it


def encode(x: Vector, path: Path) -> bytes:
    """In the format that the suffix names, or else as text with one number a line."""
    suffix, module = _suffixes(path)
    file = io.BytesIO()  # some writers seek, which a pipe does not allow
    match suffix:
        case ".npy":
            np.save(file, x)
        case ".npz":
            np.savez(file, x=x)
        case ".mat":
            scipy.io.savemat(file, {"x": x[:, None]})
        case ".mtx":
            scipy.io.mmwrite(file, x[:, None], precision=17, symmetry="general")
        case ".json":
            file.write(json.dumps(x.tolist()).encode() + b"\n")
        case _:
            np.savetxt(file, x, fmt="%.17g")
    data = file.getvalue()
    return importlib.import_module(module).compress(data) if module else data
