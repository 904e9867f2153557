"""Stiff entries, graded metrics and vast radii: the value is right, or the status says not."""

import numpy as np
import pytest
import scipy.sparse
from diagonal_reference import minimum
from workloads import direction

import etrs

N = 2000
BENIGN = np.linspace(0.1, 1, N)
LOAD = direction(N, 1)
HARD_LOAD = LOAD * (np.arange(N) > 0)


def assert_right(result, right, tol=1e-8):
    assert result.status == "optimal", result.message
    assert result.fun == pytest.approx(right, rel=100 * tol, abs=0)
    assert result.lower_bound <= right + 1e-3 * tol * abs(right)


def assert_right_or_stalled(result, right, tol=1e-8):
    if result.status == "stalled":
        assert result.lower_bound <= right
    else:
        assert_right(result, right, tol)


def least(d, a, radius):
    return float(minimum(d, a, radius).value)


def with_lowest(lowest, n=N):
    return np.r_[lowest, np.linspace(0.1, 1, n - 1)]


def test_one_stiff_entry_among_three(options):
    result = etrs.solve(lambda v: v * [1e14, 1, -1], [1, 1, 0], radius=1, **options)
    assert_right_or_stalled(result, -1.5 - 1e-14)


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize(
    ("stiffness", "dtype", "a", "tol"),
    [(1e13, np.float64, LOAD, 1e-8), (1e5, np.float32, HARD_LOAD, 1e-5)],
    ids=["float64", "float32"],
)
def test_stiff_entries_over_a_benign_rest(stiffness, dtype, a, tol, certify):
    d = np.r_[with_lowest(-0.2, N - 3), np.multiply(stiffness, [0.3, 0.6, 1])].astype(dtype)
    result = etrs.solve(lambda v: d * v.astype(dtype), a, radius=10, certify=certify)
    if result.status == "uncertified":
        residual = (d.astype(float) + result.mu) * result.x - a
        assert np.linalg.norm(residual) <= np.sqrt(100 * tol) * max(1, 10 * result.mu)
    else:
        assert_right_or_stalled(result, least(d, a, 10), tol)


@pytest.mark.parametrize("penalty", [1e12, 1e14, 1e20])
def test_ends_held_by_a_penalty(penalty):
    A = 1.9 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    d, Q = np.linalg.eigh(A[1:-1, 1:-1])
    A[[0, -1], [0, -1]] = penalty
    result = etrs.solve(A, np.pad(np.full(48, 0.1), 1), radius=10)
    assert_right_or_stalled(result, least(d, 0.1 * Q.sum(axis=0), 10))
    assert result.success or "remov" in result.message.lower()


@pytest.mark.parametrize(
    ("lowest", "a", "scale", "warm", "case"),
    [(-0.02, HARD_LOAD, 1e-6, True, "hard"), (-0.05, LOAD, 1e-4, False, "easy")],
    ids=["hard", "easy"],
)
def test_scaling_the_variables_changes_neither_value_nor_case(lowest, a, scale, warm, case):
    d, odd = with_lowest(lowest), np.arange(N) % 2
    for s in (np.ones(N), np.where(odd, 1, scale)):
        A, M = scipy.sparse.diags_array(d * s**2), scipy.sparse.diags_array(s**2)
        result = etrs.solve(A.dot, s * a, radius=10, metric=M, x0=1.0 * odd if warm else None)
        assert_right(result, least(d, a, 10))
        assert result.case == case


def test_a_given_bound_is_held_to_the_same_accuracy_as_a_probe(eigensolver):
    null = np.arange(N) < 5
    d, a = BENIGN * ~null, np.where(null, 2e-9, LOAD)
    result = etrs.solve(lambda v: d * v, a, radius=1e6, eig_lower_bound=0, eigensolver=eigensolver)
    assert_right(result, least(d, a, 1e6))


@pytest.mark.parametrize("earlier", [1e-100, 1e100])
def test_a_solve_at_another_scale_does_not_spoil_the_next(earlier):
    d = np.linspace(-0.3, 1, N)
    solver = etrs.Solver(lambda v: d * v)
    solver.solve(direction(N, 2), radius=earlier)
    assert_right(solver.solve(LOAD, radius=100), least(d, LOAD, 100))


def test_a_large_radius_is_no_reason_to_stall():
    n = 20_000
    A = (n + 1) ** 2 * scipy.sparse.diags_array([2.0, -1, -1], offsets=[0, 1, -1], shape=(n, n))
    t = np.arange(1, n + 1) / (n + 1)
    result = etrs.solve(A, np.ones(n), radius=1e8, eig_lower_bound=0)
    assert_right(result, -np.sum(t * (1 - t) / 2))  # the differences are exact on a parabola


@pytest.mark.parametrize("sign", [1, -1])
def test_a_true_bound_is_kept_when_a_product_is_all_rounding(sign):
    weights = np.random.default_rng(1).uniform(0.5, 2, N - 1)
    G = scipy.sparse.diags_array([-weights, weights], offsets=[1, 0], shape=(N - 1, N))
    A = scipy.sparse.csr_array(G.T @ G)
    result = etrs.solve(A, np.full(N, sign / N), radius=1e10, eig_lower_bound=0)
    # The constants are in the null space to within rounding, which is the rule's one excuse.
    assert result.status == "optimal"
    assert result.fun == pytest.approx(-2e10 / np.sqrt(N), abs=4 * np.finfo(float).eps * 16 * 1e20)


@pytest.mark.parametrize("role", ["metric", "preconditioner"])
def test_float32_is_recognised_beyond_a(role):
    d, m = with_lowest(-0.2), np.linspace(1, 30, N).astype(np.float32)
    if role == "metric":
        single, tol, right = m, 1e-5, least(d / m, LOAD / np.sqrt(m.astype(float)), 10)
    else:
        single, tol, right = (1 / (d + 0.3)).astype(np.float32), 1e-8, least(d, LOAD, 10)
    option = {role: lambda v: single * v.astype(np.float32)}
    result = etrs.solve(lambda v: d * v, LOAD, radius=10, max_matvecs=300, **option)
    assert_right(result, right, tol)


@pytest.mark.parametrize("earlier", [False, True])
def test_a_negative_floor_does_not_prove_a_saddle_at_the_origin(earlier):
    d = np.r_[-1, np.linspace(1, 2, 500)]
    solver = etrs.Solver(lambda v: d * v, eig_lower_bound=None if earlier else -1.1)
    if earlier:  # leaves a floor, from a proof at a large μ
        solver.solve(1.0 * (d == 2), radius=0.1)
    assert_right(solver.solve(0 * d, radius=1), -1)
