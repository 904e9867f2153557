"""Seeded problems with duality gaps on hard spectra, each held to the rule for `optimal`.

A is diagonal, or that under a cosine transform. Its first few eigenvalues form a core, on which the
reference tries every face. The others are not negative and no row reaches them, so they leave the
minimum alone, but the proof must cover them. Only stiff ones carry any load.
"""

import warnings
from typing import NamedTuple

import face_reference
import numpy as np
import reference
from degenerate import _pick
from ill_conditioned import Operator
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, brentq

import etrs

KINDS = ("near tie", "several rows", "sequence")
N = 1200
STIFF_LOAD = 0.1


class Core(NamedTuple):
    """`face_reference.optimum`'s arguments after A."""

    a: np.ndarray
    B: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    radius: float


class Case(NamedTuple):
    A: Operator
    options: dict
    problems: list[Core]  # solved in turn by one Solver
    recipe: str


def kind_of(seed):
    return KINDS[seed % len(KINDS)]


def _tolerances(A):
    eps = float(np.finfo(A.d.dtype).eps)
    return 1e-5 if eps > 1e-10 else 1e-8, eps


def _rest(rng, size, name, single):
    d = np.linspace(rng.uniform(0.1, 1), 3, size)
    if name == "stiff":
        count = rng.integers(1, 11)
        d[:count] = 10 ** rng.uniform(*(3, 5) if single else (8, 13)) * rng.uniform(0.5, 1, count)
    if name == "singular":
        d[: _pick(rng, 1, 50, size // 2)] = 0
    if name == "graded":
        d[:20] = np.geomspace(10 ** rng.uniform(-12, -3), 0.1, 20)
    return d


def _near_tie(rng, theta, A):
    """Two local minima, at either end of the lowest eigenvector, 1 to 30 times the rule apart."""
    m, (tol, eps) = len(theta), _tolerances(A)
    a = np.r_[rng.uniform(0.01, 0.05), 0.02 * rng.standard_normal(m - 1)]
    B = np.c_[[1, -1], rng.standard_normal((2, m - 1)) * _pick(rng, 0, 0.05, 0.2)]

    def on_plane(row, c):
        return face_reference.optimum(np.diag(theta), a, B[[row]], *np.full((2, 1), c), 1.0)[0]

    local = reference._local_points(theta, a, 1.0)
    one_cut = bool(local) and rng.random() < 0.3
    far = rng.uniform(0.5, 0.8)
    other = local[0] @ (theta * local[0] - 2 * a) if one_cut else on_plane(1, far)
    rule = max(100 * tol * abs(other), 4 * eps * float(A.d.max()))
    wanted = other + _pick(rng, -1, 1) * min(rng.uniform(1, 30 ** rng.random()) * rule, 0.05)
    c = 0.5
    if on_plane(0, 0.05) > wanted > on_plane(0, 0.99):
        c = brentq(lambda c: on_plane(0, c) - wanted, 0.05, 0.99, xtol=1e-15)
    rows = 1 if one_cut else 2
    return Core(a, B[:rows], np.full(rows, -np.inf), np.array([c, far])[:rows], 1.0)


def _slabs(rng, theta, rows, radius):
    """Rows that hold the negative curvature back. The load may miss some of it."""
    m, negative = len(theta), theta < 0
    a = rng.standard_normal(m) * _pick(rng, 1, np.abs(theta)) * 10 ** rng.uniform(-2, -0.5)
    B = rng.standard_normal((rows, m)) * np.where(negative, 1, _pick(rng, 0, 0.1, 0.3))
    reached = ~negative | (rng.random(m) < 0.8)
    lb, ub = rng.uniform(0.05, 0.6, (2, rows)) * norm(B, axis=1) * [[-1], [1]]
    lb = np.where(rng.random(rows) < 0.3, -np.inf, lb)
    if rows and rng.random() < 0.25:
        lb[0] = ub[0] = ub[0] * _pick(rng, 0, 0.1)
    return Core(a * reached, B, lb, ub, radius)


def generate(seed):
    rng = np.random.default_rng([13, seed])
    kind, single = kind_of(seed), rng.random() < 0.15
    negative = -np.sort(rng.uniform(0.2, 2, rng.integers(1, 4)))[::-1]
    theta, rest = np.r_[negative, np.sort(rng.uniform(0.1, 3, 5))], "even"
    if kind == "near tie":
        theta, rest = np.r_[-1, theta[-5:]], _pick(rng, "even", "stiff", "stiff", "singular")
    if kind == "several rows":
        theta = np.r_[negative, np.geomspace(10 ** rng.uniform(-8, -1), 3, rng.integers(3, 25))]
        rest = _pick(rng, "even", "stiff", "singular", "graded")
    d = np.r_[theta, _rest(rng, N - len(theta), rest, single)].astype(np.float32 if single else "d")
    A, theta = Operator(d, np.ones(N, d.dtype), rng.random() < 0.5), d[: len(theta)].astype(float)
    options = {"max_matvecs": 2000, "max_memory": 8 * N * 400}
    if kind == "near tie":
        problems = [_near_tie(rng, theta, A)]
    elif kind == "several rows":
        problems = [_slabs(rng, theta, rng.integers(2, 5), _pick(rng, 1, 1, 3, 100, 1e4))]
    else:
        options["max_matvecs"] = int(rng.integers(6, 60))
        problems = [_slabs(rng, theta, rng.integers(1, 3), 1.0)]
        for _ in range(4):
            last = problems[-1]
            bare = last._replace(B=last.B[:0], lb=last.lb[:0], ub=last.ub[:0])
            problems.append(_pick(rng, last, bare, _slabs(rng, theta, rng.integers(3), 1.0)))
    if rng.random() < 0.2:
        inverse = rng.uniform(0.5, 2, N) / (d - 1.1 * d.min())
        least = 1e3 * np.finfo(float).eps * inverse.max()
        options["preconditioner"] = Operator(np.maximum(inverse, least), np.ones(N), A.rotated)
    words = [kind, f"{len(theta)} unknowns in {rest} ones", str(d.dtype), "rotated" * A.rotated]
    words += [f"{key}={v}" if np.isscalar(v) else key for key, v in options.items()]
    words += [f"{len(p.B)} rows at radius {p.radius}" for p in problems]
    return Case(A, options, problems, ", ".join(filter(None, words)))


def _check(result, A, p, load):
    m, d, (tol, eps) = len(p.a), A.d.astype(float), _tolerances(A)
    least, minimiser = face_reference.optimum(np.diag(d[:m]), *p)
    y, stiff = A.rotate(result.x), np.flatnonzero(load[m:]) + m
    gain = np.sum(load[stiff] ** 2 / d[stiff])  # what the stiff entries add, if the ball is loose
    least -= gain
    doubt = 3e-14 * p.radius**2 + 1e-12 + 10 * np.sum((load[stiff] / d[stiff]) ** 2)
    assert norm(y) <= p.radius * (1 + 1e-12), "outside the ball"
    excess = np.maximum(p.B @ y[:m] - p.ub, p.lb - p.B @ y[:m])
    assert excess.max(initial=0) <= 1e-12 * p.radius, "beyond a row"
    assert result.lower_bound <= least + doubt, f"false bound, by {result.lower_bound - least:.1e}"
    if result.status == "optimal":
        factor = 16 if p.radius >= 30 * norm(y) else 4  # the guarantee's, for a far larger ball
        rounding = factor * eps * np.abs(d).max() * (minimiser @ minimiser)
        rule = max(100 * tol * max(abs(least), result.mu * p.radius**2), rounding) + doubt
        error = y @ (d * y - 2 * load) - least
        assert error <= rule, f"optimal, but off by {error / rule:.2g} times the rule"
        assert result.lower_bound > -np.inf, "optimal, with no lower_bound"


def solve_and_check(seed):
    A, options, problems, _ = generate(seed)
    solver, results = etrs.Solver(A, seed=seed, **options), []
    for p in problems:
        m = len(p.a)
        load = np.r_[p.a, STIFF_LOAD * (A.d[m:] > 100)]
        rows = [
            LinearConstraint(A.rotate_back(np.pad(row, (0, N - m))), low, high)
            for row, low, high in zip(p.B, p.lb, p.ub, strict=True)
        ]
        with warnings.catch_warnings(action="error"):
            results.append(solver.solve(A.rotate_back(load), radius=p.radius, constraints=rows))
        _check(results[-1], A, p, load)
    return results
