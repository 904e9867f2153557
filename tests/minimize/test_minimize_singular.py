"""Objectives with a logarithm or a root, whose gradient is infinite on the bounds."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import expit, softmax, xlogy

import etrs
from etrs._minimize.singular import SingularBounds

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def simplex(n):
    return LinearConstraint(np.ones(n), 1, 1)


def entropy(costs):
    return {
        "fun": lambda x: xlogy(x, x).sum() + costs @ x,
        "jac": lambda x: np.log(x) + 1 + costs,
        "hessp": lambda x, v: v / x,
    }


def run(problem, exact, x0, **limits):
    hessian = {} if exact else {"hessp": None}
    result = etrs.minimize(x0=x0, **{"maxiter": 30} | problem | hessian | limits)
    assert result.success
    return result


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("n", "spread", "floor"), [(10, 20, 0), (10, 20, 1e-12), (10, 2000, 0), (500, 20, 0)]
)
def test_entropy_on_a_simplex(n, spread, floor, exact):
    costs = spread * np.random.default_rng(0).random(n)
    limits = {"bounds": Bounds(floor, 1), "constraints": simplex(n)}
    result = run(entropy(costs), exact, np.full(n, 1 / n), **limits)
    np.testing.assert_allclose(result.x, softmax(-costs), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("x0", [np.zeros(6), np.eye(6)[5], np.arange(6)])
def test_a_start_on_the_bounds_moves_inside(x0):
    costs = np.arange(6.0)
    result = run(entropy(costs), True, x0, bounds=Bounds(0, 1), constraints=simplex(6))
    np.testing.assert_allclose(result.x, softmax(-costs), rtol=1e-7)


def test_bounds_that_are_given_as_rows():
    costs, rows = np.linspace(0, 15, 8), [simplex(8), LinearConstraint(np.eye(8), 0, np.inf)]
    result = run(entropy(costs), True, np.full(8, 1 / 8), constraints=rows, maxiter=60)
    np.testing.assert_allclose(result.x, softmax(-costs), rtol=1e-6)


@pytest.mark.parametrize("exact", [True, False])
def test_both_bounds_are_singular(exact):
    costs = np.linspace(-25, 25, 40)
    problem = {
        "fun": lambda x: np.sum(xlogy(x, x) + xlogy(1 - x, 1 - x)) + costs @ x,
        "jac": lambda x: np.log(x / (1 - x)) + costs,
        "hessp": lambda x, v: v / x / (1 - x),
    }
    result = run(problem, exact, np.full(40, 0.5), bounds=Bounds(0, 1))
    np.testing.assert_allclose(result.x, expit(-costs), atol=1e-9)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("power", [0, 0.5])
def test_shares_a_budget_by_logarithms_or_roots(power, exact):
    weights = np.logspace(-2, 2, 50)
    problem = {
        "fun": lambda x: -weights @ (x**power / power if power else np.log(x)),
        "jac": lambda x: -weights * x ** (power - 1),
        "hessp": lambda x, v: (1 - power) * weights * x ** (power - 2) * v,
    }
    result = run(problem, exact, np.full(50, 0.02), bounds=Bounds(0), constraints=simplex(50))
    best = weights ** (1 / (1 - power))
    np.testing.assert_allclose(result.x, best / best.sum(), rtol=1e-6)


def test_a_finite_gradient_whose_curvature_is_infinite():
    pulls = np.random.default_rng(0).standard_normal(100)
    problem = {"fun": lambda x: np.sum(x**1.5) - pulls @ x, "jac": lambda x: 1.5 * x**0.5 - pulls}
    result = run(problem, False, np.ones(100), bounds=Bounds(0))
    np.testing.assert_allclose(result.x, np.maximum(pulls / 1.5, 0) ** 2, atol=1e-8)


def test_a_minimiser_on_the_bound_where_the_gradient_is_infinite():
    problem = {"fun": lambda x: 1 + np.sqrt(x).sum(), "jac": lambda x: 0.5 / np.sqrt(x)}
    result = run(problem, False, np.array([1.0, 3.0]), bounds=Bounds(0))
    assert result.fun == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_function_still_ends_exactly_on_its_bounds(seed):
    rng = np.random.default_rng(seed)
    A, y = rng.standard_normal((300, 200)) / 10, rng.standard_normal(300)
    problem = {
        "fun": lambda x: np.cosh(A @ x - y).sum(),
        "jac": lambda x: np.sinh(A @ x - y) @ A,
        "hessp": lambda x, v: (np.cosh(A @ x - y) * (A @ v)) @ A,
    }
    x = run(problem, True, np.full(200, 0.5), bounds=Bounds(0, 1)).x
    gradient = problem["jac"](x)
    assert np.all(x[gradient > 1e-8] == 0)
    assert np.all(x[gradient < -1e-8] == 1)


def test_a_step_stops_short_of_a_singular_bound_and_of_no_other():
    singular = SingularBounds((np.zeros(3), np.ones(3)))
    singular.add(np.array([0.0, 1, 0]), np.array([True, True, False]))
    x = np.array([0.5, np.nextafter(1, 0), 0.5])
    lower, upper = singular.limits(x)
    np.testing.assert_allclose(lower, [0.005, 0, 0])
    np.testing.assert_array_equal(upper, [1, x[1], 1])
    np.testing.assert_array_equal(singular.distance(x), [0.5, 1 - x[1], np.inf])
