"""What every benchmark shares: a checked solve, a clock, and a table."""

import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from checks import assert_solves

import etrs
from etrs.gallery import Problem

RESULTS = Path(__file__).parent / "results"

T = TypeVar("T")


def timed(run: Callable[..., T], *args: Any, repeats: int = 1, **kwargs: Any) -> tuple[T, float]:
    """The result, and the least of `repeats` times in seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run(*args, **kwargs)
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def solve(p: Problem, *, repeats: int = 1, **options: Any) -> tuple[etrs.Result, float]:
    """Solve with A as a plain callable, and check the KKT conditions outside the clock."""
    result, seconds = timed(
        etrs.solve, lambda v: p.A @ v, p.a, p.b, p.c, delta=p.delta, repeats=repeats, **options
    )
    check(result, p, options.get("tol", 1e-8))
    return result, seconds


def check(result: etrs.Result, p: Problem, tol: float = 1e-8, **limits: float) -> None:
    assert result.success, result.message
    assert_solves(result, *p, tol=tol, **limits)


def resident(field: str) -> int:
    """Bytes, from Linux: "VmRSS" now, or "VmHWM" at the peak. It includes PRIMME's memory."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def geomean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table under a heading."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
