"""The contracts of the feasible set, the multipliers and the scales."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, nnls

from etrs._minimize.model import FeasiblePoint
from etrs._minimize.region import Region
from etrs._minimize.scaling import equilibrate, level_with, row_sizes


@pytest.mark.parametrize("size", [1e-100, 1, 1e100])
def test_projects_on_a_simplex(size):
    x = np.random.default_rng(0).standard_normal(9)
    shift = ((np.cumsum(np.sort(x)[::-1]) - 1) / np.arange(1, 10)).max()
    region = Region(LinearConstraint(np.ones(9), size, size), Bounds(0, np.inf), 9)
    np.testing.assert_allclose(region.enter(size * x) / size, np.maximum(x - shift, 0), atol=1e-14)


def test_projects_in_the_scaled_norm_to_just_inside():
    x = Region(LinearConstraint([1, 1], ub=1), None, 2).project(np.full(2, 3.0), np.array([1, 0.5]))
    np.testing.assert_allclose(x, [-1, 2])
    assert x.sum() < 1


@pytest.mark.parametrize("distance", [1e-9, 1, 1e9])
def test_projects_on_dependent_equalities(distance):
    """A network's balances add up to zero, but the rounding in their residuals does not."""
    rng = np.random.default_rng(0)
    B = np.eye(6)[:, rng.integers(6, size=20)] - np.eye(6)[:, rng.integers(6, size=20)]
    flow, away = rng.standard_normal(20), distance * rng.standard_normal(6) @ B
    x = Region(LinearConstraint(B, B @ flow, B @ flow), None, 20).enter(flow + away)
    np.testing.assert_allclose(x, flow, atol=1e-14 * (1 + distance))
    np.testing.assert_allclose(B @ x, B @ flow, atol=1e-13)


def test_only_a_constraint_that_the_gradient_presses_on_has_a_multiplier():
    rows = LinearConstraint([[0, 0, 0, 1]] * 3, [-np.inf, 0.5, 0], [0.5, 1, 1])
    x, gradient = np.array([0, 0, 1, 0.5]), np.array([2.0, -3, -4, -5])
    point = FeasiblePoint.at(
        Region(rows, Bounds(0, 1), 4), x, 0 * x, 0.0, gradient, np.full(3, 4.0)
    )
    np.testing.assert_array_equal(point.v, [4, 0, 0])
    np.testing.assert_array_equal(point.w, [-2, 0, 4, 0])
    np.testing.assert_array_equal(point.projected, [0, -3, 0, -1])


@pytest.mark.parametrize(("rows_bind", "spread"), [(False, 1e3), (True, 1e9)])
def test_scales_even_out_the_rows(rows_bind, spread):
    rng, units = np.random.default_rng(0), np.logspace(-8, 8, 30)
    H = np.outer(units, units) * (np.eye(30) + 0.01)
    scale, _ = equilibrate(H.dot, np.ones(30), rng, rows_bind)
    lengths = np.linalg.norm(np.outer(scale, scale) * H, axis=1)
    assert scale.max() == pytest.approx(1)
    assert spread / 1e4 < lengths.max() / lengths.min() < spread


def test_steep_variables_are_not_scaled_to_match_a_vanishing_curvature():
    curvature, steep = np.array([1e-40, 1, 1e8, 1e20]), np.array([False, False, True, True])
    scale = level_with(np.ones(4), curvature, steep)
    np.testing.assert_allclose(scale, [1, 1, 1e-4, 1e-10])


def test_row_sizes_are_exact_in_a_few_variables():
    H, weights = np.arange(9.0).reshape(3, 3), np.array([1, 1e-3, 1e3])
    sizes = row_sizes(H.dot, weights, np.random.default_rng(0))
    np.testing.assert_allclose(sizes, np.linalg.norm(H * weights, axis=1))


@pytest.mark.parametrize("m", [60, 100, 150])
def test_projects_on_many_rows_of_which_some_are_crossed_but_do_not_bind(m):
    """With 150 rows the nearest point is the cone's apex."""
    rng = np.random.default_rng(m)
    B, x = rng.standard_normal((m, 70)), 3 * rng.standard_normal(70)
    multipliers = nnls(B.T, x)[0]  # x is the sum of its projections on a cone and on its polar
    nearest = Region(LinearConstraint(B, ub=0), None, 70).enter(x)
    np.testing.assert_allclose(nearest, x - multipliers @ B, atol=1e-10)
    assert ((B @ x > 0) & (multipliers == 0)).any()
