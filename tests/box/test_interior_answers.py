"""Bounds on ill-posed problems, beside a metric that is not diagonal, and with many rows."""

import hard_bounds
import numpy as np
import pytest
import scipy.sparse as sp
import textbook_bounds as textbook
from bound_checks import assert_meets_exactly
from devices import LIBRARIES, rerouted
from numpy.linalg import norm
from optional import require
from scipy.optimize import Bounds, LinearConstraint
from textbook_bounds import Quadratic, assert_minimises

import etrs


@pytest.mark.parametrize("seed", [*range(28), 74, 1061, 1000255, 1001137])
def test_random_problems_agree_with_their_references(seed):
    require("clarabel")
    results = hard_bounds.solve_and_check(seed)
    assert all(result.success for result in results)
    assert bool(results) == (hard_bounds.family_of(seed) != "infeasible")


def test_negative_curvature_does_not_jam_the_path_on_the_sphere():
    assert hard_bounds.solve(hard_bounds.generate(1412), certify=False).status == "uncertified"


FITS = {
    "loose ball": (lambda: textbook.shaw(200), 150),
    "little noise": (lambda: textbook.shaw(200, share=100, noise=1e-4), 250),
    "decay": (lambda: textbook.decay(100), 150),
    "misfit near rounding": (lambda: textbook.decay(4000), 250),
    "full rank": (lambda: textbook.phillips(200, share=100), 500),
    "heat": (lambda: textbook.heat(150), 400),
}


@pytest.mark.parametrize(("build", "products"), FITS.values(), ids=FITS)
def test_a_smooth_kernel_has_the_misfit_of_nnls(build, products):
    p = build()
    result = p.solve()
    least = p.least_misfit(result.mu)
    assert (result.status, result.fun) == ("optimal", pytest.approx(least, rel=1e-6))
    assert result.lower_bound <= least * (1 + 1e-12)
    assert norm(result.x) <= p.radius * (1 + 1e-13)
    assert_meets_exactly(result, 0, np.inf)
    assert result.matvecs <= products
    assert result.iterations <= 2 * products


@pytest.mark.parametrize("radius", [15, 100])
def test_control_takes_as_many_products_on_a_finer_mesh(radius):
    for side in (15, 45):
        p = textbook.control(side, radius)
        result = p.solve(eig_lower_bound=0)
        assert result.status == "optimal"
        assert result.matvecs <= 120
        assert_minimises(p, result)


QUADRATICS = {
    "obstacle": lambda: textbook.obstacle(33),
    "state equation": lambda: textbook.state_equation(12),
    "portfolio": lambda: textbook.portfolio(240, sectors=60),
    "transport": lambda: textbook.transport(30, 60),
    "linear transport": lambda: textbook.transport(30, 60, congestion=0),
    "six moments": lambda: textbook.density(1001, 6),
    "ten moments": lambda: textbook.density(1001, 10),
}


@pytest.mark.parametrize("build", QUADRATICS.values(), ids=QUADRATICS)
def test_a_convex_problem_is_proven_in_either_precision(build):
    p = build()
    result = p.solve()
    assert result.status == "optimal"
    assert_minimises(p, result)
    single = p.solve(A=lambda v: (p.A @ v.astype(np.float32)).astype(np.float32))
    assert (single.status, single.fun) == ("optimal", pytest.approx(result.fun, rel=1e-5))


def test_a_metric_may_be_a_callable():
    p = textbook.control(33, radius=15)
    result = p.solve(metric=p.metric.dot)
    assert result.status == "optimal"
    assert result.mu > 0
    assert_minimises(p, result)


def test_the_bound_counts_the_rounding_in_a_float32_metric():
    p = textbook.control(20, radius=15)
    least = p.solve(eig_lower_bound=0).fun
    single = p.metric.astype(np.float32)
    result = p.solve(metric=lambda v: single @ v.astype(np.float32), eig_lower_bound=0)
    assert (result.status, result.fun) == ("optimal", pytest.approx(least, rel=1e-5))
    assert result.lower_bound <= least


def test_a_thousand_inequality_rows():
    n, rng = 1001, np.random.default_rng(0)
    rising = LinearConstraint(sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1), ub=0)
    data = np.linspace(-1, 2, n) + rng.standard_normal(n)
    p = Quadratic(sp.eye_array(n, format="csr"), data, (0, 1), 100, (rising,))
    result = p.solve()
    assert result.status == "optimal"
    assert_minimises(p, result)


@pytest.mark.parametrize("radius", [0.3, 3])
def test_an_indefinite_problem_ends_at_a_kkt_point_with_a_finite_bound(radius):
    p = textbook.obstacle(12)
    a = np.random.default_rng(0).standard_normal(144)
    p = Quadratic(p.A - 2e5 * p.metric, a, (-1, 1), radius, metric=p.metric)
    result = p.solve()
    assert result.success
    assert_minimises(p, result)
    assert -np.inf < result.lower_bound <= result.fun < 0


def test_a_conflict_among_many_rows_is_certified_without_a_product():
    p = textbook.transport(30, 60)
    demand, supply = p.constraints
    short = LinearConstraint(supply.A, ub=supply.ub * (0.9999 * demand.ub.sum() / supply.ub.sum()))
    with pytest.raises(etrs.InfeasibleError, match="the bounds and rows"):
        p.solve(A=lambda v: pytest.fail("a product"), constraints=(demand, short))


def test_a_ball_in_the_metric_that_misses_the_box_is_certified():
    p = textbook.obstacle(12)._replace(bounds=(1, np.inf))
    shortest = np.sqrt(p.metric.sum())  # of x = 1, since M has no negative entry
    assert p.solve(radius=1.0001 * shortest).status == "optimal"
    with pytest.raises(etrs.InfeasibleError):
        p.solve(radius=0.9999 * shortest)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_device_does_not_call_nearly_dependent_rows_infeasible(library):
    p = textbook.density(1001, 8)
    with rerouted(library):
        result = p.solve(max_matvecs=200)
    assert result.status == "stalled" or result.fun == pytest.approx(p.solve().fun)
    assert_meets_exactly(result, 0, np.inf)


def test_a_solver_starts_from_its_last_face():
    p = textbook.control(20, radius=15)
    solver = etrs.Solver(p.A, metric=p.metric, eig_lower_bound=0)
    first = solver.solve(p.a, radius=15, bounds=p.bounds)
    assert solver.solve(p.a, radius=15, bounds=p.bounds).matvecs <= 2
    wider = solver.solve(p.a, radius=15.01, bounds=p.bounds)
    assert wider.status == "optimal"
    assert wider.matvecs < first.matvecs
    assert_minimises(p._replace(radius=15.01), wider)


def test_minimize_takes_many_bounds_beside_many_rows():
    n, groups = 1200, 60
    prior = np.random.default_rng(0).uniform(-1, 2, n)
    totals = LinearConstraint(sp.kron(sp.eye_array(groups), np.ones((1, n // groups))), 8, 8)
    result = etrs.minimize(
        lambda x: np.cosh(x - prior).sum(),
        np.full(n, 0.4),
        jac=lambda x: np.sinh(x - prior),
        hessp=lambda x, v: np.cosh(x - prior) * v,
        bounds=Bounds(0, 1),
        constraints=totals,
    )
    # In each group, the minimiser is the prior less a constant, clipped to the box.
    shifts = np.linspace(-2, 2, 4001)
    for x, own in zip(result.x.reshape(groups, -1), prior.reshape(groups, -1), strict=True):
        shift = np.interp(8, np.clip(own + shifts[:, None], 0, 1).sum(axis=1), shifts)
        assert x == pytest.approx(np.clip(own + shift, 0, 1), abs=1e-3)
    assert result.success
