"""The nearest feasible point, and the verdict that there is none."""

import itertools
import re

import numpy as np
import pytest
import scipy.sparse
import structured_rows
from numpy.linalg import norm
from scipy.optimize import LinearConstraint

import etrs
from etrs._constraints.nearest import nearest


def shortest(B, c):
    """The shortest y with By ≤ c, or None, by trying every face."""
    faces = (
        list(f) for k in range(B.shape[1] + 1) for f in itertools.combinations(range(len(c)), k)
    )
    points = [np.linalg.pinv(B[face]) @ c[face] for face in faces]
    return min((y for y in points if (B @ y <= c + 1e-10).all()), key=norm, default=None)


def polyhedron(seed):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((rng.integers(2, 7), 3))
    B[-1] = rng.choice([-1, 0, 1], len(B) - 1) @ B[:-1] if seed % 2 else B[-1]
    B = B[B.any(axis=1)]
    return B / norm(B, axis=1, keepdims=True), rng.uniform(-2, 1, len(B))


@pytest.mark.parametrize("seed", range(40))
def test_nearest_finds_the_shortest_point_or_rows_that_conflict(seed):
    B, c = polyhedron(seed)
    (y, rows, feasible), right = nearest(B, c), shortest(B, c)
    assert feasible == (right is not None)
    if feasible:
        np.testing.assert_allclose(y, right, atol=1e-9)
        np.testing.assert_allclose(shortest(B[rows], c[rows]), right, atol=1e-9)
    else:
        assert shortest(B[rows], c[rows]) is None


@pytest.mark.parametrize("seed", range(40))
def test_an_advised_radius_is_the_least_that_works(seed):
    (B, c), radius = polyhedron(seed), 10.0 ** -(1 + seed**2 % 7 * 9)
    c[0], lower, s = -1, np.full(len(c), -np.inf), np.array([1, 2, 0.5])
    T = np.eye(3) if seed % 3 else np.diag(s) + 0.3 * np.eye(3, k=1)  # the metric is T'T
    right = shortest(B, c)
    if seed % 4 < 2:
        lower[0], right = c[0], shortest(np.r_[B, -B[:1]], np.r_[c, -c[0]])

    def solve(radius):
        rows = LinearConstraint(B @ T, lower, c)
        return etrs.solve(np.eye(3), np.zeros(3), radius=radius, constraints=rows, metric=T.T @ T)

    with pytest.raises(etrs.InfeasibleError) as refusal:
        solve(radius)
    advice = re.search(r"must be (\S+) times", str(refusal.value))
    assert (advice is None) == (right is None)
    if advice:
        assert float(advice[1]) * radius == pytest.approx(norm(right), rel=1e-9)
        np.testing.assert_allclose(T @ solve(float(advice[1]) * radius).x, right, atol=1e-4)


@pytest.mark.parametrize("seed", range(24))
def test_a_step_from_a_feasible_point_is_not_refused(seed):
    """A table's sums as equalities, as two inequalities each, or as both."""
    rng, side = np.random.default_rng(seed), 50 if seed % 8 == 0 else 4
    B = structured_rows.table(side, side)
    x = rng.random(side**2) / side
    low, high = (B @ x - B @ (x * factor) / factor for factor in (3.0, 0.7))  # pure rounding
    equal = [LinearConstraint(B, low, low)]
    apart = [LinearConstraint(B, lb=low), LinearConstraint(B, ub=high)]
    rows = [equal, apart, equal + apart[1:], apart + equal][seed % 4]
    g = rng.standard_normal(side**2) * (seed % 3 > 0) + B.T @ rng.standard_normal(2 * side)
    G = g.reshape(side, side)
    slope = norm(G - G.mean(axis=0) - G.mean(axis=1, keepdims=True) + G.mean())
    step = etrs.solve_step(lambda v: v, g, radius=1, constraints=rows)
    assert step.status == "optimal"
    assert step.fun == pytest.approx(-(slope**2) / 2 if slope < 1 else 0.5 - slope, abs=1e-10)


@pytest.mark.parametrize("lower", [[0, 1e-11], [-np.inf, 1e-11]], ids=["equal", "unequal"])
def test_a_conflict_beyond_rounding_is_refused(lower):
    rows = LinearConstraint(np.ones((2, 3)), lower, [0, 1e-11 if lower[0] == 0 else np.inf])
    with pytest.raises(etrs.InfeasibleError, match=r"rows 0, 1 of .* cannot be met"):
        etrs.solve(np.eye(3), np.ones(3), radius=1, constraints=rows)


@pytest.mark.parametrize("n", [10_000, 300_000])
@pytest.mark.parametrize("sides", [[(1, 1)], [(1, np.inf), (-np.inf, 1)], [(1, 1), (1, np.inf)]])
@pytest.mark.parametrize("room", [1, 1000])
def test_a_long_sparse_sum_is_feasible(n, sides, room):
    row = scipy.sparse.csr_array(np.full((1, n), 0.1))
    rows = [LinearConstraint(row, *side) for side in sides]
    result = etrs.solve(lambda v: v, np.zeros(n), radius=room * 10 / n**0.5, constraints=rows)
    assert (result.status, result.fun) == ("optimal", pytest.approx(100 / n, rel=1e-10))


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_long_sums_that_add_up_to_another_are_dependent(form):
    n = 600_000
    part = np.arange(n) < n // 3
    B, c = form(0.1 * np.array([part, ~part, np.ones(n)])), [0.1, 0.2, 0.3]
    a = np.cos(np.arange(n)) / n**0.5
    a[[0, 1, 2, -1]] = 1
    result = etrs.solve(lambda v: v, a, radius=10, constraints=LinearConstraint(B, c, c))
    x = a - np.where(part, a[part].mean(), a[~part].mean()) + 3 / n
    assert result.status == "optimal"
    assert norm(result.x - x) <= 1e-10


def test_a_conflict_among_sparse_rows_names_only_those_rows():
    B = structured_rows.divergence(8)[[*range(512), 300]]
    c = 1e-3 * (np.arange(513) == 512)
    with pytest.raises(etrs.InfeasibleError, match="rows 300, 512 of constraints"):
        etrs.solve(
            lambda v: v, np.ones(B.shape[1]), radius=1, constraints=LinearConstraint(B, c, c)
        )


@pytest.mark.parametrize("seed", range(24))
def test_equalities_that_leave_a_point_or_a_line_work_with_any_metric(seed):
    rng, n, free = np.random.default_rng(seed), 360 if seed % 3 else 30, seed % 2
    L = structured_rows.state_equation(n, 1)[:, :n]
    E = L[[*range(free, n), *[n - 1] * (seed % 4 // 2)]]
    M, a = scipy.sparse.eye_array(n) + rng.uniform(0.1, 3) * L, rng.standard_normal(n)
    x = rng.standard_normal(n) * (seed % 8 // 4)
    rows = LinearConstraint(E, E @ x, E @ x)
    metric = M if seed < 16 else M.dot
    result = etrs.solve(lambda v: v, a, radius=1000, metric=metric, constraints=rows)
    line = np.arange(n, 0.0, -1)
    x += free * line * (line @ (a - x)) / (line @ line)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, x, atol=1e-8)
