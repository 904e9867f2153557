"""Seeded problems at the limit of their arithmetic: graded columns, noise and float32 metrics.

A success is judged by the plain relative error of its value, with no allowance for rounding.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from diagonal_reference import LONG, minimum, value
from numpy.linalg import norm
from scipy.linalg import solve_triangular
from scipy.optimize import brentq, lsq_linear
from scipy.sparse.linalg import aslinearoperator

import etrs

FAMILIES = ("graded columns", "graded G'G", "rotated", "noisy products", "float32 metric")


class Case(NamedTuple):
    solve: Callable[[], etrs.Result]
    value: Callable[[np.ndarray], float]  # in long double
    least: float
    scale: float  # to which the value's error is relative
    tol: float
    must_succeed: bool
    recipe: str


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _orthogonal(rng, m, n):
    return np.linalg.qr(rng.standard_normal((m, n)))[0]


def _graded(rng):
    """Columns whose sizes differ by up to 1e12, but which are well conditioned once scaled."""
    kind = _pick(rng, "random", "correlated", "sparse", "polynomial", "repeated")
    n = int(rng.integers(2, 7) if kind == "polynomial" else _pick(rng, 3, 8, 20, 60))
    m = n + int(rng.integers(2, 3 * n + 20))
    if kind == "polynomial":
        end = 10 ** (_pick(rng, 1, 1, -1) * rng.uniform(3, 12) / (n - 1))
        return kind, np.vander(np.linspace(0, end, m), n, increasing=True)
    G = rng.standard_normal((m, n)) + 3 * (kind == "correlated")
    if kind == "sparse":
        G = G * (rng.random((m, n)) < 2 / n) + np.eye(m, n)
    if kind == "repeated":
        G[:, -1] = G[:, 0] * rng.integers(2)
    few = rng.random(n) < 0.3
    powers = _pick(rng, rng.random(n), np.linspace(0, 1, n), 1.0 * few, 1.0 * ~few)
    return kind, G * 10 ** (powers * rng.uniform(3, 12) + rng.uniform(-8, 3))


def _damped_fit(G, d, mu, bounds):
    """The minimiser of ‖Gx - d‖² + μ‖x‖², by a dense solver on columns of equal length."""
    n = G.shape[1]
    K, y = np.vstack([G, np.sqrt(mu) * np.eye(n)]), np.r_[d, np.zeros(n)]
    c = np.where(K.any(axis=0), norm(K, axis=0), 1.0)
    if bounds is None:
        return np.linalg.lstsq(K / c, y, rcond=1e-14)[0] / c
    size, (lower, upper) = norm(d), bounds
    limits = lower * c / size, upper * c / size
    z = lsq_linear(K / c, y / size, limits, "bvls", tol=1e-15, max_iter=50 * n).x
    return np.clip(z * size / c, lower, upper)


def _fit(rng, family):
    if family == "rotated":
        n = int(rng.integers(4, 40))
        sizes = np.geomspace(1, 10 ** -rng.uniform(2, 12), n)
        kind, G = "dense", (_orthogonal(rng, 2 * n, n) * sizes) @ _orthogonal(rng, n, n)
    else:
        kind, G = _graded(rng)
    columns = np.where(G.any(axis=0), norm(G, axis=0), G.max())
    truth = (rng.standard_normal(len(columns)) + 1) / _pick(rng, columns, columns, columns**0.5)
    noise, error = 10 ** -rng.uniform(0.5, 5), rng.standard_normal(len(G))
    d = G @ truth + noise * norm(G @ truth) * error / norm(error)
    bounds = _pick(rng, None, None, (0 * truth, np.inf + truth), (-abs(truth), abs(truth) / 2))
    x, mu = _damped_fit(G, d, 0.0, bounds), 0.0
    radius = (norm(x) or 1.0) * _pick(rng, 2, 10, 1e3, 1e8, 0.5, 10 ** -rng.uniform(0, 6))
    if radius < norm(x):
        if kind == "repeated":  # x is not the shortest minimiser, so the ball may not bind
            radius = 2 * norm(x)
        else:

            def excess(power):
                return norm(_damped_fit(G, d, 10**power, bounds)) - radius

            mu = 10 ** brentq(excess, -90, 60, xtol=1e-13)
            x = _damped_fit(G, d, mu, bounds)
    if kind == "repeated":  # which of the equal columns takes the weight is the solver's choice
        radius = max(radius, 1e3 * norm(d) / columns.min())

    normal = family == "graded G'G"
    constant = norm(d.astype(LONG)) ** 2 if normal else 0

    def misfit(z):
        return norm(G.astype(LONG) @ z - d) ** 2 - constant

    options = {"radius": radius, "bounds": bounds, "certify": normal or rng.random() < 0.8}
    form = _pick(rng, np.asarray, aslinearoperator)

    def solve():
        if normal:
            return etrs.solve(form(G.T @ G), G.T @ d, **options)
        return etrs.solve_least_squares(form(G), d, **options)

    recipe = f"{kind} {G.shape}, cond {np.linalg.cond(G):.0e}, noise {noise:.0e}, μ {mu:.0e}"
    recipe += f", radius {radius / (norm(x) or 1.0):.0e}‖x‖" + ", bounds" * (bounds is not None)
    sure = family == "graded columns" and not mu
    return Case(solve, misfit, misfit(x), abs(misfit(x)), 1e-8, sure, recipe)


def _in_eigenvectors(rng, n):
    """A spectrum, a gradient, and perhaps a cut that opposes the step and may open a gap."""
    d, g = rng.uniform(0.1, 1, n), rng.standard_normal(n) / np.sqrt(n)
    d[0] = _pick(rng, d[0], 0, -1, -1, -(10 ** -rng.uniform(1, 10)), 10 ** -rng.uniform(1, 10))
    g[0] *= _pick(rng, 1, 1, 0, 1e-6)
    radius = _pick(rng, 0.3, 1, 3, 10 ** rng.uniform(0, 6))
    if rng.random() < 0.6:
        return d, g, radius, None, None
    b = np.sign(g[0] or 1) * np.eye(n)[0] + _pick(rng, 0.01, 1) * rng.standard_normal(n) / n**0.5
    return d, g, radius, b, rng.uniform(-0.5, 0.9) * min(radius, 3) * norm(b)


def _noisy(rng):
    n = _pick(rng, 5, 50, 400)
    d, g, radius, b, c = _in_eigenvectors(rng, n)
    level, tol = 10 ** -rng.uniform(4, 12), _pick(rng, 1e-8, 1e-5, 1e-5, 1e-3)
    w, kind = rng.standard_normal(n), _pick(rng, "random", "differences")

    def gradient(z):
        return d * z + (z - w) ** 2 / 2

    def product(v):
        if kind == "random":
            return d * v + level * norm(v) / np.sqrt(n) * rng.standard_normal(n)
        return (gradient(w + level * v) - gradient(w)) / level

    def solve():
        return etrs.solve(product, g, b, c, radius=radius, tol=tol, max_matvecs=3000)

    best = minimum(d, g, radius, b, c)
    recipe = f"{kind} at {level:.0e}, n = {n}, λ₁ = {d[0]:.0e}, radius {radius:.0e}, tol {tol}"
    return Case(solve, lambda x: value(d, g, x.astype(LONG)), *best[:2], tol, False, recipe)


def _single_metric(rng):
    n, damping = _pick(rng, 8, 30, 100), 10 ** -rng.uniform(0, 6)
    F = rng.standard_normal((n, _pick(rng, 3, n // 2))) / np.sqrt(n)
    single = (F @ F.T + damping * np.eye(n)).astype(np.float32)
    root, Q = np.linalg.cholesky(single.astype(float)).T, _orthogonal(rng, n, n)
    T = Q @ root  # the ball is ‖Tx‖ ≤ R
    d, g, radius, b, c = _in_eigenvectors(rng, n)
    d, radius, tol = d * (rng.random() < 0.85), min(radius, 10), _pick(rng, 1e-5, 1e-5, 1e-7, 1e-3)
    if rng.random() < 0.3:  # a gradient that is not shaped by the metric
        g = Q @ solve_triangular(root, g, trans="T") * np.sqrt(damping)
    A = (T.T * d) @ T

    def solve():
        options = {"radius": radius, "tol": tol, "metric": lambda v: single @ v.astype(np.float32)}
        return etrs.solve((A + A.T) / 2, g @ T, None if b is None else b @ T, c, **options)

    best = minimum(d, g, radius, b, c)
    recipe = f"n = {n}, damping {damping:.0e}, λ₁ = {d[0]:.0e}, tol {tol}" + ", a cut" * (
        c is not None
    )
    return Case(solve, lambda x: value(d, g, T.astype(LONG) @ x), *best[:2], tol, False, recipe)


def family_of(seed):
    return FAMILIES[seed % len(FAMILIES)]


def generate(seed):
    rng, family = np.random.default_rng([26, seed]), family_of(seed)
    if family == "noisy products":
        return _noisy(rng)
    return _single_metric(rng) if family == "float32 metric" else _fit(rng, family)


def solve_and_check(seed):
    case = generate(seed)
    result = case.solve()
    excess = (result.lower_bound - case.least) / (case.scale or 1.0)
    assert excess <= 1e-9, f"lower_bound is false, by {excess:.1e}"
    assert result.success or not case.must_succeed, result.message
    error = max(abs(case.value(result.x) - case.least), abs(result.fun - case.least))
    is_right = error <= 100 * case.tol * case.scale
    assert is_right or not result.success, f"{result.status}, off by {error / case.scale:.1e}"
    return [result]
