"""Variables in very different units: the answer is right, or it is no success."""

import constrained
import degenerate
import inexact
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, nnls
from scipy.sparse.linalg import aslinearoperator

import etrs
from etrs._linalg.equilibration import estimate_diagonal
from etrs._linalg.layout import Layout

# Seeds with dependent columns, and with bounds beside a condition number of 1e10.
LATER = [1000215, 1000551, 1001950, 1002045, 1000742, 1002097]


def cubic(end=1000.0):
    t = np.linspace(0, end, 50)
    noise = 0.01 * np.random.default_rng(1).standard_normal(50)
    return np.vander(t, 4, increasing=True), np.cos(2 * t / end) + 2 + noise


def least(G, d):
    sizes = norm(G, axis=0)
    x = np.linalg.lstsq(G / sizes, d, rcond=None)[0] / sizes
    return x, norm(G @ x - d) ** 2


@pytest.mark.parametrize("end", [1e3, 1e4, 1e-4])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("certify", [True, False])
def test_a_cubic_in_raw_units(end, form, certify):
    G, d = cubic(end)
    x, misfit = least(G, d)
    result = etrs.solve_least_squares(form(G), d, radius=10 * norm(x), certify=certify)
    assert result.status == ("optimal" if certify else "uncertified")
    assert result.fun == pytest.approx(misfit, rel=1e-6)
    assert result.history[-1].fun == pytest.approx(misfit, rel=1e-6)
    assert result.lower_bound <= misfit * (1 + 1e-12)


def test_an_exact_parabola_over_calendar_years():
    G = np.vander(np.linspace(1960, 2020, 61), 3)
    truth = np.array([1e-3, -3.98, 3960.1])
    result = etrs.solve_least_squares(G, G @ truth, radius=1e5)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, truth, rtol=1e-6)


@pytest.mark.parametrize("size", [1e-3, 1, 1e8])
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("metric", [None, np.full(6, 1e-4), 1e-4 * (np.eye(6) + 0.5)])
def test_the_largest_radius_means_no_ball(size, bounds, metric):
    rng = np.random.default_rng(0)
    G, d = size * rng.standard_normal((20, 6)), rng.standard_normal(20)
    misfit = least(G, d)[1] if bounds is None else nnls(G, d)[1] ** 2
    options = {"radius": np.finfo(float).max, "bounds": bounds, "metric": metric}
    result = etrs.solve_least_squares(G, d, **options)
    assert (result.status, result.fun) == ("optimal", pytest.approx(misfit, rel=1e-9))
    assert result.lower_bound <= misfit * (1 + 1e-12)


def test_with_bounds():
    G, d = cubic()
    misfit = nnls(G / norm(G, axis=0), 3 - d)[1] ** 2
    result = etrs.solve_least_squares(G, 3 - d, radius=10, bounds=(0, None))
    assert (result.status, result.fun) == ("optimal", pytest.approx(misfit, rel=1e-6))
    assert result.x.min() == 0


def test_with_an_equality_a_prior_and_a_metric():
    G, d = cubic()
    rest, misfit = least(G[:, 1:], d - 3)
    options = {"metric": np.eye(4) + 0.3, "center": np.ones(4) / norm(G, axis=0), "radius": 100}
    through = LinearConstraint(G[0], 3, 3)
    result = etrs.solve_least_squares(G, d, constraints=through, **options)
    assert (result.status, result.fun) == ("optimal", pytest.approx(misfit, rel=1e-6))
    np.testing.assert_allclose(result.x, [3, *rest], rtol=1e-4)


def test_complex_data():
    G, d = cubic()
    G, d = G * np.exp(1j * np.arange(4)), d + 1j * d[::-1]
    result = etrs.solve_least_squares(G, d, radius=100)
    assert (result.status, result.fun) == ("optimal", pytest.approx(least(G, d)[1], rel=1e-6))


def test_the_normal_equations_passed_as_a_step():
    G, d = cubic()
    result = etrs.solve_step(G.T @ G, -G.T @ d, radius=10)
    assert result.status == "optimal"
    assert result.fun == pytest.approx((least(G, d)[1] - d @ d) / 2, rel=1e-6)


def test_a_noise_level_that_needs_the_small_columns_is_not_called_infeasible():
    G, d = cubic()
    level = 1.5 * least(G, d)[1] ** 0.5
    result = etrs.solve_least_squares(G, d, misfit=level)
    assert not result.success or norm(G @ result.x - d) == pytest.approx(level, rel=1e-4)


def test_a_ball_that_binds_below_the_rounding_stalls_and_the_advice_cures_it():
    G, d = cubic()
    result = etrs.solve_least_squares(G, d, radius=norm(least(G, d)[0]) / 2)
    assert result.status == "stalled"
    assert "scaling" in result.message
    assert "squared column norms as the metric" in result.message
    cured = etrs.solve_least_squares(G, d, radius=norm(d), metric=norm(G, axis=0) ** 2)
    assert cured.status == "optimal"


@pytest.mark.parametrize("budget", range(2, 70, 3))
def test_the_second_look_keeps_to_the_budget_and_shows_only_feasible_points(budget):
    G, d = cubic()
    lengths, misfit = [], least(G, d)[1]
    options = {"max_matvecs": budget, "callback": lambda record: lengths.append(norm(record.x))}
    result = etrs.solve_least_squares(G, d, radius=10, **options)
    assert result.matvecs <= budget
    assert max(lengths) <= 10
    assert result.status == "max_matvecs" or result.fun == pytest.approx(misfit, rel=1e-6)


def test_a_minimum_of_zero_has_no_visible_error():
    assert degenerate.solve_and_check(2001318).status == "optimal"
    assert all(result.success for result in constrained.solve_and_check(2001304))


def test_a_well_scaled_fit_pays_nothing():
    rng = np.random.default_rng(0)
    G, d = rng.standard_normal((40, 10)), rng.standard_normal(40)
    assert etrs.solve_least_squares(G, d, radius=100).matvecs <= 12


@pytest.mark.parametrize("coupling", [0, 1])
def test_the_estimate_of_a_graded_diagonal(coupling):
    rng, sizes = np.random.default_rng(0), np.geomspace(1e-6, 1e6, 30)
    A = sizes[:, None] * (np.eye(30) + coupling) * sizes
    ratios = estimate_diagonal(A.__matmul__, Layout(30), rng, 1e-30) / np.diag(A)
    assert ratios.max() < 100 * ratios.min()


@pytest.mark.parametrize("diagonal", [np.linspace(1, 30, 50), np.arange(50) % 2, np.zeros(50)])
def test_even_rows_and_rows_of_zeros_need_no_scaling(diagonal):
    rng = np.random.default_rng(0)
    assert estimate_diagonal(lambda v: diagonal * v, Layout(50), rng, 1e-30) is None


@pytest.mark.parametrize(
    "seed", [*range(40), 55, 66, 121, 267, 377, 405, 531, 811, 1010, 1620, *LATER]
)
def test_random_problems_at_the_limit_of_their_arithmetic(seed):
    assert len(inexact.solve_and_check(seed)) == 1
