"""What `constraints=` accepts and refuses, and the form of `multipliers`."""

import re

import numpy as np
import pytest
import scipy.sparse
from checks import Counted
from known import random_problem
from multipliers import assert_kkt, solved
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import etrs

N = 200
A, a, b, c, _ = random_problem(N)
ROWS = np.random.default_rng(1).standard_normal((10, N)) / np.sqrt(N)
GOOD = LinearConstraint(ROWS[:2], ub=0.0)


def refusal(error, constraints, *cut, **options):
    """The message of an error that comes before any product."""
    product = Counted(A)
    with pytest.raises(error) as caught:
        etrs.solve(product, a, *cut, radius=1, constraints=constraints, **options)
    assert product.count == 0
    return str(caught.value)


def test_one_row_is_the_same_as_b_and_c(options):
    cut = solved(A, a, [], 1, b, c, **options)
    assert cut.lam > 0
    for rows, sign in [(LinearConstraint(b, ub=c), 1), (LinearConstraint(-b, lb=-c), -1)]:
        result = etrs.solve(A, a, radius=1, constraints=rows, **options)
        assert_kkt(result, A, a, [rows], 1)
        assert (result.fun, result.lam) == (pytest.approx(cut.fun, rel=1e-10), 0)
        assert result.multipliers[0] == pytest.approx([sign * cut.lam], rel=1e-6)


@pytest.mark.parametrize("nothing", [None, [], ()])
def test_no_constraints_give_no_multipliers(nothing):
    result = etrs.solve(A, a, b, c, radius=1, constraints=nothing)
    assert (result.status, len(result.multipliers)) == ("optimal", 0)


def test_solve_step_has_the_optimisers_multipliers():
    B = ROWS[:3] + a
    rows = [LinearConstraint(B[0], 0.1, 0.1), LinearConstraint(B[1:], [-1, 1.1], [-0.1, 2])]
    step = etrs.solve_step(2 * A, -2 * a, b, 0, radius=2, constraints=rows)
    v = np.concatenate(step.multipliers)
    assert np.linalg.norm(2 * A @ step.x + step.mu * step.x - 2 * a + step.lam * b + v @ B) < 1e-7
    assert v[1] > 0 > v[2]
    assert step.fun == pytest.approx(solved(A, a, rows, 2, b, 0).fun, rel=1e-9)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, scipy.sparse.csc_matrix])
def test_constraints_are_not_modified(form):
    lb, ub = np.array([-1.0, 0.2, -np.inf]), np.array([0.1, 0.2, 3])
    rows = LinearConstraint(form(7 * ROWS[:3]), lb.copy(), ub.copy())
    solved(A, a, [rows], 1)
    assert np.array_equal(scipy.sparse.csr_array(rows.A).toarray(), 7 * ROWS[:3])
    assert np.array_equal([rows.lb, rows.ub], [lb, ub])


def spoiled(value):
    return np.where(np.arange(N) == 5, value, ROWS[2:4])


BAD = {
    "too few columns": LinearConstraint(ROWS[:2, 1:], ub=0),
    "NaN in B": LinearConstraint(spoiled(np.nan), ub=0),
    "inf in a sparse B": LinearConstraint(scipy.sparse.csr_array(spoiled(np.inf)), ub=0),
    "complex B": LinearConstraint(scipy.sparse.csr_array(spoiled(1j)), ub=0),
    "NaN in lb": LinearConstraint(ROWS[2:4], [0, np.nan], 1),
    "NaN in ub": LinearConstraint(ROWS[2:4], 0, [np.nan, 1]),
    "lb above ub": LinearConstraint(ROWS[2:4], [0, 0.2], [1, 0.1]),
    "lb of +inf": LinearConstraint(ROWS[2], np.inf, np.inf),
    "nonlinear": NonlinearConstraint(np.sum, 0, 1),
    "bounds": Bounds(0, 1),
    "a dictionary": {"type": "ineq", "fun": np.sum},
}


@pytest.mark.parametrize("bad", BAD.values(), ids=BAD)
def test_a_bad_constraint_is_named(bad):
    assert "constraints[1]" in refusal((ValueError, TypeError), [GOOD, bad])


@pytest.mark.parametrize(
    ("lb", "ub"),
    [((-np.inf, 0.2), (0.1, np.inf)), ((0.1, 0.2), (0.1, 0.2)), ((0.1, 0.2), (0.1, 0.3))],
    ids=["cuts", "equalities", "one of each"],
)
def test_rows_that_contradict_each_other_are_named(lb, ub):
    B, lower, upper = ROWS.copy(), np.full(10, -np.inf), np.full(10, 0.5)
    B[7], lower[[3, 7]], upper[[3, 7]] = B[3], lb, ub
    message = refusal(etrs.InfeasibleError, LinearConstraint(B, lower, upper))
    assert set(re.findall(r"\b[2-9]\b", message)) == {"3", "7"}


def test_rows_that_meet_only_outside_the_ball():
    axes = np.eye(2, N)
    refusal(etrs.InfeasibleError, LinearConstraint(axes, lb=0.71))
    refusal(etrs.InfeasibleError, LinearConstraint(axes, 0.71, 0.71))
    refusal(etrs.InfeasibleError, LinearConstraint(axes[0], lb=0.71), -axes[1], -0.71)
    refusal(etrs.InfeasibleError, LinearConstraint(axes, lb=0.6), metric=2 * np.eye(N))
    assert solved(A, a, [LinearConstraint(axes, lb=0.7)], 1).x[:2].min() == pytest.approx(0.7)


def test_a_thousand_inequalities_and_no_more():
    B = np.random.default_rng(2).standard_normal((1001, N)) / np.sqrt(N)
    solved(A, a, [LinearConstraint(B[:1000], -0.6, 0.6)], 1)
    halves = [LinearConstraint(part, ub=0.6) for part in (B[:500], B[500:])]
    assert "1000" in refusal(ValueError, halves).replace(",", "")


def test_the_alternating_method_is_for_one_cut():
    assert "alternating" in refusal(ValueError, GOOD, method="alternating")
    one = LinearConstraint(ROWS[0], ub=0)
    assert "alternating" in refusal(ValueError, one, b, c, method="alternating")


@pytest.mark.parametrize("bounds", [(-np.inf, -1e-20), (1e-20, np.inf), (1e-20, 1e-20)])
def test_a_zero_row_misses_its_bound_however_narrowly(bounds):
    rows = [LinearConstraint([[1, 1]], 1, 1), LinearConstraint([[0, 0]], *bounds)]
    with pytest.raises(etrs.InfeasibleError, match=r"row 0 of constraints\[1\]"):
        etrs.solve(np.eye(2), [1, 0], radius=5, constraints=rows)
