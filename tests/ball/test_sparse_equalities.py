"""Large, ill-conditioned and redundant equalities, and a seeded sample of their campaign."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import sparse_equalities
import structured_rows
from checks import Counted
from multipliers import assert_kkt
from numpy.linalg import norm
from scipy.optimize import LinearConstraint

import etrs
from etrs._constraints import sparse_solvers


# In the last three, rounding in plain products would leave x infeasible by over 1e-12.
@pytest.mark.parametrize("seed", [*range(56), 148, 200, 204])
def test_campaign(seed):
    assert all(result.status == "optimal" for result in sparse_equalities.solve_and_check(seed))


@pytest.mark.parametrize("load", [0, 1])
@pytest.mark.parametrize(("m", "power"), [(150, 2), (600, 2), (3000, 2), (20_000, 1)])
def test_a_state_equation(m, power, load):
    d, a, rows, radius, x = structured_rows.control(m, power, load)
    result = etrs.solve(lambda v: d * v, a, radius=radius, constraints=rows)
    assert (result.status, result.fun) == ("optimal", pytest.approx(x @ (d * x - 2 * a), rel=1e-9))
    assert norm((result.x - x)[:m]) <= 1e-6 * norm(x[:m])
    assert result.matvecs < 20


def test_a_state_equation_with_a_dense_row_and_a_copy_of_itself():
    d, a, rows, radius, x = structured_rows.control(1000, 2)
    total = np.repeat([1.0, 0], 1000)
    constraints = [rows, LinearConstraint(total, total @ x, total @ x), rows]
    result = etrs.solve(lambda v: d * v, a, radius=radius, constraints=constraints)
    assert (result.status, result.fun) == ("optimal", pytest.approx(x @ (d * x - 2 * a), rel=1e-9))


def test_rows_beyond_float64_are_refused_by_cause():
    d, a, rows, radius, _ = structured_rows.control(20_000, 2)
    product = Counted(scipy.sparse.diags_array(d))
    with pytest.raises(ValueError, match="too ill-conditioned") as refusal:
        etrs.solve(product, a, radius=radius, constraints=rows)
    assert not isinstance(refusal.value, etrs.InfeasibleError)
    assert product.count == 0


LARGE = {
    "table": lambda: structured_rows.table(120, 120),
    "narrow table": lambda: structured_rows.table(3, 4000),
    "network": lambda: structured_rows.network(1000, 4000),
    "divergence": lambda: structured_rows.divergence(13),
    "pins": lambda: scipy.sparse.eye_array(8000, 16_000, format="csr"),
}


@pytest.mark.parametrize("make", LARGE.values(), ids=LARGE)
def test_large_sets_are_solved_within_max_memory(make):
    d, a, rows, minimum = structured_rows.planted(make())
    etrs.solve(np.eye(2), [1, 1], radius=1)  # loads the libraries
    tracemalloc.start()
    try:
        result = etrs.solve(lambda v: d * v, a, radius=1, constraints=rows, max_memory=15e6)
        assert tracemalloc.get_traced_memory()[1] <= 15e6
    finally:
        tracemalloc.stop()
    assert (result.status, result.fun) == ("optimal", pytest.approx(minimum, rel=1e-9))
    assert_kkt(result, scipy.sparse.diags_array(d), a, [rows], 1)


def test_factors_that_would_not_fit_are_never_made(monkeypatch):
    d, a, rows, _ = structured_rows.planted(structured_rows.network(2000, 10_000))
    monkeypatch.delattr(sparse_solvers, "splu")
    with pytest.raises(ValueError, match="max_memory is too small to factorise"):
        etrs.solve(lambda v: d * v, a, radius=1, constraints=rows, max_memory=8e6)


def test_a_solver_keeps_its_factors_for_new_right_hand_sides(monkeypatch):
    d, a, rows, _ = structured_rows.planted(structured_rows.table(50, 50))
    moved = LinearConstraint(rows.A.copy(), rows.lb / 2, rows.ub / 2)
    fresh, solver = (
        etrs.solve(lambda v: d * v, a, radius=1, constraints=moved),
        etrs.Solver(d.__mul__),
    )
    solver.solve(a, radius=1, constraints=rows)
    monkeypatch.delattr(sparse_solvers, "splu")
    assert solver.solve(a, radius=1, constraints=moved).fun == pytest.approx(fresh.fun, rel=1e-9)


OTHERS = {
    "table": structured_rows.table(30, 30),
    "network": structured_rows.network(500, 600),
    "divergence": structured_rows.divergence(9),
}


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
def test_a_dependence_among_many_rows_beside_ill_conditioned_ones(other, rounded):
    """The two parts share no variable, and the ball does not bind. No dense basis would fit."""
    d, a, rows, radius, x = structured_rows.control(600, 2)
    rng = np.random.default_rng(0)
    if rounded:
        left, right = (scipy.sparse.diags_array(rng.uniform(0.5, 2, k)) for k in other.shape)
        other = left @ other @ right
    y = rng.standard_normal(other.shape[1])
    d, c = np.r_[d, np.ones(len(y))], np.r_[rows.ub, other @ y]
    a, x = np.r_[a, y + other.T @ rng.standard_normal(other.shape[0])], np.r_[x, y]
    both = LinearConstraint(scipy.sparse.block_diag([rows.A, other]), c, c)
    result = etrs.solve(lambda v: d * v, a, radius=radius, constraints=both, max_memory=4e7)
    assert (result.status, result.fun) == ("optimal", pytest.approx(x @ (d * x - 2 * a), rel=1e-9))


def test_pivoted_factors_that_would_fill_in_are_refused():
    E = scipy.sparse.block_diag([structured_rows.state_equation(600, 2), LARGE["table"]()])
    d, a, rows, _ = structured_rows.planted(E)
    with pytest.raises(ValueError, match="max_memory is too small to factorise"):
        etrs.solve(lambda v: d * v, a, radius=1, constraints=rows, max_memory=2e8)
