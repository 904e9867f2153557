"""Noise in A's products and errors in the metric's have no allowance."""

import numpy as np
import pytest
from diagonal_reference import minimum
from numpy.linalg import norm
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator

import etrs


def noisy(d, level, rng):
    return lambda v: d * v + level * norm(v) * rng.standard_normal(len(d)) / len(d) ** 0.5


@pytest.mark.parametrize("seed", range(4))
def test_negative_curvature_below_the_noise_is_not_passed_over(seed):
    rng = np.random.default_rng(seed)
    d, a = np.r_[-2e-8, rng.uniform(0.1, 1, 299)], np.r_[0, rng.standard_normal(299) / 17]
    result = etrs.solve(noisy(d, 1e-7, rng), a, radius=3e4, tol=1e-5)
    assert result.status == "stalled"
    assert "noisy" in result.message
    assert result.lower_bound <= minimum(d, a, 3e4).value


def test_curvature_to_spare_makes_up_for_noise_in_a_wide_ball():
    rng = np.random.default_rng(0)
    d, a = rng.uniform(0.1, 1, 300), rng.standard_normal(300)
    result = etrs.solve(noisy(d, 1e-7, rng), a, radius=1e6, tol=1e-5)
    assert (result.status, result.fun) == ("optimal", pytest.approx(-a @ (a / d), rel=1e-5))
    assert result.fun - result.lower_bound <= 1e-3 * abs(result.fun)


@pytest.mark.parametrize(("mismatch", "tol"), [(1e-11, 1e-8), (1e-7, 1e-5), (1e-5, 1e-3)])
def test_a_nearly_matched_adjoint_is_proven_in_a_wide_ball(mismatch, tol):
    rng = np.random.default_rng(0)
    G, d = rng.standard_normal((400, 200)), rng.standard_normal(400)
    back = G.T + mismatch * rng.standard_normal((200, 400))
    pair = LinearOperator(G.shape, G.dot, back.dot, dtype=float)
    result = etrs.solve_least_squares(pair, d, radius=1e4, tol=tol)
    least = np.linalg.lstsq(G, d, rcond=None)[1][0]
    assert (result.status, result.fun) == ("optimal", pytest.approx(least, rel=100 * tol))
    assert result.matvecs <= 150


def fisher(rng, n, damping):
    """A metric's products in float32, and T with M = T'T."""
    F = rng.standard_normal((n, 3)) / n**0.5
    M = (F @ F.T + damping * np.eye(n)).astype(np.float32)
    return lambda v: M @ v.astype(np.float32), np.linalg.cholesky(M.astype(float)).T


@pytest.mark.parametrize(("tol", "status"), [(1e-8, "stalled"), (1e-5, "optimal")])
def test_a_tol_below_the_metrics_error_stalls_and_names_the_metric(tol, status):
    rng = np.random.default_rng(0)
    (metric, T), g = fisher(rng, 30, 1e-3), rng.standard_normal(30)
    result = etrs.solve(lambda v: 0 * v, g @ T, radius=1, tol=tol, metric=metric)
    assert result.status == status
    assert result.lower_bound <= -2 * norm(g)
    assert ("metric's precision" in result.message) == (status == "stalled")
    assert "eig_lower_bound" not in result.message


@pytest.mark.parametrize("seed", range(12))
def test_in_a_gap_the_metrics_error_counts_with_the_competitors_multiplier(seed):
    """The cut's plane holds a local minimiser with μ = 0, just above the one on the sphere."""
    rng = np.random.default_rng(seed)
    metric, T = fisher(rng, 8, 1e-6)
    T = np.linalg.qr(rng.standard_normal((8, 8)))[0] @ T
    d, g = np.r_[-1, np.linspace(0.3, 1, 7)], np.r_[0.25, np.full(7, 0.02)]
    lowest = float(minimum(d, g, 1, np.eye(8)[0], 0.0).value)
    c = np.sqrt(g[0] ** 2 - g[1:] @ (g[1:] / d[1:]) - 0.998 * lowest) - g[0]
    A = (T.T * d) @ T
    result = etrs.solve((A + A.T) / 2, g @ T, T[0], c, radius=1, metric=metric)
    assert result.lower_bound <= lowest
    assert not result.success or result.fun == pytest.approx(lowest, rel=1e-3)


@pytest.mark.parametrize("n", [50_000, 200_000])
@pytest.mark.parametrize("kind", ["cut", "equalities", "bounds"])
def test_the_shortest_point_with_a_given_sum(n, kind):
    """Every entry rounds alike here, so the errors in a sum add up."""
    ones, halves = np.ones(n), np.kron(np.eye(2), np.ones(n // 2))
    options = {
        "cut": {"b": -ones, "c": -1.0},
        "equalities": {"constraints": LinearConstraint(halves, 0.5, 0.5)},
        "bounds": {"constraints": LinearConstraint(ones, 1, 1), "bounds": (0, None)},
    }[kind]
    result = etrs.solve(lambda v: v, 0 * ones, radius=1, **options)
    assert (result.status, result.fun) == ("optimal", pytest.approx(1 / n, rel=1e-9))
