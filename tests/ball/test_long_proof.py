"""A proof that takes far longer than finding x, and `lower_bound` under each status."""

import dataclasses

import numpy as np
import pytest
import reference
import scipy.sparse
from checks import solved
from diagonal_reference import minimum
from known import KNOWN, buried, random_problem
from scipy.optimize import LinearConstraint
from workloads import direction, with_multiplier

import etrs

N = 2000
UPPER = np.linspace(0.1, 1, N // 2)
LOAD = direction(N, 2) * (np.arange(N) >= N // 2)
# x needs only the upper half of the spectrum. The proof needs all of it.
SLOW = with_multiplier(np.r_[np.linspace(0, 0.1, N // 2), UPPER], LOAD, 1e-4)
RIGHT = float(minimum(SLOW.A.diagonal(), LOAD, np.sqrt(SLOW.delta)).value)
FOUND = 60  # products that are ample for x alone


def solve_slow(**options):
    return etrs.solve(SLOW.A, LOAD, delta=SLOW.delta, **options)


@pytest.fixture(scope="module")
def needed():
    products = solved(SLOW).matvecs
    assert products > 3 * FOUND
    return products


def test_the_callback_runs_through_a_proof_and_the_history_does_not(needed):
    records = []
    result = solve_slow(callback=records.append)
    history = []
    for record in records:
        if record.iteration > len(history):
            history.append(record)
        assert record == dataclasses.replace(history[-1], matvecs=record.matvecs)
    assert tuple(history) == result.history
    assert result.iterations == len(history) <= FOUND
    assert {record.matvecs for record in records} >= set(range(FOUND + 50, needed))
    assert result.matvecs == needed


def test_the_callback_can_stop_a_proof():
    def stop(record):
        if record.matvecs >= 2 * FOUND:
            raise StopIteration

    result = solve_slow(callback=stop)
    assert (result.status, result.matvecs) == ("stopped", 2 * FOUND)
    assert result.fun == pytest.approx(RIGHT, rel=1e-8)
    assert result.lower_bound <= RIGHT


def test_the_progress_bar_counts_a_proof(needed, capfd):
    solve_slow(progress=True)
    assert f"{needed} products" in capfd.readouterr().err


def test_the_message_says_when_only_the_proof_is_missing():
    d = np.r_[np.geomspace(1e-10, 1e-2, N // 2), UPPER]
    A, right = scipy.sparse.diags_array(d), float(minimum(d, LOAD, 100).value)
    result = etrs.solve(A, LOAD, radius=100, max_matvecs=300)
    assert result.status == "max_matvecs"
    assert result.lower_bound <= right == pytest.approx(result.fun, rel=1e-8)
    assert "proof" in result.message.split(". ")[0].lower()
    assert "eig_lower_bound" in result.message
    assert "certify=False" in result.message

    for cure in ({"eig_lower_bound": 0}, {"certify": False}):
        cured = etrs.solve(A, LOAD, radius=100, max_matvecs=300, **cure)
        assert cured.success
        assert cured.fun == pytest.approx(right, rel=1e-8)
    assert "certify=False" not in etrs.solve(A, LOAD, radius=100, max_matvecs=5).message


def test_a_solver_resumes_a_proof(needed):
    solver = etrs.Solver(SLOW.A, max_matvecs=needed // 3)
    results = [solver.solve(LOAD, delta=SLOW.delta) for _ in range(4)]
    assert [result.status for result in results[:2]] == ["max_matvecs"] * 2
    assert results[-1].status == "optimal"
    assert sum(result.matvecs for result in results) <= 1.1 * needed
    assert all(result.lower_bound <= RIGHT + 1e-12 * abs(RIGHT) for result in results)


def test_a_proof_in_progress_does_not_vouch_for_another_problem(needed):
    d = np.r_[-5e-5, SLOW.A.diagonal()[1:]]
    solver = etrs.Solver(lambda v: d * v, max_matvecs=needed // 2)
    assert solver.solve(LOAD, delta=SLOW.delta).status == "max_matvecs"
    right = float(minimum(d, LOAD, 100).value)
    for _ in range(20):
        result = solver.solve(LOAD, radius=100)
        assert result.lower_bound <= right + 1e-12 * abs(right)
        if result.success:
            break
    assert result.status == "optimal"
    assert result.fun == pytest.approx(right, rel=1e-6)


def test_a_proof_cut_short_still_gives_a_bound(needed):
    early, late = (solve_slow(max_matvecs=int(share * needed)) for share in (0.5, 0.9))
    assert early.status == late.status == "max_matvecs"
    assert -np.inf < early.lower_bound < late.lower_bound <= RIGHT


@pytest.mark.parametrize("name", ["hard case, no cut", "duality gap, plane wins"])
def test_lower_bound_is_true_at_every_budget(name, options):
    p, right = buried(KNOWN[name].problem, 300), KNOWN[name].optimum
    proven = solved(p, **options)
    assert right - 1e-6 * abs(right) <= proven.lower_bound <= right + 1e-10
    for budget in range(1, proven.matvecs, 3):
        result = etrs.solve(*p[:4], delta=p.delta, max_matvecs=budget, **options)
        assert result.lower_bound <= right + 1e-10


def test_lower_bound_without_a_probe():
    p = random_problem()
    right, lowest = reference.optimum(*p), np.linalg.eigvalsh(p.A)[0]
    assert solved(p, certify=False).lower_bound == -np.inf
    brief = etrs.solve(*p[:4], delta=p.delta, eig_lower_bound=lowest, max_matvecs=10)
    assert brief.status == "max_matvecs"
    assert -np.inf < brief.lower_bound <= right


def test_lower_bound_after_a_stall():
    p, rng = random_problem(), np.random.default_rng(0)
    result = etrs.solve(lambda v: p.A @ v + rng.normal(0, 1e-7, 200), *p[1:4], radius=1, tol=1e-11)
    assert result.status == "stalled"
    assert result.lower_bound <= reference.optimum(*p)


def test_lower_bound_is_in_the_optimisers_form():
    p = random_problem()
    right = reference.optimum(*p)
    step = etrs.solve_step(6 * p.A, -6 * p.a, p.b, p.c, radius=1)
    assert 1 - 1e-12 <= step.lower_bound / (3 * right) <= 1 + 1e-6


def test_a_costly_proof_warns_once_and_goes_on(caplog, capfd):
    d = np.r_[np.geomspace(1e-10, 1e-2, N // 2), UPPER]
    warned_at = []

    def product(v):
        warned_at.append(len(caplog.records))
        return d * v

    result = etrs.solve(product, LOAD, radius=100, max_matvecs=1500, progress=True)
    (record,) = caplog.records
    assert (record.name, record.levelname, result.matvecs) == ("etrs", "WARNING", 1500)
    assert 1000 <= warned_at.index(1) <= 1000 + FOUND
    for text in (record.getMessage(), capfd.readouterr().err):
        assert "eig_lower_bound=0" in text
        assert "certify=False" in text


def test_an_ordinary_proof_does_not_warn(caplog, needed):
    assert solve_slow().matvecs == needed
    assert not caplog.records


@pytest.mark.parametrize("radius", [1e3, 1e7])
@pytest.mark.parametrize("nullity", [1, 2500])
def test_a_singular_a_in_a_vast_ball_is_proven_in_few_products(nullity, radius):
    d = np.r_[np.zeros(nullity), np.linspace(0.1, 1, 5000 - nullity)]
    x = direction(5000, 2) * (d > 0)
    result = etrs.solve(lambda v: d * v, d * x, radius=radius, max_matvecs=300)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(-x @ (d * x), rel=1e-7)
    assert result.fun - result.lower_bound <= 1e-6 + 16 * np.finfo(float).eps * radius**2


def test_one_product_gives_no_bound_with_an_equality_and_a_cut():
    rows = LinearConstraint([[1, 0, 0, 0]], 0.3, 0.3)
    options = {"radius": 1, "constraints": rows, "eig_lower_bound": 0, "max_matvecs": 1}
    result = etrs.solve(np.diag([1.0, 2, 3, 4]), np.ones(4), [0, 1, 0, 0], -0.2, **options)
    assert (result.status, result.lower_bound) == ("max_matvecs", -np.inf)
    assert result.x == pytest.approx([0.3, -0.2, 0, 0])


@pytest.mark.parametrize("budget", [2, 4, 8, 13])
def test_lower_bound_is_true_early_on_with_a_metric(budget):
    A, a = random_problem()[:2]
    L = np.linalg.cholesky(np.eye(200) - 0.499 * (np.eye(200, k=1) + np.eye(200, k=-1)))
    A, a = A + 1.1 * np.eye(200), np.linalg.solve(L @ L.T, a)
    inverse = np.linalg.inv(L)
    right = reference.optimum(inverse @ A @ inverse.T, inverse @ a, None, None, 1)
    result = etrs.solve(A, a, radius=1, metric=L @ L.T, eig_lower_bound=0, max_matvecs=budget)
    assert -np.inf < result.lower_bound <= right


def test_a_ritz_vector_that_mixes_the_null_space_with_the_rest_does_not_slow_the_proof():
    """At so loose a tol the basis is rough, and deflating all of it would bury the slack."""
    d = np.r_[np.zeros(2500), np.linspace(1, 10, 2500)]
    a = 1e-9 * d * direction(5000, 0)
    assert etrs.solve(lambda v: d * v, a, radius=50, tol=0.1, max_matvecs=400).status == "optimal"
