"""Write output files whole or not at all, and never over an input."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import scipy.io

from .._linalg.vectors import Vector


def check_destinations(outputs: dict[str, Path | None], inputs: list[Path | None]) -> None:
    """`outputs` maps each flag to its path."""
    taken = [path for path in inputs if path is not None]
    for flag, path in outputs.items():
        if path is None:
            continue
        target = path.resolve()
        if any(_same_file(path, other) for other in taken):
            raise ValueError(f"{flag} {path} would overwrite another file of this command")
        if path.is_dir():
            raise ValueError(f"{flag} {path} is a folder")
        if not _is_device(path) and not (
            target.parent.is_dir() and os.access(target.parent, os.W_OK)
        ):
            raise ValueError(f"{flag} {path}: its folder is missing or cannot be written to")
        taken.append(path)


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes `path`'s place once it is complete."""
    if _is_device(path):
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f".etrs-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_vector(file: IO[bytes], suffix: str, x: Vector) -> None:
    """In the format that the suffix names, or else as text with one number a line."""
    match suffix.lower():
        case ".npy":
            np.save(file, x)
        case ".npz":
            np.savez(file, x=x)
        case ".mat":
            scipy.io.savemat(file, {"x": x[:, None]})
        case ".mtx":
            scipy.io.mmwrite(file, x[:, None], precision=17, symmetry="general")
        case _:
            np.savetxt(file, x, fmt="%.17g")


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()


def _is_device(path: Path) -> bool:
    """Such as /dev/null or a pipe, which must be written to and not replaced."""
    return path.exists() and not path.is_file()
