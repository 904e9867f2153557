"""Seeded ill-conditioned problems, each held to the rule for `optimal` in long double.

A = S Q' diag(d) Q S and M = S², where S is diagonal and Q is I or a cosine transform. The reference
and the checks work on y = QSx, where A is diagonal and the metric's norms are Euclidean.
"""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse
from degenerate import _pick
from diagonal_reference import LONG, minimum, value
from numpy.linalg import norm

import etrs

SIZES = (2000, 2000, 2000, 2048, 2048, 2500, 3000, 5000)
MAX_MATVECS = 3000


def _graded(rng, n):
    return np.geomspace(10 ** rng.uniform(-16, -4), 1, n)


def _deblurring(rng, n):
    return np.exp(-((np.arange(n) / n * rng.uniform(3, 30)) ** 2))


def _low_rank(rng, n):
    rank = _pick(rng, 1, 5, 40, 100)
    return np.r_[np.zeros(n - rank), np.geomspace(1, 10 ** rng.uniform(-10, -1), rank)]


def _network(rng, n):
    outliers = np.geomspace(10 ** rng.uniform(-5, -2), 1, rng.integers(5, 60))
    negative = -outliers[0] * 10 ** rng.uniform(-3, -1) * rng.uniform(0.1, 1, rng.integers(1, 8))
    bulk = rng.standard_normal(n - len(outliers) - len(negative)) * 10 ** rng.uniform(-4, -1)
    return np.r_[negative, bulk * negative.min(), outliers]


def _laplacian(rng, n):
    """On a line or a grid, with fixed or free ends, and at times squared."""
    first, side = rng.integers(2), _pick(rng, n, int(np.sqrt(n)) + 1)
    line = np.sin(np.pi / 2 * (np.arange(side) + first) / (side + first)) ** 2
    d = line if side == n else np.add.outer(line, line).ravel()[:n] / 2
    return d ** _pick(rng, 1, 1, 2)


def _clusters(rng, n):
    centres = np.r_[1, 10 ** rng.uniform(-14, 0, rng.integers(1, 8))]
    centres[-1] *= _pick(rng, 1, 1, -1)
    return rng.choice(centres, n) * (1 + 10 ** rng.uniform(-12, -1) * rng.uniform(-1, 1, n))


def _stiff(rng, n):
    stiff = 10 ** rng.uniform(3, 16) * rng.uniform(0.3, 1, rng.integers(1, 6))
    return np.r_[_pick(rng, -1, -0.2, 0, 0.05), np.linspace(0.1, 1, n - len(stiff) - 1), stiff]


SPECTRA = {
    "graded": _graded,
    "deblurring": _deblurring,
    "low rank": _low_rank,
    "network": _network,
    "Laplacian": _laplacian,
    "clusters": _clusters,
    "stiff": _stiff,
}


def spectrum_of(seed):
    return list(SPECTRA)[seed % len(SPECTRA)]


class Operator(NamedTuple):
    """d and s hold numbers of the type that the products work in, so they describe A exactly."""

    d: np.ndarray
    s: np.ndarray
    rotated: bool

    def rotate(self, v):
        return scipy.fft.dct(v, norm="ortho") if self.rotated else v

    def rotate_back(self, y):
        return scipy.fft.idct(y, norm="ortho") if self.rotated else y

    def __call__(self, v):
        return self.s * self.rotate_back(self.d * self.rotate(self.s * v.astype(self.d.dtype)))


class Case(NamedTuple):
    A: Operator
    options: dict
    problems: list[dict]  # the arguments of each solve on one Solver
    recipe: str


def _operator(rng, seed):
    n = _pick(rng, *SIZES)
    d = SPECTRA[spectrum_of(seed)](rng, n)
    dtype = np.float32 if rng.random() < 0.2 else np.float64
    if dtype == np.float32:  # half the digits: half as stiff, and nothing subnormal
        d = np.where(d > 1, np.sqrt(np.abs(d)), d * (np.abs(d) > 1e-20))
    if rng.random() < 0.25:
        d = d - 10 ** rng.uniform(-12, -1) * min(1, d.max())
    d = _pick(rng, np.sort(d), np.sort(d)[::-1], rng.permutation(d))
    d = d * _pick(rng, 1, 1, 10 ** rng.uniform(-6, 6))
    s = np.ones(n)
    if rng.random() < 0.3:
        levels = _pick(rng, rng.integers(2, size=n), rng.integers(4, size=n) / 3, rng.random(n))
        s = 10 ** (rng.uniform(-2, 2) - rng.uniform(0, 6) * levels)
    # With 24 bits in s, the metric S² is exact.
    return Operator(d.astype(dtype), s.astype(np.float32).astype(dtype), rng.random() < 0.5)


def _options(rng, A):
    d, s = A.d.astype(float), A.s.astype(float)
    options = {
        "tol": _pick(rng, None, None, None, None, 1e-4, 1e-6 if A.d.itemsize == 4 else 1e-10),
        "certify": rng.random() < 0.85,
        "eigensolver": _pick(rng, "auto", "auto", "scipy"),
        "max_memory": _pick(rng, None, *(8 * len(d) * vectors for vectors in (150, 150, 400))),
    }
    if (s != 1).any():
        m = s * s
        form = _pick(rng, "matrix", "matrix", "callable", "callable", "float32")
        # CG cannot invert a callable with thousands of distinct scales in any useful time.
        if form == "matrix" or (len(set(m)) > 4 and m.max() > 100 * m.min()):
            options["metric"] = scipy.sparse.diags_array(m)
        elif form == "callable":
            options["metric"] = lambda v: m * v
        else:
            single = s.astype(np.float32)
            options |= {"metric": lambda v: single * (single * v.astype(np.float32)), "tol": 1e-5}
    if rng.random() < 0.25:
        shift = 10 ** rng.uniform(-12, 0) * np.abs(d).max() if rng.random() < 0.7 else 0
        shifted = d - min(d.min(), 0) * 1.1 + shift
        dtype = _pick(rng, np.float64, np.float64, np.float64, np.float32)
        # Beyond this condition number, its own rounding would make it indefinite.
        least = (1e3 if A.rotated else 1) * float(np.finfo(dtype).eps) * shifted.max()
        inverse = _pick(rng, 1, rng.uniform(0.5, 2, len(d))) / np.maximum(shifted, least)
        options["preconditioner"] = Operator(
            inverse.astype(dtype), (1 / s).astype(dtype), A.rotated
        )
    if rng.random() < 0.3:
        lowest = d.min()
        options["eig_lower_bound"] = _pick(rng, lowest, min(lowest, 0), lowest - abs(lowest))
    return {name: option for name, option in options.items() if option is not None}


def _load(rng, d):
    """In the eigenvectors: generic, in A's range, or nearly or wholly off its low or high end."""
    g = rng.standard_normal(len(d))
    ranks = np.argsort(np.argsort(d))
    faint = _pick(rng, 0, 0, 10 ** rng.uniform(-12, -3))
    g *= _pick(
        rng,
        1,
        1,
        np.abs(d / np.abs(d).max()) + faint,
        np.sqrt(np.abs(d / np.abs(d).max())),
        np.where(ranks < _pick(rng, 1, 1, 5), faint, 1),
        np.where(d <= np.median(d) * (np.median(d) < d.max()), faint, 1),
        np.where(ranks >= len(d) - 5, faint, 1),
    )
    return g / norm(g) * _pick(rng, 1, 1, 10 ** rng.uniform(-4, 4))


def _problem(rng, A):
    d, s = A.d.astype(float), A.s.astype(float)
    g = _load(rng, d)
    # The radius comes from a chosen μ, which spreads the problems from easy to nearly hard.
    top = np.sort(np.abs(d))[-6] or np.abs(d).max()
    margin = top * 10 ** _pick(rng, *rng.uniform(-4, 1, 3), rng.uniform(-12, -4))
    y = g / (d - min(d.min(), 0) + margin)
    radius = _pick(rng, *[norm(y)] * 4, 3 * norm(y), 10 ** rng.uniform(0, 10))
    problem = {"a": s * A.rotate_back(g), "radius": min(radius, 1e10)}
    if rng.random() < 0.3:
        w = _load(rng, d)
        b = _pick(rng, 0, 1, 1, 3) * y / norm(y) + w / norm(w)
        reach = min(norm(y), problem["radius"])
        problem |= {"b": s * A.rotate_back(b), "c": rng.uniform(-0.5, 0.7) * reach * norm(b)}
    if rng.random() < 0.2:
        noise = rng.standard_normal(len(d))
        guess = _pick(
            rng, y, -y, y + 1e-3 * norm(y) * noise / norm(noise), noise, 1.0 * (d == d.max())
        )
        problem["x0"] = _pick(rng, A.rotate_back(guess) / s, 1.0 * (s == s.max()))
    return problem


def generate(seed):
    rng = np.random.default_rng([9, seed])
    A = _operator(rng, seed)
    options = _options(rng, A)
    problems = [_problem(rng, A)]
    if rng.random() < 0.2:
        first = problems[0]
        factor = _pick(rng, 1, 0.5, 2, 10 ** rng.uniform(-8, 3), 1e-100)
        rescaled = first | {key: first[key] * factor for key in ("radius", "c") if key in first}
        problems.insert(0, _pick(rng, rescaled, rescaled, _problem(rng, A)))
    words = [spectrum_of(seed), f"n = {len(A.d)}", str(A.d.dtype), "rotated" * A.rotated]
    words += [f"d from {A.d.min():.2g} to {A.d.max():.2g}"]
    words += [f"{key}={v}" if np.isscalar(v) else key for key, v in options.items()]
    words += [f"({', '.join(p)}) at radius {p['radius']:.2g}" for p in problems]
    return Case(A, options, problems, ", ".join(filter(None, words)))


def check(result, A, a, radius, b=None, c=None, x0=None, *, tol=None, metric_eps=0.0):
    """The rule for `optimal`, and what every status promises. `metric_eps` is M's rounding."""
    eps = float(np.finfo(A.d.dtype).eps)
    tol = tol or (1e-5 if eps > 1e-10 else 1e-8)
    d, s, radius = A.d.astype(LONG), A.s.astype(LONG), LONG(radius)
    y, g = A.rotate(s * result.x), A.rotate(a / s)
    normal = None if b is None else A.rotate(b / s)
    best = minimum(d, g, radius, normal, c)

    slack = max(1e-12, 8 * metric_eps)
    assert norm(y) <= radius * (1 + slack), "outside the ball"
    assert b is None or normal @ y - c <= slack * norm(normal) * radius, "beyond the cut"
    excess = (result.lower_bound - best.value) / best.scale
    assert excess <= max(slack, 8 * eps), f"lower_bound is false, by {excess:.1e}"
    assert result.success == (result.status in ("optimal", "uncertified"))
    if not result.success:
        return

    assert min(result.mu, result.lam) >= 0, "a negative multiplier"
    r = (d + result.mu) * y - g + (0 if b is None else result.lam / 2 * normal)
    residual = norm(r) / max(norm(g), result.mu * norm(y))
    error = max(abs(value(d, g, y) - best.value), abs(result.fun - best.value))
    if error > 100 * tol * best.scale:
        factor = 16 if radius >= 30 * norm(y) else 4  # the guarantee's, for a far larger ball
        rounding = factor * max(eps, metric_eps) * np.abs(d).max() * best.length**2
        facts = f"{result.status}, off by {error / best.scale:.1e}, at a residual of {residual:.1e}"
        assert residual <= np.sqrt(100 * tol), facts
        assert result.status == "uncertified" or error <= rounding, f"{facts}: beyond rounding"


def solve_and_check(seed):
    """The results of the case's solves. There are none if the metric is refused, as it may be."""
    A, options, problems, _ = generate(seed)
    metric = options.get("metric")
    metric_eps = float(np.finfo(metric(np.ones(len(A.d))).dtype).eps) if callable(metric) else 0.0
    results = []
    with warnings.catch_warnings(action="error"):
        solver = etrs.Solver(A, max_matvecs=MAX_MATVECS, seed=seed, **options)
        for problem in problems:
            try:
                results.append(solver.solve(**problem))
            except ValueError as error:
                # A callable hides its diagonal, so its condition may be beyond its arithmetic.
                limit = 1e4 if metric_eps > 1e-10 else 1e7
                beyond = callable(metric) and (A.s.max() / A.s.min()) ** 2 > limit
                if beyond and "metric" in str(error):
                    return []
                raise
            assert results[-1].matvecs <= MAX_MATVECS
            check(results[-1], A, **problem, tol=options.get("tol"), metric_eps=metric_eps)
    return results
