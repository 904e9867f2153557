"""Time and memory as n grows with the spectrum fixed."""

import multiprocessing
import re
from pathlib import Path

import numpy as np
import scipy.sparse
from tqdm import tqdm

from etrs.gallery import Problem

from .measure import solve, table


def _resident(field: str) -> int:
    """Bytes, from Linux. Unlike tracemalloc, this sees PRIMME's memory."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _problem(n: int, reach: float) -> Problem:
    a, b = np.random.default_rng(0).standard_normal((2, n)) / np.sqrt(n)
    return Problem(scipy.sparse.diags_array(np.linspace(-1, 7, n)), a, b, -0.2 * reach, reach**2)


def _measure(n: int, reach: float) -> list[object]:
    solve(_problem(100, reach))  # loads the libraries
    p = _problem(n, reach)
    before = _resident("VmRSS")
    result, seconds = solve(p)
    vectors = (_resident("VmHWM") - before) / (8 * n)
    return [n, result.matvecs, round(vectors), seconds / result.matvecs / n * 1e9]


def run(large: bool) -> list[str]:
    sizes = [10**5, 10**6, *[10**7] * large]
    cases = [("short", 10**6, 0.001), *(("long", n, 0.7) for n in sizes)]
    # A new process for each, since the peak never falls.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = [[name, *pool.apply(_measure, case)] for name, *case in tqdm(cases, "scaling")]
    header = ["Solve", "n", "Products", "Peak memory, in vectors", "ns per product and unknown"]
    return [table("Scaling", header, rows)]
