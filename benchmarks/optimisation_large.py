"""`etrs.minimize` at large n: against trust-krylov without bounds, and L-BFGS-B with them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, minimize
from scipy.special import expit
from tqdm import tqdm

import etrs

from .measure import table, timed

GTOL = 1e-6


class Function(NamedTuple):
    fun: Callable  # gives the value and the gradient
    hessp: Callable
    x0: np.ndarray
    bounds: Bounds | None = None


def _differences(side: int) -> scipy.sparse.csr_array:
    """Between the neighbours on a line."""
    return scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)).tocsr()


def _laplacian(line: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(scipy.sparse.kronsum(line.T @ line, line.T @ line))


def _grid(side: int) -> list[np.ndarray]:
    """The inner points of the unit square."""
    t = np.arange(1, side + 1) / (side + 1)
    return [axis.ravel() for axis in np.meshgrid(t, t)]


def _last(function: Callable) -> Callable:
    """Keep what a Hessian's products at one point share, as a careful user would."""
    kept = []

    def cached(x: np.ndarray) -> object:
        if not (kept and np.array_equal(kept[0], x)):
            kept[:] = x.copy(), function(x)
        return kept[1]

    return cached


def allen_cahn(side: int) -> Function:
    """A noisy phase field, which relaxes to one phase."""
    K, (s, t) = 4 * _laplacian(_differences(side)), _grid(side)
    noise = np.random.default_rng(0).standard_normal(side**2)

    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        Kx, well = K @ x, x * x - 1
        return x @ Kx / 2 + well @ well / 4, Kx + x * well

    x0 = 0.5 + 0.3 * np.sin(7 * s) * np.cos(5 * t) + 0.1 * noise
    return Function(fun, lambda x, v: K @ v + (3 * x * x - 1) * v, x0)


def minimal_surface(side: int) -> Function:
    """The area of a surface over the unit square, in units of a cell, with a wavy rim."""
    line, rest = _differences(side + 2), scipy.sparse.eye_array(side + 1, side + 2)
    D = scipy.sparse.vstack([scipy.sparse.kron(line, rest), scipy.sparse.kron(rest, line)]).tocsr()
    s, t = np.meshgrid(*[np.linspace(0, 1, side + 2)] * 2)
    inner = np.pad(np.ones((side, side), bool), 1).ravel()
    height = (side + 1) * 0.3 * (np.sin(2 * np.pi * s) + np.cos(3 * np.pi * t)).ravel()
    rim, D = D @ np.where(inner, 0, height), D[:, np.flatnonzero(inner)]
    Dt = D.T.tocsr()

    @_last
    def cells(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = (D @ x + rim).reshape(2, -1)
        areas = np.sqrt(1 + (slopes**2).sum(axis=0))
        return areas, slopes / areas

    def hessp(x: np.ndarray, v: np.ndarray) -> np.ndarray:
        (areas, tilt), change = cells(x), (D @ v).reshape(2, -1)
        return Dt @ ((change - tilt * (tilt * change).sum(axis=0)) / areas).ravel()

    return Function(lambda x: (cells(x)[0].sum(), Dt @ cells(x)[1].ravel()), hessp, height[inner])


def logistic_regression(side: int) -> Function:
    """Twice as many samples as weights, each with ten features, and a ridge penalty."""
    n, rng = side**2, np.random.default_rng(0)
    entries = rng.standard_normal(20 * n), rng.integers(n, size=20 * n), 10 * np.arange(2 * n + 1)
    X = scipy.sparse.csr_array(entries, shape=(2 * n, n))
    labels = np.sign(X @ rng.standard_normal(n) + rng.standard_normal(2 * n))
    X = scipy.sparse.csr_array(scipy.sparse.diags_array(labels) @ X)
    Xt, ridge = X.T.tocsr(), 0.1

    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        margins = X @ x
        loss = np.logaddexp(0, -margins).sum()
        return loss + ridge * (x @ x) / 2, ridge * x - Xt @ expit(-margins)

    weights = _last(lambda x: (p := expit(X @ x)) * (1 - p))
    return Function(fun, lambda x, v: Xt @ (weights(x) * (X @ v)) + ridge * v, np.zeros(n))


def _membrane(side: int, load: float, bounds: Bounds) -> Function:
    K, force = _laplacian(_differences(side + 2)[:, 1:-1]), load / (side + 1) ** 2

    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        Kx = K @ x
        return x @ (Kx / 2 - force), Kx - force

    return Function(
        fun, lambda x, v: K @ v, np.clip(np.zeros(side**2), bounds.lb, bounds.ub), bounds
    )


def obstacle(side: int) -> Function:
    """A loaded membrane over a bump: Dembo and Tulowitzki's problem A."""
    s, t = _grid(side)
    return _membrane(side, 1.0, Bounds(np.sin(3.2 * s) * np.sin(3.3 * t), np.inf))


def torsion(side: int) -> Function:
    """The elastic-plastic torsion of a square bar, whose stress is bounded."""
    s, t = _grid(side)
    distance = np.minimum(np.minimum(s, 1 - s), np.minimum(t, 1 - t))
    return _membrane(side, 5.0, Bounds(-distance, distance))


# Each problem's peer and the sides of its grids. The last side runs only with --large.
PROBLEMS = {
    allen_cahn: ("trust-krylov", (100, 547, 1000)),
    minimal_surface: ("trust-krylov", (100, 200, 316)),
    logistic_regression: ("trust-krylov", (100, 316, 547)),
    obstacle: ("L-BFGS-B", (100, 316, 547)),
    torsion: ("L-BFGS-B", (100, 316, 547)),
}


def cost(function: Function, method: object) -> tuple[int, float, float, int]:
    """Calls of the gradient and products with the Hessian, seconds, and the projected gradient.

    The fourth number is the products at the final point. Ours are for the check of curvature.
    """
    calls = []

    def counted(call: Callable) -> Callable:
        return lambda *arguments: calls.append(call) or call(*arguments)

    arguments = {"jac": True, "bounds": function.bounds, "options": {"gtol": GTOL}}
    if method == "L-BFGS-B":  # so that it stops at gtol and nowhere else
        arguments["options"] |= {"ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
    else:
        arguments["hessp"] = counted(function.hessp)
    result, seconds = timed(
        minimize, counted(function.fun), function.x0, method=method, **arguments
    )
    assert result.success or method is not etrs.minimize, result.message
    box, x = function.bounds or Bounds(), result.x
    projected = np.clip(function.fun(x)[1], x - box.ub, x - box.lb)
    return len(calls), seconds, float(np.abs(projected).max()), calls[::-1].index(function.fun)


def run(large: bool) -> list[str]:
    cost(allen_cahn(30), etrs.minimize)  # pays for the imports
    rows = []
    for build, (peer, sides) in tqdm(PROBLEMS.items(), "minimize at large n"):
        for side in sides if large else sides[:-1]:
            function = build(side)
            ours, theirs = cost(function, etrs.minimize), cost(function, peer)[:3]
            ratios = ours[0] / theirs[0], ours[1] / theirs[1]
            rows.append([build.__name__.replace("_", " "), side**2, *ours, peer, *theirs, *ratios])
    each = ["Calls", "Seconds", "Projected gradient"]
    header = ["Problem", "n", *each, "Calls in the last check", "Peer", *each]
    header += ["Calls ÷ peer's", "Time ÷ peer's"]
    return [table("minimize at large n", header, rows)]
