"""Bounds on every variable: against FISTA, spectral projected gradients and L-BFGS-B."""

import collections
import itertools
import tracemalloc
from collections.abc import Callable, Iterator

import boxes
import numpy as np
import pyamg
import scipy.optimize
import scipy.sparse
from bound_checks import assert_bounded_kkt
from boxes import Boxed
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, eigsh
from tqdm import tqdm

import etrs

from .measure import geomean, table, timed

TOL = 1e-8
PEER_PRODUCTS = 5000
Steps = Iterator[tuple[np.ndarray, np.ndarray]]  # a feasible x and Ax - a, after each product


def _operator(p: Boxed) -> LinearOperator:
    return LinearOperator((p.a.size,) * 2, p.product, dtype=float)


def _solve(p: Boxed, **options: object) -> tuple[etrs.Result, float]:
    result, seconds = timed(p.solve, **options)
    assert result.success, result.message
    assert_bounded_kkt(result, _operator(p), p.a, p.bounds, p.radius, p.constraints)
    return result, seconds


class _Projection:
    """The peers' own exact projection on the box, the ball and any fixed volume."""

    def __init__(self, p: Boxed) -> None:
        self._p, self.t = p, 1.0

    def __call__(self, u: np.ndarray) -> np.ndarray:
        def excess(t: float) -> float:
            return norm(self._without_ball(t * u)) - self._p.radius

        self.t = 1.0 if excess(1.0) <= 0 else scipy.optimize.brentq(excess, 0, 1, xtol=1e-300)
        return self._without_ball(self.t * u)

    def _without_ball(self, u: np.ndarray) -> np.ndarray:
        def clipped(shift: float) -> np.ndarray:
            return np.clip(u - shift, *self._p.bounds)

        if not self._p.constraints:
            return clipped(0.0)
        far = np.abs(u).max() + 2
        return clipped(scipy.optimize.brentq(lambda s: clipped(s).sum(), -far, far, xtol=1e-15))


def _fista(p: Boxed, project: Callable, size: float) -> Steps:
    """With O'Donoghue and Candès's restarts. Gradients are extrapolated like points."""
    x = y = project(np.zeros(p.a.size))
    g = h = p.product(x) - p.a
    weight = 1.0
    while True:
        z = project(y - h / size)
        gradient = p.product(z) - p.a
        yield z, gradient
        if (y - z) @ (z - x) > 0:
            weight = 1.0
        weight, last = (1 + np.sqrt(1 + 4 * weight**2)) / 2, weight
        momentum = (last - 1) / weight
        y, h, x, g = z + momentum * (z - x), gradient + momentum * (gradient - g), z, gradient


def _spg(p: Boxed, project: Callable, size: float) -> Steps:
    """Birgin, Martínez and Raydan's method, with an exact line search when it needs one."""
    x = project(np.zeros(p.a.size))
    g, step, values = p.product(x) - p.a, 1 / size, collections.deque([0.0], 10)
    while True:
        d = project(x - step * g) - x
        image = p.product(d)
        slope, curvature, length = g @ d, d @ image, 1.0
        if curvature > 0 and values[-1] + slope * 0.9999 + curvature / 2 > max(values):
            length = min(max(-slope / curvature, 0.1), 1.0)
        values.append(values[-1] + length * slope + length**2 * curvature / 2)
        x, g = x + length * d, g + length * image
        step = min(d @ d / curvature, 1e8 / size) if curvature > 0 else 1e8 / size
        yield x, g


def _peer_products(method: Callable[..., Steps], p: Boxed, size: float) -> int:
    """Until the projected gradient meets our tolerance. ‖A‖ and the test are free."""
    project = _Projection(p)
    first = int(project(np.zeros(p.a.size)).any())
    for count, (x, g) in enumerate(method(p, project, size), 1 + first):
        residual = size * norm(x - project(x - g / size))
        mu = size * (1 / project.t - 1)
        if residual / project.t <= TOL * max(norm(p.a), mu * norm(x)) or count == PEER_PRODUCTS:
            return count
    raise AssertionError


def _instances() -> list[str]:
    known, rows, ratios, proven, excess = boxes.best_known(), [], [], 0, 0.0
    for name, p in tqdm(list(itertools.chain(boxes.generated(), boxes.stored())), "bounds"):
        found, certified = _solve(p, certify=False)[0], _solve(p)[0]
        start = np.random.default_rng(0).standard_normal(p.a.size)
        size = 1.001 * abs(eigsh(_operator(p), 1, v0=start, tol=1e-3)[0][0])
        peers = [_peer_products(method, p, size) for method in (_fista, _spg)]
        best = known.get(name, certified.fun)
        assert certified.lower_bound <= best + 1e-12 * abs(best)
        excess = max(excess, (certified.fun - best) / abs(best))
        gap = (certified.fun - certified.lower_bound) / abs(certified.fun)
        ratios.append([found.matvecs / products for products in peers])
        proven += certified.status == "optimal"
        rows.append([name, found.matvecs, *peers, certified.status, certified.matvecs, gap])
    header = ["Problem", "Products", "FISTA's", "SPG's", "With the proof", "Products", "Gap"]
    summary = [
        ["Products without the proof ÷ FISTA's", geomean(fista for fista, _ in ratios)],
        ["÷ SPG's", geomean(spg for _, spg in ratios)],
        ["Proven", f"{proven} of {len(rows)}"],
        ["Largest excess over the best known value", excess if known else boxes.MISSING],
    ]
    return [
        table("Bounds on every variable", header, rows),
        table("Bounds: summary", ["Measure", "Value"], summary),
    ]


def _multigrid(side: int = 255) -> list[list[object]]:
    p, laplacian = boxes.membrane(side, 50), scipy.sparse.csr_matrix(boxes.five_point(side))
    cycle = pyamg.ruge_stuben_solver(laplacian).aspreconditioner()
    return [
        [name, _solve(p, preconditioner=M, eig_lower_bound=0)[0].matvecs]
        for name, M in (("none", None), ("multigrid", cycle))
    ]


def _against_lbfgsb(name: str, p: Boxed) -> list[object]:
    """L-BFGS-B has no ball, so it is told μ. It stops at our tolerance, or when it stalls."""
    result, seconds = _solve(p, certify=False)
    scale, (lower, upper) = max(norm(p.a), result.mu * norm(result.x)), p.bounds
    residuals: list[float] = []

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        g = p.product(x) + result.mu * x - p.a
        held = ((x <= lower) & (g > 0)) | ((x >= upper) & (g < 0))
        residuals.append(norm(np.where(held, 0, g)) / scale)
        return x @ (g - p.a) / 2, g

    def stop(_: np.ndarray) -> None:
        if residuals[-1] <= TOL:
            raise StopIteration

    start, box = np.clip(np.zeros(p.a.size), lower, upper), scipy.optimize.Bounds(lower, upper)
    options = {"ftol": 0, "gtol": 0, "maxfun": PEER_PRODUCTS}
    settings = {"jac": True, "method": "L-BFGS-B", "callback": stop, "options": options}
    _, theirs = timed(scipy.optimize.minimize, objective, start, bounds=box, **settings)
    return [name, result.matvecs, seconds, len(residuals), min(residuals), seconds / theirs]


def _peak_vectors(name: str, p: Boxed) -> list[object]:
    tracemalloc.start()
    result = p.solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [name, p.a.size, result.status, result.matvecs, peak / p.a.nbytes]


def run(large: bool) -> list[str]:
    timings = [("disc", boxes.blurred(400, "disc", 0.98)), ("obstacle", boxes.membrane(400, 1.02))]
    memory = [timings[0], ("phase field", boxes.phases(1000, 30))]
    return [
        *_instances(),
        table("An obstacle at 255²", ["Preconditioner", "Products"], _multigrid()),
        table(
            "Bounds against L-BFGS-B, n = 160,000",
            ["Problem", "Products", "Seconds", "Its products", "Its residual", "Time ÷ its"],
            itertools.starmap(_against_lbfgsb, timings),
        ),
        table(
            "Bounds: peak memory, with the proof and the product's own arrays",
            ["Problem", "n", "Status", "Products", "Vectors"],
            itertools.starmap(_peak_vectors, memory),
        ),
    ]
