"""Find each variable in a flag or in the problem's file, and keep track of those that go unused."""

from pathlib import Path
from typing import Any

import numpy as np

from .reading import read
from .reading.shapes import Variable
from .reading.variables import UNNAMED, Pickled


def only_variable(stored: dict[str, Any]) -> str:
    """Its name, or "" if there are several. Pickled notes beside it do not count."""
    names = [name for name, value in stored.items() if not isinstance(value, Pickled)] or [*stored]
    return names[0] if len(names) == 1 else ""


class Sources:
    """The places from which the problem's variables are read.

    `flags` maps a variable's name to a file or a number, which overrides the one in `path`.
    """

    def __init__(self, path: Path, flags: dict[str, Path | float]) -> None:
        self.path, self.flags = path, flags
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._files: dict[Path, dict[str, Any]] = {}
        self._unused: dict[Path, list[str]] = {}
        self.stored = self._open(path)

    def __contains__(self, name: str) -> bool:
        return name in self.flags or name in self.stored

    def __getitem__(self, name: str) -> Variable:
        source = self.flags.get(name, self.path)
        if not isinstance(source, Path):
            return Variable(np.array(source), f"--{name}", self.notes, self.warnings)
        stored = self._open(source)
        # `--out` calls the point x. A file's only variable serves under any name.
        keys = [name, *["x"] * (name == "x0"), UNNAMED, only_variable(stored)]
        key = next((key for key in keys if key in stored), None)
        if key is None:
            held = ", ".join(stored) or "nothing"
            raise ValueError(f"{source} has no variable {name}; it holds {held}")
        self.mark(key, used=True, path=source)
        return Variable(stored[key], f"{name} in {source}", self.notes, self.warnings)

    def mark(self, name: str, *, used: bool, path: Path | None = None) -> None:
        unused = self._unused[path or self.path]
        unused[:] = [other for other in unused if other != name] + [name] * (not used)

    def shape(self, name: str) -> tuple[int, ...] | None:
        """Of a variable in the problem's file, if it holds numbers. It is (-1, -1) if unknown."""
        value = self.stored.get(name)
        if isinstance(value, Pickled):
            return (-1, -1) if value.sparse else None
        numeric = value is not None and getattr(value, "dtype", np.dtype(str)).kind in "biufc"
        return getattr(value, "shape", None) if numeric else None

    def unused(self) -> dict[Path, list[str]]:
        return {path: names for path, names in self._unused.items() if names}

    def _open(self, path: Path) -> dict[str, Any]:
        if path not in self._files:
            variables, others = read(path)
            # MATLAB's [] stands for a variable that is left out.
            stored = {k: v for k, v in variables.items() if 0 not in getattr(v, "shape", ())}
            self._files[path], self._unused[path] = stored, [*stored, *others]
        return self._files[path]
