"""Seeded random problems aimed at the degenerate cases, and the check of a solve on one."""

from typing import NamedTuple
from unittest import mock

import numpy as np
import reference
from checks import assert_solves

import etrs

SIZES = (1, 2, 3, 5, 12, 35, 50, 50, 80, 80, 120)


class Case(NamedTuple):
    A: np.ndarray
    a: np.ndarray
    b: np.ndarray | None
    c: float | None
    delta: float


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _spectrum(rng, n):
    """Sorted eigenvalues, and how many of the lowest form a group."""
    u = np.sort(rng.random(n))
    theta = _pick(
        rng,
        2 * u - 1,
        2 * u - 1,
        2 * u - 0.1,
        u + 0.01,  # positive definite
        u - u[0],  # singular
        -1.01 + u,  # negative definite
        1e-3 ** (1 - u) - 3e-3,  # graded
        np.r_[-1, u[1:]],  # one negative eigenvalue
        np.round(3 * u) - 1,  # four distinct values
        0 * u + _pick(rng, -1, 0, 1),
    )
    m = min(n, _pick(rng, 1, 1, 1, 2, 3, 10))
    theta[:m] = theta[0] + _pick(rng, 0, 0, 10 ** rng.uniform(-13, -3)) * np.arange(m)
    return np.sort(theta), m


def _vector(rng, n, m):
    """In the eigenvectors: generic, or mostly or wholly off or on the lowest m."""
    v = rng.standard_normal(n)
    part = _pick(rng, slice(0), slice(0), slice(m), slice(m), slice(1), slice(1, None))
    v[part] *= _pick(rng, 0, 0, 10 ** rng.uniform(-13, -2))
    return v / (np.linalg.norm(v) or 1)


def generate(seed, sizes=SIZES, scaled=True):
    rng = np.random.default_rng(seed)
    n = _pick(rng, *sizes)
    theta, m = _spectrum(rng, n)
    a = _vector(rng, n, m) * _pick(rng, 0, *10 ** rng.uniform(-3, 0.7, 9))
    x = reference.ball_points(theta, a, 1.0)[0]
    other = _vector(rng, n, m)
    b = _pick(rng, other, other, other, x + other, x + 0.3 * other, x, a, -a, np.eye(n)[0], 0 * a)
    length = np.linalg.norm(b)
    c = _pick(
        rng,
        *rng.uniform(-1, 1, 4) * length,
        *rng.uniform(-0.3, 1, 3) * (b @ x),
        0.0,
        b @ x - _pick(rng, 0, 1, -1) * 10 ** rng.uniform(-12, -2) * length,  # barely binding
        (10 ** rng.uniform(-12, -2) - 1) * length,  # a sliver
        _pick(rng, -1, 1, 2) * length,  # a point, or all of the ball
    )
    c = max(c, -length)

    Q = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.8 else np.eye(n)
    f, radius, normal = 10 ** (rng.uniform(-1, 1, 3) * [12, 6, 9] * (scaled and rng.random() < 0.5))
    A = (Q * theta) @ Q.T * (f / radius**2)
    cut = (None, None) if rng.random() < 0.1 else (Q @ b * normal, c * normal * radius)
    return Case((A + A.T) / 2, Q @ a * (f / radius), *cut, radius**2)


def solve_and_check(seed, sizes=SIZES, **options):
    """Solve one case, at times with a metric or a preconditioner, and check what it claims."""
    case = generate(seed, sizes)
    A, a, b, c, delta = case
    rng = np.random.default_rng([1, seed])
    n = len(a)
    S = np.eye(n)
    # A sliver's depth would not survive the rounding in a change of variables.
    if rng.random() < 0.15 and (b is None or c > -0.999 * np.linalg.norm(b) * np.sqrt(delta)):
        S = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2, n)
        S *= 10 ** rng.uniform(-3, 3)
        options["metric"] = S.T @ S
        A, a, b = S.T @ A @ S, a @ S, None if b is None else b @ S
    if rng.random() < 0.15:
        theta, Q = np.linalg.eigh(A)
        shift = (np.abs(theta).max() or 1) * 10 ** rng.uniform(-3, 0) - theta[0]
        options["preconditioner"] = (Q * (rng.uniform(0.5, 2, n) / (theta + shift))) @ Q.T

    # These sizes stand for large ones, so the solver may not fall back on filling the space.
    with mock.patch("etrs._ball.phases._LEAST_PATIENCE", np.inf):
        result = etrs.solve(lambda v: A @ v, a, b, c, delta=delta, seed=seed, **options)
    assert_solves(result, A, a, b, c, delta, metric=options.get("metric"))
    if result.status == "optimal":
        x = S @ result.x
        radius = np.sqrt(delta)
        rounding = np.linalg.norm(case.A, 2) * delta + np.linalg.norm(case.a) * radius
        if b is not None:  # a rounding error in c moves the optimum by λ times as much
            rounding += min(result.lam * np.linalg.norm(case.b) * radius / 100, 1e5 * rounding)
        best = reference.optimum(*case)
        scale = max(abs(best), np.linalg.norm(case.a) * np.linalg.norm(x), result.mu * delta * 1e-3)
        allowed = 1e-7 * min(scale, rounding) + 1e-12 * rounding
        assert abs(x @ (case.A @ x - 2 * case.a) - best) <= allowed, "not the optimum"
        if b is None or c > -0.999 * np.linalg.norm(case.b) * radius:
            dual = reference.dual(*case)
            assert result.dual_bound <= dual + allowed, "the dual bound is too high"
            assert result.dual_bound >= dual - 10 * allowed - 1e-6 * abs(dual), "it is too low"
            assert result.strong_duality or result.case == "gap"
    return result
