"""Benchmarks. They check their answers with the tests' reference, so that folder is importable."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
