"""`on_sphere=True`: constrained eigenvalue problems, with every value in the user's terms."""

import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from checks import Counted
from numpy.linalg import norm
from other_forms import Problem, draw, with_eigenvalues
from scipy.optimize import LinearConstraint

import etrs


def path_laplacian(n):
    D = scipy.sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    return (D.T @ D).tocsr()


def problem(A, a, radius, b=None, c=np.inf):
    B = np.zeros((1, len(a))) if b is None else b[None]
    return Problem(A, a, B, np.array([-np.inf]), np.array([c]), radius, np.eye(len(a)), True)


def test_a_scan_of_the_circle():
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 100_000)
    X = 2 * np.c_[np.cos(angles), np.sin(angles)]
    for _ in range(20):
        A, a, b = with_eigenvalues(rng, 3 + draw(rng, 2))[0], draw(rng, 2), draw(rng, 2)
        values = np.sum(X * (X @ A - 2 * a), axis=1)[X @ b <= 0.3]
        result = etrs.solve(A, a, b, 0.3, radius=2, on_sphere=True)
        assert result.status == "optimal"
        assert values.min() - 2e-3 <= result.fun <= values.min() + 1e-9


def test_the_rule_is_relative_to_a_small_eigenvalue(eigensolver):
    n = 200
    balanced = LinearConstraint(np.ones((1, n)), 0, 0)
    options = {"constraints": balanced, "on_sphere": True, "eigensolver": eigensolver}
    result = etrs.solve(path_laplacian(n), np.zeros(n), radius=1, **options)
    fiedler = 4 * np.sin(np.pi / (2 * n)) ** 2
    assert (result.status, result.case) == ("optimal", "hard")
    assert result.fun == pytest.approx(fiedler, rel=1e-8)
    assert result.mu == pytest.approx(-fiedler, rel=1e-8)
    assert fiedler * (1 - 1e-6) <= result.lower_bound <= fiedler
    assert norm(path_laplacian(n) @ result.x + result.mu * result.x) <= 1e-8 * fiedler
    assert result.history[-1].residual <= 1e-8


def test_a_minimum_of_zero():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A = with_eigenvalues(rng, np.r_[0, 0, rng.random(20 + seed)], seed % 2)[0]
        result = etrs.solve(A, np.zeros(len(A)), radius=1, on_sphere=True)
        assert result.status == "optimal"
        assert abs(np.vdot(result.x, A @ result.x)) <= 1e-15


def test_each_method_with_a_cut(options):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A, a, b = with_eigenvalues(rng, 1 + rng.random(40))[0], draw(rng, 40), draw(rng, 40)
        result = etrs.solve(A, a, b, -5, radius=20, on_sphere=True, **options)
        assert result.status == "optimal"
        problem(A, a, 20, b, -5).verify(result)


def test_many_labelled_points():
    n, rng = 1200, np.random.default_rng(0)
    labelled, A = np.arange(0, n, 4), path_laplacian(n)
    labels = rng.choice([-1.0, 1.0], len(labelled))
    fixed = LinearConstraint(scipy.sparse.eye_array(n, format="csr")[labelled], labels, labels)
    result = etrs.solve(A, np.zeros(n), delta=n, constraints=fixed, on_sphere=True)
    free, x = np.setdiff1d(np.arange(n), labelled), result.x
    assert result.status == "optimal"
    assert x[labelled] == pytest.approx(labels)
    assert x @ x == pytest.approx(n, rel=1e-12)
    # Stationary and semidefinite on the free variables, so global.
    assert norm((A @ x + result.mu * x)[free]) <= 1e-8 * abs(result.mu) * norm(x)
    assert scipy.linalg.eigvalsh(A[free][:, free].toarray())[0] + result.mu >= -1e-8


def test_sparse_rows_that_leave_one_direction_or_none():
    A, a = path_laplacian(400), np.ones(400)
    chain = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(400, 400), format="csr")
    constant = LinearConstraint(chain[:-1], 0, 0)
    result = etrs.solve(A, a, radius=40, constraints=constant, on_sphere=True)
    assert result.status == "optimal"
    assert result.x == pytest.approx(2 * a)
    with pytest.raises(ValueError, match="no free direction"):
        etrs.solve(A, a, radius=40, constraints=LinearConstraint(chain, 0, 0), on_sphere=True)


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize("top", [0.0, 1.0], ids=["no a", "a along the top eigenvector"])
def test_a_search_that_stays_inside_the_ball(certify, top):
    A, a = np.diag(np.r_[np.linspace(1, 2, 49), 100]), np.eye(50)[-1] * top
    result = etrs.solve(A, a, radius=3, on_sphere=True, certify=certify)
    assert result.success
    problem(A, a, 3).verify(result)


@pytest.mark.parametrize(
    ("A", "a", "least"),
    [([[2]], [1], 4), ([[2]], [0], 8), (np.zeros((3, 3)), [0, 0, 0], 0), (np.eye(3), [0, 0, 0], 4)],
)
def test_degenerate_data(A, a, least):
    result = etrs.solve(A, a, radius=2, on_sphere=True)
    assert result.status == "optimal"
    assert (result.fun, norm(result.x)) == pytest.approx((least, 2))


@pytest.mark.parametrize(("unit", "radius"), [(1e-100, 1), (1e100, 1), (1, 1e-100), (1, 1e100)])
def test_any_scale(unit, radius):
    A, a = np.diag([1.0, 2, 5]), np.array([0.1, 1, 1])
    plain = etrs.solve(A, a, radius=1, on_sphere=True)
    scaled = etrs.solve(A * unit, a * unit * radius, radius=radius, on_sphere=True)
    assert scaled.status == "optimal"
    assert scaled.x / radius == pytest.approx(plain.x)
    assert scaled.fun / unit / radius**2 == pytest.approx(plain.fun)


def test_a_solver_keeps_its_work_and_can_change_sets():
    rng = np.random.default_rng(0)
    A, a, b = np.diag(np.linspace(1, 3, 300)), draw(rng, 300), draw(rng, 300)
    counted = Counted(A)
    solver = etrs.Solver(counted)
    first, second = (solver.solve(a, radius=radius, on_sphere=True) for radius in (30, 20))
    assert second.matvecs < first.matvecs / 2
    assert first.matvecs + second.matvecs == counted.count
    problem(A, a, 20).verify(second)
    problem(A, a, 20, b, -9).verify(solver.solve(a, b, -9, radius=20, on_sphere=True))
    with pytest.raises(ValueError, match="this Solver has been used"):
        solver.solve(a[:5], radius=1, on_sphere=True)
    assert solver.solve(a, radius=30).x == pytest.approx(a / np.diag(A), abs=1e-6)


def test_a_solver_goes_on_where_it_ran_out():
    A, a = np.diag(np.linspace(1, 3, 300)), draw(np.random.default_rng(0), 300)
    whole = etrs.solve(A, a, radius=30, on_sphere=True)
    solver = etrs.Solver(A, max_matvecs=20)
    results = [solver.solve(a, radius=30, on_sphere=True) for _ in range(whole.matvecs // 20 + 3)]
    assert (results[0].status, results[-1].status) == ("max_matvecs", "optimal")
    assert results[-1].fun == pytest.approx(whole.fun)


def test_records_and_messages_are_in_the_users_terms():
    A, a, records = np.diag(np.linspace(10, 12, 300)), np.full(300, 0.01), []
    result = etrs.solve_step(A, a, radius=1, on_sphere=True, callback=records.append)
    assert tuple({r.iteration: r for r in reversed(records)}.values())[::-1] == result.history
    assert (records[-1].fun, records[-1].mu) == pytest.approx((result.fun, result.mu))
    assert result.mu < 0
    assert (result.strong_duality, result.dual_bound) == (True, result.fun)

    short = etrs.solve_step(A, a, radius=1, on_sphere=True, max_matvecs=8)
    r = A @ short.x + short.mu * short.x + a
    assert short.kkt.kkt1 == pytest.approx(np.abs(r).max())
    quoted = float(re.search(r"\d\.\de-\d+", short.message)[0])
    assert quoted == pytest.approx(norm(r) / abs(short.mu), rel=0.1)


def test_eig_lower_bound_is_about_the_users_operator():
    A, a = np.diag(np.linspace(1, 3, 300)), np.ones(300)
    proven = etrs.solve(A, a, radius=20, on_sphere=True)
    told = etrs.solve(A, a, radius=20, on_sphere=True, eig_lower_bound=1)
    assert told.status == "optimal"
    assert told.matvecs < proven.matvecs
    with pytest.raises(ValueError, match=r"eig_lower_bound = 2\.5 is false"):
        etrs.solve(A, a, radius=20, on_sphere=True, eig_lower_bound=2.5)


def test_noise_stalls_on_the_sphere():
    rng, A, a = np.random.default_rng(0), np.diag(np.linspace(1, 3, 50)), np.ones(50)
    result = etrs.solve(lambda v: A @ v + 1e-6 * draw(rng, 50), a, radius=9, on_sphere=True)
    assert result.status == "stalled"
    assert norm(result.x) == pytest.approx(9, rel=1e-12)
    assert result.lower_bound <= etrs.solve(A, a, radius=9, on_sphere=True).fun


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"bounds": (0, 1)}, ValueError, "on_sphere cannot be combined with bounds"),
        ({"constraints": LinearConstraint(np.eye(2), 0)}, ValueError, "no free direction"),
        (
            {"constraints": LinearConstraint([1, 1], 0, 0), "b": [1, 0], "c": 0},
            ValueError,
            "no free",
        ),
        ({"radius": 1e200}, ValueError, "radius is too large"),
        ({"on_sphere": "yes"}, TypeError, "on_sphere must be True or False"),
        ({"max_matvecs": 1}, ValueError, "max_matvecs must be at least 2"),
        ({"metric": -np.eye(2)}, ValueError, "metric is not positive definite"),
        ({"A": [[1, 1], [0, 1]]}, ValueError, "A is not symmetric"),
        ({"A": lambda v: v * np.nan}, ValueError, "A contains NaN"),
        ({"b": [1, 0], "c": -2}, etrs.InfeasibleError, "no point is feasible"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        etrs.solve(**{"A": np.eye(2), "a": [1, 2], "radius": 1, "on_sphere": True} | change)


def test_a_proof_in_the_ball_does_not_carry_over_to_the_sphere():
    """a does not lead to the lowest eigenvector, which only the sphere's answer holds."""
    d, a = np.r_[0.5, np.linspace(1, 2, 300)], np.r_[0, np.full(300, 0.03)]
    solver = etrs.Solver(lambda v: d * v)
    assert solver.solve(a, radius=1).case == "interior"
    assert solver.solve(a, radius=0.3, on_sphere=True).status == "optimal"
    result = solver.solve(a, radius=1, on_sphere=True)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(0.5 - np.sum(a[1:] ** 2 / (d[1:] - 0.5)))
