"""Known answers, costs and limits with several linear constraints."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse
from known import BURER_ANSTREICHER, buried
from multipliers import assert_kkt, solved
from scipy.optimize import LinearConstraint
from workloads import planted

import etrs
from etrs.gallery import Problem

# Burer and Anstreicher's example with two cuts, on which their relaxation gives only -13.8410.
TWO_CUTS = np.array([[-1, -1.2, 0], [1, 0, 0]])
MINIMUM, MINIMISER = -12.9420399816, [-0.85338, 0.29448, 0.43015]


def two_cuts(n):
    A, a = np.array(BURER_ANSTREICHER, float), np.array([-7, -7, -4.5])
    rows = TWO_CUTS
    if n > 3:
        parts = [buried(Problem(A, a, row, 0, 1), n) for row in TWO_CUTS]
        A, a, rows = parts[0].A, parts[0].a, np.array([p.b for p in parts])
    return A, a, [LinearConstraint(rows, ub=[0.5, 0])], 1


@pytest.mark.parametrize("n", [3, 3000])
def test_two_cuts_in_a_gap(n, eigensolver):
    result = solved(*two_cuts(n), eigensolver=eigensolver)
    assert result.fun == pytest.approx(MINIMUM, rel=1e-9)
    assert MINIMUM - 1e-5 <= result.lower_bound <= MINIMUM + 1e-9
    assert (result.case, result.strong_duality) == ("gap", False)
    assert n > 3 or result.x == pytest.approx(MINIMISER, abs=1e-5)


@pytest.mark.parametrize("name", ["gap", "mixed"])
def test_every_budget_leaves_a_feasible_point_and_a_true_bound(name):
    if name == "gap":
        problem, right = two_cuts(500), MINIMUM
    else:
        *problem, right = planted(20, cuts=10, binding=4, equalities=30)
    A, a, rows, radius = problem
    needed = solved(*problem).matvecs
    for budget in [1, 2, *range(3, needed, 7)]:
        result = etrs.solve(A, a, radius=radius, constraints=rows, max_matvecs=budget)
        assert (result.status, result.matvecs) == ("max_matvecs", budget)
        assert_kkt(result, *problem)
        assert result.lower_bound <= right + 1e-10 * abs(right)


def test_five_hundred_cuts_of_which_thirty_bind():
    p = planted(200, cuts=500, binding=30)
    result = solved(*p[:4])
    assert result.fun == pytest.approx(p.optimum, rel=1e-9)
    assert np.count_nonzero(result.multipliers[0]) == 30
    assert result.matvecs < 400


def test_thousands_of_equalities_cost_no_products(eigensolver):
    p = planted(140, equalities=4000)
    result = solved(*p[:4], eigensolver=eigensolver)
    assert result.fun == pytest.approx(p.optimum, rel=1e-9)
    assert result.matvecs <= solved(*planted(140)[:4], eigensolver=eigensolver).matvecs + 2


def test_rows_that_never_bind_cost_no_products():
    p = planted(40)
    B = np.random.default_rng(2).standard_normal((1000, len(p.a)))
    loose = LinearConstraint(B, ub=0.3 * p.radius * np.linalg.norm(B, axis=1))
    result = solved(p.A, p.a, [loose], p.radius)
    assert not result.multipliers[0].any()
    assert result.matvecs <= solved(*p[:4]).matvecs


def test_a_solver_keeps_its_work_when_the_constraints_change():
    p = planted(40, cuts=6, binding=3, equalities=20)
    cuts, equalities = p.constraints
    tighter = LinearConstraint(cuts.A, ub=cuts.ub - 0.1 * p.radius)
    solver = etrs.Solver(p.A)
    for rows in ([cuts, equalities], [cuts], [tighter], [], [equalities], [equalities, tighter]):
        result = solver.solve(p.a, radius=p.radius, constraints=rows)
        fresh = solved(p.A, p.a, rows, p.radius)
        assert result.status == "optimal"
        assert_kkt(result, p.A, p.a, rows, p.radius)
        assert result.fun == pytest.approx(fresh.fun, rel=1e-9)
    assert solver.solve(p.a, radius=p.radius, constraints=rows).matvecs == 0


def test_a_proof_on_a_null_space_does_not_cover_the_whole_space():
    d, lowest = np.r_[-5, np.linspace(0.1, 1, 999)], np.eye(1, 1000)[0]
    a, solver = 0.01 * (1 - lowest), etrs.Solver(lambda v: d * v)
    held = solver.solve(a, radius=10, constraints=LinearConstraint(lowest, 0, 0))
    assert (held.status, held.fun) == ("optimal", pytest.approx(-np.sum(a**2 / d)))
    free = solver.solve(a, radius=10)
    assert (free.status, free.fun) == (
        "optimal",
        pytest.approx(-500 - np.sum(a[1:] ** 2 / (d[1:] + 5))),
    )


def thirty_cuts(shift):
    """Too many faces to try, unless the shift makes A definite."""
    rng = np.random.default_rng(0)
    G, B = rng.standard_normal((60, 60)), rng.standard_normal((30, 60))
    A = (G + G.T) / np.sqrt(480) + shift * np.eye(60)
    return A, 0.01 * rng.standard_normal(60), [LinearConstraint(B, -0.3, 0.3)], 1


def test_the_search_over_faces_is_bounded():
    A, a, rows, radius = problem = thirty_cuts(0)
    result = etrs.solve(A, a, radius=radius, constraints=rows)
    assert result.status in ("optimal", "stalled")
    # Even after a stall, the point is a KKT point.
    assert_kkt(dataclasses.replace(result, status="uncertified", success=True), *problem)
    assert -np.inf < result.lower_bound <= result.fun
    assert result.lower_bound <= solved(*problem, certify=False).fun


def test_a_convex_lagrangian_needs_no_search():
    A, a, rows, radius = thirty_cuts(1.1)
    result = solved(A, 30 * a, rows, radius)
    assert np.linalg.eigvalsh(A)[0] > 0  # so the KKT point is the minimiser
    assert np.count_nonzero(result.multipliers[0]) >= 15
    assert result.strong_duality


def test_a_tol_below_a_sparse_null_spaces_rounding_ends_at_that_floor():
    E = scipy.sparse.random_array(
        (500, 1000), density=0.004, random_state=0
    ) + scipy.sparse.eye_array(500, 1000)
    a = np.random.default_rng(0).standard_normal(1000)
    rows = LinearConstraint(E, 0, 0)
    result = etrs.solve(lambda v: v, a, radius=100, constraints=rows, tol=1e-16, certify=False)
    assert (result.status, result.matvecs < 10) == ("uncertified", True)
    np.testing.assert_allclose(result.x, a - a @ np.linalg.pinv(E.toarray()) @ E, atol=1e-11)


def test_a_warm_unproven_solve_is_never_above_a_feasible_origin():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        G, a = rng.standard_normal((5, 5)), 0.1 * rng.standard_normal(5)
        solver = etrs.Solver(G @ G.T - np.eye(5), certify=False)
        rows = LinearConstraint(np.eye(3, 5), lb=-0.4)
        assert max(solver.solve(a, radius=r, constraints=rows).fun for r in (3, 0.5, 0.2)) <= 0
