"""Make the proof unsound in one way at a time, and see whether the tests notice.

    python -m benchmarks.mutations [NAME ...]

Each change is applied to a copy of the source. It exits with 1 if any survives its tests.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .measure import table
from .unsound_changes import CHANGES, Change

ROOT = Path(__file__).parents[1]
_TESTS_FAILED = 1  # pytest's exit code


def mutated(change: Change) -> str:
    """The text of the change's file, once it is applied."""
    text = (ROOT / "src" / "etrs" / change.file).read_text(encoding="utf-8")
    if text.count(change.old) != 1:
        raise ValueError(f"{change.name}: {change.file} must hold its text exactly once")
    return text.replace(change.old, change.new)


def first_failure(change: Change) -> str | None:
    """The test that catches the change, if any does."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(ROOT / "src" / "etrs", Path(folder, "etrs")))
        (copy / change.file).write_text(mutated(change), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", "-p", "no:cacheprovider"]
        done = subprocess.run(
            [*command, f"tests/{change.tests}"],
            cwd=ROOT,
            env=os.environ | {"PYTHONPATH": folder, "OPENBLAS_NUM_THREADS": "1", "COLUMNS": "999"},
            capture_output=True,
            text=True,
            check=False,
        )
    if done.returncode not in (0, _TESTS_FAILED):
        raise RuntimeError(f"{change.name}: the tests could not run\n{done.stdout}{done.stderr}")
    failed = [line for line in done.stdout.splitlines() if line.startswith("FAILED")]
    return failed[0].split("::")[1].split()[0].split("[")[0] if failed else None


def main(names: list[str]) -> int:
    if unknown := set(names) - {change.name for change in CHANGES}:
        sys.exit(f"no change is called {unknown.pop()}")
    chosen = [change for change in CHANGES if change.name in names or not names]
    rows = [[change.name, change.file, first_failure(change) or "SURVIVED"] for change in chosen]
    print(table("Unsound changes", ["Change", "File", "Caught by"], rows))
    survivors = sum(row[-1] == "SURVIVED" for row in rows)
    print(f"{len(rows) - survivors} of {len(rows)} were caught.")
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
