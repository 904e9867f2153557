"""Several linear constraints, and bounds."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse
from objectives import FUNCTIONS
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der, rosen_hess, rosen_hess_prod

import etrs


def quadratic(H, g):
    return {
        "fun": lambda x: x @ (H @ x) / 2 + g @ x,
        "jac": lambda x: H @ x + g,
        "hessp": lambda x, v: H @ v,
    }


def assert_local_minimiser(result, gradient, H, B, lb, ub):
    """B holds the constraints' rows and then the bounds', as `v` does."""
    assert result.success
    for x in result.allvecs:
        assert np.all(np.maximum(lb - B @ x, B @ x - ub) <= 1e-13 * (1 + abs(B) @ abs(x)))
    v = np.concatenate(result.v)
    at_lb, at_ub = B @ result.x <= lb + 1e-11, B @ result.x >= ub - 1e-11
    assert np.abs(gradient + B.T @ v).max() <= 1e-8
    assert at_ub[v > 0].all()
    assert at_lb[v < 0].all()
    face = null_space(np.vstack([B[at_lb | at_ub], 0 * result.x]))
    assert np.linalg.eigvalsh(face.T @ H @ face).min(initial=0) >= -1e-8


@pytest.mark.parametrize("seed", range(32))
def test_random_polyhedra(seed):
    """Many rows pass through one point, some repeat, and some regions have no interior."""
    rng = np.random.default_rng(seed)
    n, m = [(2, 4), (5, 3), (8, 12), (24, 20)][seed % 4]
    corner, B = rng.standard_normal(n), np.round(rng.standard_normal((m, n)), seed % 3)
    B[0] = -2 * B[1]
    B = np.vstack([B, np.eye(n)])
    lb = B @ corner - rng.choice([0, 1, np.inf], m + n, p=[0.2, 0.3, 0.5])
    ub = B @ corner + rng.choice([0, 1, np.inf], m + n, p=[0.4, 0.4, 0.2])
    result = so.minimize(
        rosen,
        corner + 30 * rng.standard_normal(n),
        jac=rosen_der,
        hess=rosen_hess if seed < 24 else None,
        constraints=[
            LinearConstraint(B[:2], lb[:2], ub[:2]),
            LinearConstraint(scipy.sparse.csr_array(B[2:m]), lb[2:m], ub[2:m]),
        ],
        bounds=Bounds(lb[m:], ub[m:]),
        method=etrs.minimize,
        options={"return_all": True},
    )
    assert [len(v) for v in result.v] == [2, m - 2, n]
    assert_local_minimiser(result, rosen_der(result.x), rosen_hess(result.x), B, lb, ub)


@pytest.mark.parametrize(
    ("lb", "ub", "v"), [(-np.inf, 1, 1), (5, np.inf, -3), (5, 5, -3), (0, 1, 1), (0, 9, 0)]
)
def test_one_row_has_lam_and_v(lb, ub, v):
    row = LinearConstraint([1, 0], lb, ub)
    result = etrs.minimize(x0=[0, 3], constraints=row, **quadratic(np.eye(2), np.array([-2, 0])))
    assert (result.lam, *result.v[0]) == pytest.approx((abs(v), v))


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_rows_of_any_size(size):
    row = LinearConstraint([size, size], ub=size)
    result = etrs.minimize(x0=[4, 3], constraints=row, **quadratic(np.eye(2), np.full(2, -2)))
    assert result.success
    assert (*result.x, result.lam * size) == pytest.approx((0.5, 0.5, 1.5))


@pytest.mark.parametrize("floor", [1e-12, 1e-30, 1e-100])
def test_entropy_on_a_simplex(floor):
    """The curvature on the bounds is huge."""
    energies = np.arange(20.0)
    result = etrs.minimize(
        lambda x: x @ (np.log(x) + energies),
        np.full(20, 1 / 20),
        jac=lambda x: np.log(x) + 1 + energies,
        hess=lambda x: np.diag(1 / x),
        bounds=Bounds(floor, 1),
        constraints=LinearConstraint(np.ones(20), 1, 1),
    )
    assert result.success
    np.testing.assert_allclose(result.x, np.exp(-energies) / np.exp(-energies).sum(), rtol=1e-6)


def test_agrees_with_trust_constr_in_fewer_products():
    n = 20
    rows = LinearConstraint(np.eye(4).repeat(5, axis=1), [-np.inf, 0, 6, 4], [4.5, 9, np.inf, 4])
    products = []
    arguments = {
        "jac": rosen_der,
        "hessp": lambda x, v: products.append(v) or rosen_hess_prod(x, v),
        "constraints": rows,
    }
    theirs = so.minimize(rosen, np.ones(n), method="trust-constr", **arguments)
    their_products = len(products)
    ours = so.minimize(rosen, np.ones(n), method=etrs.minimize, **arguments)
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)
    np.testing.assert_allclose(ours.v, theirs.v, rtol=1e-4, atol=1e-3)
    assert ours.lam is None
    assert ours.matvecs == len(products) - their_products < their_products / 2


def test_many_sparse_equalities():
    E = scipy.sparse.random(300, 600, density=0.007, random_state=0) + scipy.sparse.eye(300, 600)
    weights = np.linspace(1, 5, 600)
    problem = quadratic(scipy.sparse.diags_array(weights), np.ones(600))
    result = etrs.minimize(x0=np.ones(600), constraints=LinearConstraint(E, 1, 1), **problem)
    assert result.success
    assert result.matvecs < 150
    assert np.abs(E @ result.x - 1).max() <= 1e-13
    assert np.abs(weights * result.x + 1 + E.T @ result.v[0]).max() <= 1e-8


def test_a_bound_that_binds_costs_no_product():
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((1200, 1000)) / 30, rng.standard_normal(1200)
    A[:1000] += 3 * np.eye(1000)
    problem = quadratic(A.T @ A, -y @ A)
    result = etrs.minimize(x0=np.ones(1000), bounds=[(0, None)] * 1000, **problem)
    assert result.success
    assert np.abs(np.minimum(result.x, problem["jac"](result.x))).max() <= 1e-8
    assert result.matvecs < np.count_nonzero(result.x == 0) / 2


@pytest.mark.parametrize("n", [3, 60])
@pytest.mark.parametrize("simplex", [False, True])
def test_leaves_a_saddle_in_a_corner(n, simplex):
    H = np.random.default_rng(n).standard_normal((n, n))
    H = H + H.T - 2 * np.eye(n)
    B, lb, ub = np.vstack([np.ones(n), np.eye(n)]), np.zeros(n + 1), np.ones(n + 1)
    ub[0] = 1 if simplex else np.inf
    result = etrs.minimize(
        x0=np.zeros(n),
        constraints=LinearConstraint(B[0], 0, ub[0]),
        bounds=Bounds(0, 1),
        return_all=True,
        **quadratic(H, np.zeros(n)),
    )
    assert result.fun < -0.1
    assert_local_minimiser(result, H @ result.x, H, B, lb, ub)


def test_stays_in_a_corner_whose_negative_curvature_is_infeasible():
    problem = quadratic(np.array([[1, 3], [3, 1]]), np.zeros(2))
    result = etrs.minimize(x0=[0, 0], bounds=Bounds(0, np.inf), **problem)
    assert (result.success, result.nit, result.fun) == (True, 0, 0)


def test_a_multiplier_within_rounding_holds_nothing():
    """The start is a maximum, where the rounding of π makes the gradient press on the bound."""
    result = etrs.minimize(lambda x: -np.cos(x), [np.pi], jac=np.sin, bounds=[(np.pi, None)])
    assert result.success
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("jac", [None, lambda x: 1.5 * np.sqrt(x) - [-1, 0.75, 9, 1]])
def test_differences_stay_within_the_bounds(jac):
    bounds = Bounds([0, 0, 0, 2], [1, 1, 1, 2])

    def fun(x):
        assert np.all((bounds.lb <= x) & (x <= bounds.ub))
        return np.sum(x**1.5 - [-1, 0.75, 9, 1] * x)

    result = etrs.minimize(fun, [5, -5, 0.5, 0], jac=jac, bounds=bounds)
    assert result.success
    np.testing.assert_allclose(result.x, [0, 0.25, 1, 2], atol=1e-8)


@pytest.mark.parametrize("name", ["Brown", "Powell", "fit"])
def test_bounds_that_do_not_bind_on_a_badly_scaled_problem(name):
    fun, jac, hess, x0, least = FUNCTIONS[name]
    result = etrs.minimize(fun, x0, jac=jac, hess=hess, bounds=Bounds(0, 1e7))
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-12, abs=1e-14)


def test_the_arguments_are_not_modified():
    arrays = np.full(3, 2.0), np.array([[1.0, 1, 1]]), np.zeros(3), np.ones(3)
    for array in arrays:
        array.flags.writeable = False
    x0, B, lb, ub = arrays
    result = etrs.minimize(rosen, x0, constraints=LinearConstraint(B, 3, 3), bounds=Bounds(lb, ub))
    assert result.success
    np.testing.assert_allclose(result.x, 1)
