"""Objectives with a logarithm or a root, whose gradient is infinite on the bounds."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import expit, kl_div, softmax, xlogy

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


@pytest.mark.parametrize("exact", [True, False])
def test_the_density_of_most_entropy_with_five_moments(exact):
    """Its tails fall to 1e-30, long after f has ceased to change."""
    t = np.linspace(-4, 4, 120)
    B, best = t ** np.c_[:5], softmax(t**2 - 0.3 * t**4 + 0.2 * t)
    limits = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(B, B @ best, B @ best)}
    result = run(entropy(0 * t), exact, np.full(120, 1 / 120), **limits)
    np.testing.assert_allclose(result.x, best, rtol=1e-6, atol=1e-14)
    assert result.njev + result.nhev < (400 if exact else 1500)


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_minimiser_of_mixed_terms_in_raw_units(seed):
    """Entropies and logarithms share two rows with cubes, whose curvature vanishes on a bound."""
    rng, n = np.random.default_rng(seed), 30
    kind, B = np.arange(n) % 3, rng.random((2, n))
    cost, unit = 10.0 ** rng.integers(-3, 4, 2)
    best = np.where(np.arange(n) % 6 == 2, 0, 10 ** rng.uniform(-4, 0, n))

    def slopes(z):
        return np.choose(kind, [np.log(z) + 1, -1 / z, 3 * z**2])

    def fun(x):
        z = x / unit
        return cost * (np.choose(kind, [xlogy(z, z), -np.log(z), z**3]).sum() + prices @ z)

    def hessp(x, v):
        z = x / unit
        return cost / unit**2 * np.choose(kind, [1 / z, z**-2, 6 * z]) * v

    prices, totals = rng.standard_normal(2) @ B - slopes(best), unit * B @ best
    problem = {"fun": fun, "jac": lambda x: cost / unit * (slopes(x / unit) + prices)}
    limits = {"bounds": Bounds(0), "constraints": LinearConstraint(B, totals, totals)}
    x0 = np.full(n, unit * best.mean())
    result = run(problem | {"hessp": hessp}, seed % 2, x0, maxiter=50, **limits)
    assert result.fun == pytest.approx(fun(unit * best), rel=1e-8)


@pytest.mark.parametrize("exact", [True, False])
def test_poisson_deblurring_ends_exactly_on_bounds_that_were_singular_only_together(exact):
    t = np.linspace(0, 1, 150)
    A = np.exp(-((t[:, None] - t) ** 2) / 2e-3) / 12
    source = 100 * np.exp(-((t - 0.3) ** 2) / 1e-3) + 40 * (np.abs(t - 0.7) < 0.1)
    counts = np.random.default_rng(0).poisson(A @ source + 0.5)
    problem = {
        "fun": lambda x: kl_div(counts, A @ x).sum() + 1e-4 * x @ x,
        "jac": lambda x: (1 - counts / (A @ x)) @ A + 2e-4 * x,
        "hessp": lambda x, v: (counts / (A @ x) ** 2 * (A @ v)) @ A + 2e-4 * v,
    }
    result = run(problem, exact, np.full(150, 10.0), bounds=Bounds(0))
    gradient = problem["jac"](result.x)
    assert np.abs(gradient[result.x > 0]).max() <= 1e-8
    assert gradient.min() >= -1e-8
    assert result.njev + result.nhev < 1800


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


def test_a_bound_ceases_to_be_singular_if_the_curvature_does_not_grow_towards_it():
    singular = SingularBounds((np.zeros(3), np.ones(3)))
    singular.add(np.zeros(3), np.full(3, True))
    singular.review(np.full(3, 0.5), np.ones(3))
    singular.review(np.array([0.005, 0.005, 0.4]), np.array([100.0, 1, 1]))
    np.testing.assert_array_equal(singular.variables, [True, False, True])


def test_a_review_is_due_only_after_the_distance_to_a_singular_bound_has_changed():
    singular, x = SingularBounds((np.zeros(2), np.ones(2))), np.full(2, 0.1)
    assert not singular.is_due(x)
    singular.add(np.zeros(2), np.array([True, False]))
    assert singular.is_due(x)
    singular.review(x, np.ones(2))
    assert not singular.is_due(x * [1.5, 1e-9])
    assert singular.is_due(x * [3, 1])
    assert singular.is_due(x / [3, 1])
