"""Problems whose optimum is known, on both methods and both eigensolvers."""

import numpy as np
import pytest
import reference
import scipy.sparse
from checks import solved
from known import KNOWN, buried

import etrs
from etrs.gallery import Problem

each_known = pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)


def assert_matches(result, known, scale=1):
    assert result.fun / scale == pytest.approx(known.optimum, rel=1e-7, abs=1e-12)
    assert result.dual_bound / scale == pytest.approx(known.dual, rel=1e-6, abs=1e-12)
    assert result.strong_duality is (known.dual == known.optimum)
    assert (result.case == "gap") is not result.strong_duality


@each_known
def test_small(known, options):
    assert_matches(solved(known.problem, **options), known)


@each_known
def test_buried_in_a_large_operator(known, options):
    assert_matches(solved(buried(known.problem, 3000), **options), known)


@each_known
@pytest.mark.parametrize(
    ("scale", "radius", "length"), [(1e-12, 1e6, 1e-9), (1e12, 1e-6, 1e9), (1e-150, 1e30, 1e100)]
)
def test_any_scale(known, scale, radius, length, eigensolver):
    A, a, b, c, delta = buried(known.problem, 60)
    cut = (None, None) if b is None else (b * length, c * length * radius)
    result = etrs.solve(
        A * (scale / radius**2),
        a * (scale / radius),
        *cut,
        radius=radius * delta**0.5,
        eigensolver=eigensolver,
    )
    assert_matches(result, known, scale)


@each_known
@pytest.mark.parametrize("preconditioned", [False, True])
def test_metric_is_a_change_of_variables(known, preconditioned, options):
    n = 150
    A, a, b, c, delta = buried(known.problem, n)
    S = 1e-2 * scipy.sparse.diags_array([np.linspace(1, 3, n), np.full(n - 1, 0.4)], offsets=[0, 1])
    A, M = S.T @ (A @ S.toarray()), S.T @ S
    if preconditioned:
        options["preconditioner"] = np.linalg.inv(A + 600 * M)
    problem = Problem(A, a @ S, None if b is None else b @ S, c, delta)
    assert_matches(solved(problem, metric=M, **options), known)


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("singular semidefinite, minimiser inside", "interior"),
        ("positive definite, only the cut binds", "interior"),
        ("cut does not bind", "easy"),
        ("hard case, the cut removes the other", "hard"),
        ("triple smallest eigenvalue, hard", "hard"),
    ],
)
def test_case(name, case, options):
    assert solved(buried(KNOWN[name].problem, 100), **options).case == case


@pytest.mark.parametrize("make", [etrs.gallery.paper_first_class, etrs.gallery.paper_second_class])
@pytest.mark.parametrize("n", [10_000, 80_000])
def test_paper_classes(make, n, options):
    A, a, b, c, delta = problem = make(n)
    r = solved(problem, tol=1e-13, **options)
    residual = A @ r.x + r.mu * r.x - a + r.lam / 2 * b
    kkt = np.abs(residual).max(), r.mu * (r.x @ r.x - delta), r.lam * (b @ r.x - c)
    assert np.abs(kkt).max() < 1e-10
    assert r.kkt == pytest.approx(kkt, abs=1e-10)
    assert (r.lam > 0) == (make is etrs.gallery.paper_first_class)


def test_first_class_has_a_multiple_smallest_eigenvalue():
    theta = np.linalg.eigvalsh(
        etrs.gallery.paper_first_class(100, density=0.05, multiplicity=3).A.toarray()
    )
    assert theta[:4] - theta[0] == pytest.approx([0, 0, 0, 1], abs=1e-3)


def test_alternating_converges_by_itself(eigensolver):
    problem = etrs.gallery.shifted_laplacian(30, reach=0.5)
    result = solved(problem, method="alternating", eigensolver=eigensolver)
    assert result.lam > 0
    assert "handed over" not in result.message


@pytest.mark.parametrize(
    "name", ["alternating maximisation stalls on a ridge", "duality gap, plane wins"]
)
def test_alternating_says_when_it_hands_over(name, eigensolver):
    result = solved(KNOWN[name].problem, method="alternating", eigensolver=eigensolver)
    assert "handed over" in result.message


@pytest.mark.parametrize(("size", "radius"), [(1, 1e100), (1, 1e250), (1e-120, 1e60)])
def test_a_vast_ball_is_as_good_as_none(size, radius, options):
    theta = np.linspace(1, 9, 200)
    a = np.full(200, size, float)
    result = etrs.solve(np.diag(theta), a, a, 20 * size**2, radius=radius, **options)
    assert result.status == "optimal"
    assert result.fun / size**2 == pytest.approx(400 / np.sum(1 / theta) - 40, rel=1e-9)
    assert np.isfinite(result.kkt).all()


def test_a_flat_direction_cannot_hide_behind_a_small_residual(options):
    """The residual along e₁ is within tol at the short x, yet e₁ gains 2e-6 of the value."""
    theta = np.r_[0, np.linspace(0.5, 1, 99)]
    a = np.r_[1e-8, np.full(99, 1)]
    problem = Problem(np.diag(theta), a, None, None, 1e8)
    assert solved(problem, **options).fun == pytest.approx(reference.optimum(*problem), rel=1e-7)


@pytest.mark.parametrize("hidden", [False, True])
def test_long_solve_of_a_large_problem(hidden, options):
    """Here CG takes most of the products. On a diagonal A, A + μI ⪰ 0 can be read off."""
    n = 30_000
    theta = np.r_[-1.2, np.linspace(-1, 5, n - 1)]
    a, b = np.random.default_rng(0).standard_normal((2, n)) / np.sqrt(n)
    a[0], b[0] = (0, 0) if hidden else (a[0], b[0])
    result = solved(Problem(scipy.sparse.diags_array(theta), a, b, -0.3, 4.0), **options)
    assert result.mu >= 1.2 - 1e-8
    assert result.case == ("hard" if hidden else "easy")
