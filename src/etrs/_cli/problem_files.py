"""Put a problem together from files and flags. Every error names its file."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .._linalg.vectors import Vector, finite_array, real_array, real_number
from .formats import read

_BALL_NAMES = {"delta": "delta", "Delta": "delta", "radius": "radius"}
# A solve may hold this many bytes for each unknown.
_BYTES_PER_UNKNOWN = 200


def load_problem(path: Path, files: dict[str, Path], numbers: dict[str, float]) -> dict[str, Any]:
    """The arguments of `solve`. `files` and `numbers` come from flags, and override the file's."""
    stored = read(path)
    if not isinstance(stored, dict):
        stored = {"A": stored}
    stored = {name: value for name, value in stored.items() if 0 not in value.shape}  # MATLAB's []
    A = _matrix(_variable(stored, "A", path), f"A in {path}")
    problem = {"A": A, **numbers}

    for name in ("a", "b"):
        if name in files:
            value = read(files[name])
            value = _variable(value, name, files[name]) if isinstance(value, dict) else value
            problem[name] = _vector(value, f"{name} in {files[name]}", A.shape[0])
        elif name in stored:
            problem[name] = _vector(stored[name], f"{name} in {path}", A.shape[0])
    if "a" not in problem:
        raise ValueError(f"{path} holds no vector a. Give one with --a FILE.")
    if "c" not in problem and "c" in stored:
        problem["c"] = _number(stored["c"], f"c in {path}")
    if "delta" not in problem and "radius" not in problem:
        problem |= _ball(stored, path)
    return problem


def _variable(stored: dict[str, Any], name: str, path: Path) -> Any:
    """The variable of this name, or else the file's only one."""
    if name in stored:
        return stored[name]
    if len(stored) == 1:
        return next(iter(stored.values()))
    raise ValueError(f"{path} has no variable {name}; it holds {', '.join(stored) or 'nothing'}")


def _matrix(value: Any, label: str) -> Any:
    if not scipy.sparse.issparse(value):
        value = real_array(value, label)
        value = value.reshape(1, 1) if value.size == 1 else value
    if len(value.shape) != 2 or value.shape[0] != value.shape[1]:
        raise ValueError(f"{label} must be square, but has shape {value.shape}")
    if value.shape[0] * _BYTES_PER_UNKNOWN > _memory():
        raise ValueError(f"{label} claims a size of {value.shape[0]}, too large for this machine")
    entries = value.tocoo().data if scipy.sparse.issparse(value) else value
    if not np.isfinite(real_array(entries, label)).all():
        raise ValueError(f"{label} contains NaN or inf")
    return value


def _vector(value: Any, label: str, n: int) -> Vector:
    if math.prod(value.shape) != max(value.shape, default=1):
        raise ValueError(
            f"{label} has shape {value.shape}, but must be one row or one column. Is there an "
            "index column, or are there decimal commas?"
        )
    if math.prod(value.shape) != n:
        raise ValueError(f"{label} has {math.prod(value.shape)} values, but A is {n} by {n}")
    return finite_array(value, label).reshape(-1)


def _number(value: Any, label: str) -> float:
    if math.prod(value.shape) != 1:  # before a sparse array of any size is made dense
        raise ValueError(f"{label} must be one number, but has shape {value.shape}")
    return real_number(value, label)


def _ball(stored: dict[str, Any], path: Path) -> dict[str, float]:
    given = [
        (argument, _number(stored[name], f"{name} in {path}"))
        for name, argument in _BALL_NAMES.items()
        if name in stored
    ]
    if not given:
        raise ValueError(f"{path} holds no delta, Delta or radius. Give --radius or --delta.")
    squares = [value * value if argument == "radius" else value for argument, value in given]
    if not math.isclose(min(squares), max(squares), rel_tol=1e-12):
        raise ValueError(
            f"{path} holds more than one of delta, Delta and radius, and they disagree. Give "
            "--radius or --delta."
        )
    return dict(given[:1])


def _memory() -> float:
    """This machine's memory in bytes, where the system tells."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return math.inf
