"""The last check of x: what it lets pass, what it catches, and what a result then says."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint

import etrs
from etrs._constraints import nullspace, verify
from etrs._constraints.blocks import Block
from etrs._constraints.verify import BallNorm, Conflict
from etrs._linalg.layout import Layout
from etrs._messages import violation_message

N = 50
LAYOUT = Layout(N)
NO_CUT = Block("b", np.zeros((0, N)), np.zeros(0), np.zeros(0))
B = np.random.default_rng(0).standard_normal((4, N))
X = np.random.default_rng(1).standard_normal(N)
FORMS = pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])


def violation(x, blocks, *args, **kwargs):
    """The miss in words, or "" if there is none."""
    found = verify.violation(x, blocks, *args, **kwargs)
    return "" if found is None else violation_message(found, blocks)


def blocks(matrix, lower, upper):
    return [NO_CUT, Block("constraints[0]", matrix, lower, upper)]


@FORMS
@pytest.mark.parametrize("rows", [1e-150, 1, 1e150])
@pytest.mark.parametrize("length", [1e-140, 1, 1e140])
def test_rounding_passes_and_a_miss_is_named_at_any_scale_in_any_ball(form, rows, length):
    x, c, radius = X * length, (B @ X) * rows * length, 1e12 * length
    assert violation(x * (1 + 1e-15), blocks(form(B * rows), c, c), radius, LAYOUT) == ""
    for sign in (1, -1):
        moved = c + sign * 1e-9 * rows * length * np.eye(4)[2]
        message = violation(x, blocks(form(B * rows), moved, moved), radius, LAYOUT)
        assert "row 2 of constraints[0]" in message


@FORMS
def test_only_the_sides_that_a_row_has_count(form):
    c, none = B @ X, np.full(4, np.inf)
    assert violation(X, blocks(form(B), -none, c + 1), 10, LAYOUT) == ""
    assert violation(X, blocks(form(0 * B), 0 * c, none), 10, LAYOUT) == ""
    assert "rows 0, 1, 2, 3" in violation(X, blocks(form(B), c + 1, none), 10, LAYOUT)


def test_a_long_sum_may_round_as_long_sums_do():
    n, one = 1_000_000, np.ones(1)
    row = [Block("b", scipy.sparse.csr_array(np.ones((1, n))), one, one)]
    assert violation(np.full(n, 1 / n), row, 1, Layout(n)) == ""
    assert violation(np.full(n, (1 + 1e-8) / n), row, 1, Layout(n))


def test_a_conflict_excuses_no_more_than_the_rounding_of_the_radius():
    def missed(c, conflict):
        return violation(
            0 * X, blocks(B[:1], *[np.array([c])] * 2), 1, LAYOUT, conflict=Conflict(conflict)
        )

    assert missed(1e-16, 0.0)
    assert not missed(1e-16, 1e-16)
    assert missed(1e-9, 1e-9)


def test_the_ball_is_measured_in_the_metric():
    s, K = np.geomspace(1e-3, 1e3, N), np.eye(N) + B.T @ B
    norm, length = BallNorm(s, K.dot), np.sqrt((X / s) @ K @ (X / s))
    assert violation(X, [NO_CUT], length, LAYOUT, norm) == ""
    assert "outside the ball" in violation(X, [NO_CUT], length * (1 - 1e-10), LAYOUT, norm)
    assert violation(X * np.nan, [NO_CUT], 1, LAYOUT)


def test_a_metrics_error_allows_for_a_few_times_itself_and_no_more():
    norm, length = BallNorm(product=np.copy, error=1e-7), np.linalg.norm(X)
    assert violation(X, [NO_CUT], length * (1 - 1e-7), LAYOUT, norm) == ""
    assert "outside the ball" in violation(X, [NO_CUT], length * (1 - 1e-6), LAYOUT, norm)


@pytest.mark.parametrize("certify", [True, False])
def test_a_faulty_projection_is_never_a_success(monkeypatch, certify):
    exact = nullspace.DenseNullSpace.project
    monkeypatch.setattr(
        nullspace.DenseNullSpace, "project", lambda self, z: exact(self, z) + 1e-9 * z[0] * B[0]
    )
    rows = LinearConstraint(B, 0, 0)
    result = etrs.solve(np.eye(N), X, radius=1e6, constraints=rows, certify=certify, tol=1e-4)
    assert (result.status, result.success, result.lower_bound) == ("stalled", False, -np.inf)
    assert "of constraints[0]" in result.message


@pytest.mark.parametrize("lower", [[1, 2], [-np.inf, 2]], ids=["equal", "unequal"])
def test_a_vast_ball_does_not_hide_a_plain_contradiction(lower):
    rows = LinearConstraint([[1, 0], [1, 0]], lower, [1, 2])
    result = etrs.solve(np.eye(2), [1, 1], radius=1e18, constraints=rows)
    assert result.status == "stalled"
    assert "rows conflict" in result.message
