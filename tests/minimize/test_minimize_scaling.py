"""Success means a minimum, whatever the scales of f and of the variables."""

import numpy as np
import pytest
from objectives import FUNCTIONS
from scipy.optimize import LinearConstraint

import etrs


def assert_reaches_the_minimum(function, **arguments):
    fun, jac, hess, x0, least = function
    result = etrs.minimize(fun, x0, jac=jac, hess=hess, **arguments)
    assert result.success
    assert fun(result.x) == pytest.approx(least, rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-5, 1e3, 1], [1e-8, 1e-8, 1e-8]], ids=str)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_any_units(name, units):
    function = FUNCTIONS[name]
    assert_reaches_the_minimum(function.in_units(np.array(units[: len(function.x0)])))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_constraint_that_does_not_bind(name):
    row = LinearConstraint(np.ones(len(FUNCTIONS[name].x0)), lb=-50)
    assert_reaches_the_minimum(FUNCTIONS[name], constraints=row)


def test_a_gradient_that_starts_below_gtol_is_not_enough():
    assert_reaches_the_minimum(FUNCTIONS["Rosenbrock"].in_units(np.full(2, 1e11)), maxiter=100)


@pytest.mark.parametrize(("factor", "offset"), [(1e-14, 0), (1e14, 0), (1, 1e9)])
def test_any_size_of_f(factor, offset):
    fun, jac, hess, x0, _ = FUNCTIONS["Rosenbrock"]
    result = etrs.minimize(
        lambda x: factor * fun(x) + offset,
        x0,
        jac=lambda x: factor * jac(x),
        hess=lambda x: factor * hess(x),
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


def test_curvature_from_long_ago_does_not_loosen_gtol():
    """The curvature of 1/x² falls by 40 orders of magnitude on the way to the limit."""
    result = etrs.minimize(
        lambda x: x[0] ** -2,
        [1e-8],
        jac=lambda x: -2 * x**-3,
        hessp=lambda x, v: 6 * x**-4 * v,
        constraints=LinearConstraint([1], ub=100),
    )
    assert result.success
    assert (result.x[0], result.lam) == pytest.approx((100, 2e-6))


def test_a_huge_wrong_hessian_does_not_loosen_gtol():
    fun, jac, _, x0, _ = FUNCTIONS["Rosenbrock"]
    assert not etrs.minimize(fun, x0, jac=jac, hess=lambda x: 1e20 * np.eye(2), maxiter=20).success


def test_gtol_zero_ends_at_the_rounding_of_each_entry():
    assert_reaches_the_minimum(FUNCTIONS["fit"], gtol=0)


def test_a_fall_that_the_first_radius_hides_in_the_rounding_of_f():
    result = etrs.minimize(
        lambda x: 1e9 + (x[0] / 1e9 - 1) ** 2,
        [0],
        jac=lambda x: 2e-9 * (x / 1e9 - 1),
        hess=lambda x: [[2e-18]],
    )
    assert result.success
    assert result.x[0] == pytest.approx(1e9, rel=1e-2)


def test_leaves_a_bound_whose_huge_curvature_lasts_only_a_short_way():
    result = etrs.minimize(
        lambda x: 1 + x @ np.log(x),
        [1e-100],
        jac=lambda x: np.log(x) + 1,
        hess=lambda x: np.diag(1 / x),
        bounds=[(1e-100, None)],
    )
    assert result.success
    assert result.x[0] == pytest.approx(1 / np.e)
