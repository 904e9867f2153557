"""The solver's own time and memory where they weigh most: in short solves on long vectors.

A time is the best of a few runs, in which the solvers take turns.
"""

import re
import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr
from tqdm import tqdm
from workloads import tomography, with_multiplier

import etrs
from etrs.gallery import Problem

from .device import network
from .measure import check, geomean, table, timed
from .peers import gltr_twice

# Each size, with the number of runs.
SIZES = {200_000: 5, 2_000_000: 2}
# On a spectrum from -1 to 7, these values of μ take about 10, 25 and 45 products.
MULTIPLIERS = (10.0, 2.0, 1.3)
NETWORK_RADII = (0.1, 1.0)
EIGENSOLVERS = ("auto", "davidson")


def diagonal(n: int, mu: float, cut: bool = False) -> Problem:
    a, b = np.random.default_rng(0).standard_normal((2, n)) / np.sqrt(n)
    p = with_multiplier(np.linspace(-1, 7, n), a, mu)
    return p._replace(b=b, c=-0.2 * np.sqrt(p.delta)) if cut else p


def against_gltr(p: Problem, runs: int, tol: float = 1e-8) -> list:
    """GLTR's products, ours with each eigensolver, and our times over GLTR's."""
    seconds, results = np.zeros((runs, 1 + len(EIGENSOLVERS))), {}
    for times in seconds:
        for i, name in enumerate(EIGENSOLVERS, 1):
            options = {"delta": p.delta, "tol": tol, "certify": False, "eigensolver": name}
            results[name], times[i] = timed(etrs.solve, p.A.dot, p.a, p.b, p.c, **options)
        peer = gltr_twice(p, results["auto"].mu, tol)
        times[0] = peer.seconds
    for result in results.values():
        check(result, p, tol, rounding=max(1e-12, np.finfo(p.A.dtype).eps))
        assert abs(result.fun - peer.value) <= 100 * tol * abs(peer.value)
    best = seconds.min(axis=0)
    return [peer.products, *(r.matvecs for r in results.values()), *(best[1:] / best[0]).tolist()]


def _timings(title: str, what: str, rows: Iterator[list]) -> str:
    header = ["n", what, "GLTR's products", "Default", "Davidson", "Time ÷ GLTR's", "Davidson"]
    done = list(tqdm(rows, title))
    means = [geomean(row[j] for row in done) for j in (-2, -1)]
    return table(title, header, [*done, ["Geometric mean", *[""] * 4, *means]])


def _diagonal_rows(sizes: dict[int, int], cut: bool) -> Iterator[list]:
    for n, runs in sizes.items():
        for mu in MULTIPLIERS:
            yield [n, mu, *against_gltr(diagonal(n, mu, cut), runs)]


def _network_rows() -> Iterator[list]:
    hessian = network()
    A = LinearOperator(hessian.shape, hessian.matvec, dtype=np.float32)
    for radius in NETWORK_RADII:
        p = Problem(A, -np.asarray(hessian.grad, dtype=float), None, None, radius**2)
        yield [len(p.a), radius, *against_gltr(p, runs=3, tol=1e-5)]


def _tomography() -> str:
    """`lsmr` is told the true damping, and goes on until its misfit is as accurate as ours."""
    G, image, d = tomography(128, 45)
    radius = 1.5 * np.linalg.norm(image)
    ours, seconds = timed(etrs.solve_least_squares, G, d, radius=radius, tol=1e-4)
    assert ours.status == "optimal", ours.message
    peer, peer_seconds = timed(lsmr, G, d, ours.mu**0.5, atol=1e-8, btol=1e-8, maxiter=20_000)
    assert abs(np.sum((G @ peer[0] - d) ** 2) / ours.fun - 1) <= 1e-2
    row = [G.shape[1], ours.matvecs, peer[2], seconds, seconds / peer_seconds]
    return table("Tomography", ["n", "Products", "lsmr's", "Seconds", "Time ÷ lsmr's"], [row])


def _least_memory(n: int, mu: float, eigensolver: str) -> list:
    """A proven solve within the least `max_memory` that is accepted, beside one without a limit."""
    p = diagonal(n, mu)

    def solve(limit: int | None) -> etrs.Result:
        return etrs.solve(p.A.dot, p.a, delta=p.delta, eigensolver=eigensolver, max_memory=limit)

    free = solve(None)
    try:
        solve(1)
    except ValueError as refusal:
        least = int(re.search(r"(\d+) bytes", str(refusal))[1])
    tracemalloc.start()
    tight, peak = solve(least), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    check(tight, p)
    assert tight.status == "optimal"
    assert peak <= least
    products = free.matvecs, tight.matvecs, tight.matvecs / free.matvecs
    return [mu, eigensolver, least / (8 * n), peak / (8 * n), *products]


def run(large: bool) -> list[str]:
    memory = [_least_memory(200_000, mu, name) for mu in MULTIPLIERS for name in EIGENSOLVERS]
    header = ["μ", "eigensolver", "Vectors", "Peak", "Products without a limit", "With it", "Ratio"]
    return [
        _timings("Short solves in a ball", "μ", _diagonal_rows(SIZES, cut=False)),
        _timings("Short solves with a cut that binds", "μ", _diagonal_rows(SIZES, cut=True)),
        _timings("Steps on a float32 network", "Radius", _network_rows()),
        _timings("Short solves on short vectors", "μ", _diagonal_rows({1000: 30}, cut=False)),
        _tomography(),
        table("The least max_memory for a proven solve in a ball", header, memory),
    ]
