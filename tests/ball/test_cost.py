"""Products and memory, and the features that save them."""

import tracemalloc

import numpy as np
import pytest
import reference
import scipy.sparse
from checks import Counted, assert_solves, solved
from known import KNOWN, buried, random_problem
from optional import require
from scipy.sparse.linalg import LinearOperator, cg
from workloads import close_outliers

import etrs
from etrs.gallery import Problem, potential_well, shifted_laplacian

PROBLEM = A, a, b, c, delta = random_problem()


def test_skipping_the_proof(options):
    proven = solved(PROBLEM, **options)
    unproven = solved(PROBLEM, certify=False, **options)
    bounded = solved(PROBLEM, eig_lower_bound=-1.05, **options)
    assert (unproven.strong_duality, unproven.dual_bound) == (None, None)
    assert bounded.matvecs == unproven.matvecs < 0.7 * proven.matvecs
    assert solved(PROBLEM, eig_lower_bound=-100, **options).matvecs == proven.matvecs


def test_x0_warm_starts_a_changed_operator(options):
    changed = PROBLEM._replace(A=A + 1e-5 * random_problem(seed=1).A)
    cold = solved(changed, certify=False, **options)
    warm = solved(changed, certify=False, x0=solved(PROBLEM).x, **options)
    assert warm.matvecs < 0.6 * cold.matvecs


def test_x0_at_the_wrong_minimiser_does_not_mislead(options):
    problem = Problem(np.diag(np.r_[-2, np.ones(49)]), 0.1 * np.eye(50)[0], None, None, 1)
    assert solved(problem, x0=-np.eye(50)[0], **options).fun == pytest.approx(-2.2)


@pytest.mark.parametrize("reach", [0.4, 10])
def test_halving_the_radius_reuses_products_and_proof(reach, eigensolver):
    p = shifted_laplacian(40, reach=reach)
    solver = etrs.Solver(p.A, eigensolver=eigensolver)
    solver.solve(*p[1:4], delta=p.delta)
    warm = cold = 0
    for k in (1, 2, 3):
        smaller = p._replace(c=p.c / 2**k, delta=p.delta / 4**k)
        result = solver.solve(*smaller[1:4], delta=smaller.delta)
        assert result.status == "optimal"
        assert_solves(result, *smaller)
        warm += result.matvecs
        cold += solved(smaller, eigensolver=eigensolver).matvecs
    assert warm <= cold / 2
    assert solver.solve(*smaller[1:4], delta=smaller.delta).matvecs == 0


def test_a_reused_solver_stays_right(options):
    """The proof for one μ must not be taken to cover a smaller one."""
    rng = np.random.default_rng(0)
    matrix = np.diag(np.r_[-2, np.linspace(-1, 1, 59)])
    solver = etrs.Solver(matrix, **options)
    for radius in 10 ** np.r_[-2, 1, rng.uniform(-3, 3, 25)]:
        load, normal = rng.standard_normal((2, 60)) * (np.arange(60) >= rng.integers(2))
        problem = Problem(matrix, load, normal, rng.uniform(-5, 3) * radius, radius**2)
        result = solver.solve(*problem[1:4], radius=radius)
        assert result.status == "optimal"
        assert result.fun == pytest.approx(reference.optimum(*problem), rel=1e-7)
        assert_solves(result, *problem)


def test_a_solver_survives_errors_and_resumes_after_its_budget():
    faults = iter([False] * 5 + [True])
    solver = etrs.Solver(lambda v: v * np.nan if next(faults, False) else A @ v, max_matvecs=25)
    with pytest.raises(ValueError, match="NaN"):
        solver.solve(a, b, c, delta=delta)
    statuses = [solver.solve(a, b, c, delta=delta).status for _ in range(3)]
    assert (statuses[0], statuses[-1]) == ("max_matvecs", "optimal")
    with pytest.raises(ValueError, match="a has length 3"):
        solver.solve([1, 2, 3], radius=1)


@pytest.mark.parametrize("metric", [None, np.eye(150)])
@pytest.mark.parametrize("shift", [0, 1e-9, 1e-6])
def test_a_small_problem_never_costs_more_than_three_times_n(shift, metric, options):
    theta = np.geomspace(1e-14, 1, 150) - shift
    load, normal = np.random.default_rng(0).standard_normal((2, 150))
    problem = Problem(np.diag(theta), theta * load, normal, -1, 1e4)
    result = solved(problem, metric=metric, **options)
    assert result.matvecs <= 3 * 150
    assert result.fun == pytest.approx(reference.optimum(*problem), rel=1e-8)  # the default tol


def test_an_ill_conditioned_interior_solve_costs_about_as_much_as_cg(eigensolver):
    n = 2000
    theta = np.r_[np.geomspace(1e-7, 1, 40), np.full(n - 40, 1e-7)]
    problem = Problem(scipy.sparse.diags_array(theta), np.sqrt(theta), None, None, 1e12)
    peer = Counted(problem.A)
    cg(LinearOperator((n, n), peer, dtype=float), problem.a, rtol=1e-8)
    assert solved(problem, certify=False, eigensolver=eigensolver).matvecs < 1.5 * peer.count


@pytest.mark.parametrize("count", [50, 80])
def test_a_large_solve_finds_each_outlier_once(count, eigensolver):
    assert solved(close_outliers(32_000, count), eigensolver=eigensolver).matvecs <= count + 60


def test_multigrid_makes_the_cost_independent_of_the_mesh(options):
    pyamg = require("pyamg")
    products = []
    for side in (31, 127):
        p = potential_well(side)
        shifted = scipy.sparse.csr_matrix(p.A + 200 * scipy.sparse.eye_array(side**2))
        multigrid = pyamg.ruge_stuben_solver(shifted).aspreconditioner()
        result = solved(p, preconditioner=multigrid, **options)
        assert result.case == "gap"
        if side == 31:
            assert result.fun == pytest.approx(reference.optimum(p.A.toarray(), *p[1:]), rel=1e-7)
        products.append(result.matvecs)
    assert products[1] <= min(60, 1.3 * products[0])


@pytest.mark.parametrize("shift", [0.5, 5, 9])
def test_an_indefinite_preconditioner_cannot_fake_a_proof(shift, options):
    """Its sign matches A + μI's on the eigenvector that a misses, so CG alone would not notice."""
    p = buried(KNOWN["hard case, no cut"].problem, 100)
    inverse = np.linalg.inv(p.A @ np.eye(100) + shift * np.eye(100))
    with pytest.raises(ValueError, match="preconditioner is not positive definite"):
        solved(p, preconditioner=inverse, **options)


@pytest.mark.parametrize(
    ("reach", "n", "metric", "limit"),
    [
        (1e-3, 40_000, False, 45),
        (3, 40_000, False, 100),
        (3, 20_000, False, 100),
        (3, 20_000, True, 100),
    ],
)
def test_peak_memory(reach, n, metric, limit, eigensolver):
    load, normal = np.random.default_rng(0).standard_normal((2, n)) / np.sqrt(n)
    matrix = scipy.sparse.diags_array(np.linspace(-1, 7, n))
    M = scipy.sparse.diags_array(np.linspace(1, 2, n)) if metric else None
    solved(PROBLEM, eigensolver=eigensolver)  # loads the libraries
    tracemalloc.start()
    try:
        result = etrs.solve(
            matrix, load, normal, -0.2 * reach, radius=reach, metric=M, eigensolver=eigensolver
        )
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert result.status == "optimal"
    assert peak <= limit * 8 * n
    assert left <= 5 * 8 * n  # nothing waits for the garbage collector
