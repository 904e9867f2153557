"""Least squares with a noise level in place of a radius, and with a prior."""

import numpy as np
import pytest
from devices import LIBRARIES, rerouted
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, lsq_linear, nnls
from scipy.sparse.linalg import LinearOperator
from tikhonov import generate, tikhonov

import etrs


def assert_is_tikhonovs(result, fit):
    assert result.status == "optimal", result.message
    x, reference = result.x, tikhonov(fit, result.mu)
    assert result.fun == pytest.approx(fit.misfit(x) ** 2, rel=1e-8)
    assert fit.misfit(x) == pytest.approx(fit.misfit(reference), rel=1e-3)
    assert fit.distance(x) == pytest.approx(fit.distance(reference), rel=1e-4)
    if "bounds" in fit.options:
        lower, upper = fit.options["bounds"]
        w = result.bound_multipliers
        assert ((lower <= x) & (x <= upper)).all()
        assert (x[w < 0] == lower[w < 0]).all()
        assert (x[w > 0] == upper[w > 0]).all()
    for rows in fit.options.get("constraints", ()):
        assert (rows.A @ x >= rows.lb - 1e-11 * (norm(x) + norm(fit.center))).all()
        assert (rows.A @ x <= rows.ub + 1e-11 * (norm(x) + norm(fit.center))).all()


@pytest.mark.parametrize("seed", range(40))
def test_misfit_agrees_with_a_dense_reference(seed):
    fit = generate(seed)
    result = etrs.solve_least_squares(fit.G, fit.d, misfit=1.1 * fit.noise, **fit.options)
    assert_is_tikhonovs(result, fit)
    assert fit.misfit(result.x) <= 1.1 * fit.noise * (1 + 1e-9)
    assert result.mu == np.inf or fit.misfit(result.x) >= 1.1 * fit.noise * (1 - 1e-4)


@pytest.mark.parametrize("seed", range(100, 130))
def test_a_radius_about_a_center_agrees_with_a_dense_reference(seed):
    fit = generate(seed)
    x = tikhonov(fit, 1e-3 * norm(fit.G, 2) ** 2 / norm(fit.M, 2))
    result = etrs.solve_least_squares(fit.G, fit.d, radius=fit.distance(x), **fit.options)
    assert result.status == "optimal", result.message
    assert result.fun == pytest.approx(fit.misfit(x) ** 2, rel=1e-5)
    assert result.fun == pytest.approx(fit.misfit(result.x) ** 2, rel=1e-8)
    assert result.lower_bound <= fit.misfit(x) ** 2 * (1 + 1e-8)
    assert fit.distance(result.x) <= fit.distance(x) * (1 + 1e-10)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("seed", range(200, 206))
def test_a_misfit_on_a_device(library, seed):
    fit = generate(seed)
    with rerouted(library):
        result = etrs.solve_least_squares(fit.G, fit.d, misfit=1.1 * fit.noise, **fit.options)
    assert_is_tikhonovs(result, fit)


def blur(n=200, noise=1e-2, dtype=float):
    """A Gaussian blur of two bumps, which counts its products."""
    t, calls = np.linspace(0, 1, n), []
    K = (np.exp(-((t[:, None] - t) ** 2) / 0.002) / n).astype(dtype)
    clean = K @ np.maximum(np.sin(9 * t), 0)
    error = noise * clean.std() * np.random.default_rng(0).standard_normal(n)

    def forward(x):
        calls.append(1)
        return K @ x.astype(dtype)

    G = LinearOperator(K.shape, forward, lambda u: K.T @ u.astype(dtype), dtype=dtype)
    return G, K, clean + error, norm(error), calls


@pytest.mark.parametrize(("bounds", "most"), [(None, 2.5), ((0, None), 3.5)])
def test_a_misfit_costs_little_more_than_its_radius(bounds, most):
    G, K, d, noise, calls = blur()
    found = etrs.solve_least_squares(G, d, misfit=noise, bounds=bounds)
    assert found.matvecs == len(calls)
    once = etrs.solve_least_squares(G, d, radius=norm(found.x), bounds=bounds)
    assert found.status == once.status == "optimal"
    assert norm(K @ once.x - d) == pytest.approx(noise, rel=1e-4)
    assert found.matvecs <= most * once.matvecs


def test_a_misfit_in_single_precision():
    G, K, d, noise, _ = blur(dtype=np.float32)
    result = etrs.solve_least_squares(G, d, misfit=noise)
    assert result.status == "optimal"
    assert norm(K @ result.x - d) == pytest.approx(noise, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({}, [0, 0, 0]),
        ({"center": [1.0, 2, 3]}, [1, 2, 3]),
        ({"center": [1.0, -2, 3], "bounds": (0.1, 2.5)}, [1, 0.1, 2.5]),
        ({"constraints": LinearConstraint([1, 1, 1], 3, 3)}, [1, 1, 1]),
        ({"b": [-1, -1, 0], "c": -3, "metric": np.diag([1.0, 2, 1])}, [2, 1, 0]),
    ],
)
def test_the_nearest_feasible_point_is_returned_if_it_fits(options, nearest):
    result = etrs.solve_least_squares(np.eye(3), np.ones(3), misfit=10, **options)
    assert result.status == "optimal"
    assert result.x == pytest.approx(nearest, abs=1e-8)
    assert result.fun == pytest.approx(norm(np.subtract(nearest, 1)) ** 2, abs=1e-7)
    assert result.matvecs <= 2


@pytest.mark.parametrize("bounds", [None, (0, None), (-0.1, 0.1)])
@pytest.mark.parametrize("rank", [3, 8])
def test_a_misfit_below_the_least_is_infeasible(bounds, rank):
    rng = np.random.default_rng(rank)
    G, d = rng.standard_normal((30, rank)) @ rng.standard_normal((rank, 8)), rng.standard_normal(30)
    x = np.linalg.lstsq(G, d, rcond=None)[0]
    if bounds is not None:
        x = nnls(G, d)[0] if bounds[1] is None else lsq_linear(G, d, bounds, tol=1e-14).x
    least = norm(G @ x - d)
    with pytest.raises(etrs.InfeasibleError, match=f"least misfit is {str(least)[:6]}"):
        etrs.solve_least_squares(G, d, misfit=0.999 * least, bounds=bounds)
    for factor in (1.0, 1.00001, 1.001):
        result = etrs.solve_least_squares(G, d, misfit=factor * least, bounds=bounds)
        assert result.status == "optimal"
        assert norm(G @ result.x - d) == pytest.approx(factor * least, rel=1e-4)


def test_rows_that_conflict_are_infeasible_for_any_misfit():
    rows = LinearConstraint([[1, 1], [2, 2]], [1, 3], [1, 3])
    with pytest.raises(etrs.InfeasibleError, match="cannot be met"):
        etrs.solve_least_squares(np.eye(2), [1, 1], misfit=5, constraints=rows)


@pytest.mark.parametrize("limit", [2, 3, 5, 9, 14])
@pytest.mark.parametrize("bounds", [None, (0.01, None)])
def test_running_out_of_products_returns_the_best_point(limit, bounds):
    G, K, d, noise, calls = blur()
    result = etrs.solve_least_squares(G, d, misfit=noise, bounds=bounds, max_matvecs=limit)
    assert result.status == "max_matvecs"
    assert len(calls) <= result.matvecs <= limit
    assert result.fun == pytest.approx(norm(K @ result.x - d) ** 2)
    assert result.fun <= min(record.fun for record in result.history) * (1 + 1e-6)


def test_a_stopped_search_resumes_from_its_checkpoint():
    G, K, d, noise, _ = blur()
    given, saved = {"misfit": noise, "center": np.full(200, 0.3), "bounds": (0, 1)}, []

    def callback(record):
        saved.append(record.x)
        assert norm(K @ record.x - d) ** 2 == pytest.approx(record.fun, rel=1e-6)
        if record.fun < (1.2 * noise) ** 2:
            raise StopIteration

    assert etrs.solve_least_squares(G, d, callback=callback, **given).status == "stopped"
    assert all(x.min() >= 0 and x.max() <= 1 for x in saved)
    resumed = etrs.solve_least_squares(G, d, x0=saved[-1], **given)
    assert resumed.status == "optimal"
    assert resumed.x == pytest.approx(etrs.solve_least_squares(G, d, **given).x, abs=1e-2)


def test_a_small_ball_about_a_large_center_keeps_its_accuracy():
    rng = np.random.default_rng(0)
    G, center, y = rng.standard_normal((20, 6)), 1e7 * rng.random(6), rng.standard_normal(6)
    B = rng.standard_normal((2, 6))
    B = np.vstack([B, B.sum(axis=0)])  # the third row is redundant
    rows = LinearConstraint(B, B @ center, B @ center)
    moved = etrs.solve_least_squares(G, G @ (center + y), radius=1, center=center, constraints=rows)
    plain = etrs.solve_least_squares(G, G @ y, radius=1, constraints=LinearConstraint(B, 0, 0))
    assert moved.status == "optimal"
    assert moved.x - center == pytest.approx(plain.x, abs=1e-7)


def test_a_center_on_the_sphere():
    result = etrs.solve_least_squares(np.eye(2), [1, 5], radius=3, center=[1, 4], on_sphere=True)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1, 7])


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({}, ValueError, "exactly one of radius and misfit"),
        ({"radius": 1, "misfit": 1}, ValueError, "exactly one of radius and misfit"),
        *(({"misfit": bad}, ValueError, "misfit") for bad in (0, -1, np.nan, np.inf)),
        ({"misfit": "small"}, TypeError, "misfit"),
        ({"misfit": 1, "on_sphere": True}, ValueError, "on_sphere cannot be combined with misfit"),
        ({"radius": 1, "center": np.ones(3)}, ValueError, "center has shape"),
        ({"radius": 1, "center": [1, np.nan]}, ValueError, "center contains NaN"),
        ({"radius": 1, "center": [1, 1j]}, TypeError, "center is complex"),
        ({"radius": 1, "center": "prior"}, TypeError, "center"),
    ],
)
def test_a_bad_argument_is_named(given, error, words):
    with pytest.raises(error, match=words):
        etrs.solve_least_squares(np.eye(2), np.ones(2), **given)
