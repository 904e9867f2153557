"""Print what pyproject.toml asks for, for .ci/versions.

python requirements.py python           the least Python
python requirements.py oldest|newest    one requirement a line
"""

import re
import sys
import tomllib
from pathlib import Path

# PyTorch's wheels bring gigabytes of CUDA, and MPI's tests are not quick.
EXTRAS = ("device", "jax", "plot", "test")
# These give a few tests their peers and problems, and are late with wheels for a new Python.
LEFT_OUT = ("cvxpy", "optiprofiler", "pyamg", "etrs")


def least(requirement: str) -> str:
    """`numpy>=1.26,<3` as `numpy==1.26`."""
    if not (match := re.match(r"([^<>=]+)>=([^,]+)", requirement)):
        raise SystemExit(f"pyproject.toml gives no least version in {requirement!r}")
    return "==".join(match.groups())


def main(what: str) -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    if what == "python":
        print(project["requires-python"].removeprefix(">="))
        return
    optional = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    for line in dict.fromkeys(project["dependencies"] + optional):
        if not line.startswith(LEFT_OUT):
            print(least(line) if what == "oldest" else line)


if __name__ == "__main__":
    main(sys.argv[1])
