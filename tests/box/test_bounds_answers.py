"""Answers and proofs under `bounds=`."""

import bounded
import boxes
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from bound_checks import assert_bounded_kkt, solved
from numpy.linalg import norm
from scipy.optimize import Bounds, LinearConstraint

import etrs


def chain(n, shift=0.0):
    """A tridiagonal A with eigenvalues in (shift, shift + 4), and a random a."""
    A = scipy.sparse.diags_array([-1, 2.0 + shift, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    return A, np.random.default_rng(n).standard_normal(n)


@pytest.mark.parametrize(
    "seed", [34, 101, 50861, 50987, 71164, 602713, 604050, 702984, 2001481, *range(1000, 1060)]
)
def test_random_problems_agree_with_a_search_over_every_face(seed):
    assert all(result.success for result in bounded.solve_and_check(seed))


@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.02, np.linspace(0, 0.1, 3072))])
def test_a_linear_objective_gives_a_clipped_multiple_of_the_gradient(bounds):
    g = np.random.default_rng(0).standard_normal(3072) + 1
    t = scipy.optimize.brentq(lambda t: norm(np.clip(-t * g, *bounds)) - 1, 0, 1e3, xtol=1e-15)
    result = etrs.solve_step(lambda v: 0 * v, g, radius=1, bounds=bounds)
    assert result.status == "optimal"
    assert result.x == pytest.approx(np.clip(-t * g, *bounds), abs=1e-9)
    assert g + result.mu * result.x + result.bound_multipliers == pytest.approx(0 * g, abs=1e-7)
    assert result.matvecs <= 10


@pytest.mark.parametrize("radius", [1, 100, 1e100])
def test_a_concave_problem_on_a_small_box_is_proven_at_its_corner(radius):
    d, g = -np.linspace(1, 2, 8), np.linspace(0.05, 0.1, 8)
    result = etrs.solve_step(np.diag(d), g, radius=radius, bounds=Bounds(-0.25, 0.25))
    assert (result.status, result.case, result.strong_duality) == ("optimal", "gap", False)
    assert (result.x == -0.25).all()
    assert result.fun == pytest.approx(d.sum() / 32 - g.sum() / 4)
    assert result.lower_bound == pytest.approx(result.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_concave_problem_on_a_simplex_ends_at_the_best_vertex(seed):
    rng = np.random.default_rng(seed)
    returns = 0.2 * rng.standard_normal((250, 15)) + 0.15 * rng.standard_normal((250, 1))
    A, mean = np.cov(returns.T) - 0.1 * np.eye(15), rng.normal(0.05, 0.03, 15)
    total = LinearConstraint(np.ones(15), 1, 1)
    result = etrs.solve(A, mean / 2, radius=1, bounds=(0, None), constraints=total)
    assert result.success
    assert result.lower_bound <= (np.diag(A) - mean).min() == pytest.approx(result.fun)


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize("bounds", [(0, None), (None, 0), (-1, 2)])
def test_a_zero_gradient_does_not_hold_x_at_a_saddle(bounds, certify):
    d = np.r_[-1, np.linspace(1, 2, 499)]
    A = scipy.sparse.diags_array(d)
    result = etrs.solve(A, 0 * d, radius=3, bounds=bounds, certify=certify)
    assert result.success
    assert result.fun == pytest.approx(-9) if None in bounds else result.fun <= -1


def test_negative_curvature_that_the_gradient_misses_is_found():
    d, a = np.r_[-1, np.linspace(1, 2, 499)], np.r_[0, np.full(499, -0.01)]
    assert solved(scipy.sparse.diags_array(d), a, (0, None), 2).fun == pytest.approx(-4)


def test_negative_curvature_that_the_bounds_forbid_leaves_the_origin_optimal():
    result = solved(np.array([[1.0, 3], [3, 1]]), np.zeros(2), (0, None), 1, tol=0.1)
    assert not result.x.any()


def test_without_a_proof_the_message_gives_the_distance_to_a_finite_bound():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((12, 12))
    A, a = A + A.T - 20 * np.eye(12), rng.standard_normal(12)  # concave, so a vertex is lowest
    vertices = 2.0 * (np.arange(2**12)[:, None] >> np.arange(12) & 1) - 1
    least = (((vertices @ A) - 2 * a) * vertices).sum(axis=1).min()
    result = solved(A, a, (-1, 1), 10, status="uncertified")
    assert 1.3 * least < result.lower_bound <= least <= result.fun + 1e-9
    assert f"at most {result.fun - result.lower_bound:.3g} below" in result.message
    assert result.strong_duality is result.dual_bound is None


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("radius", [1e2, 1e6, 1e12])
def test_a_singular_problem_is_proven_in_any_ball(radius, dtype):
    rng = np.random.default_rng(1)
    G, data = rng.standard_normal((60, 150)).astype(dtype), rng.standard_normal(60)
    G[:, :] = np.abs(G)
    least = scipy.optimize.nnls(G.astype(float), data)[1] ** 2 - data @ data
    for floor in (None, 0):
        result = etrs.solve(
            lambda v: (G @ v.astype(dtype)) @ G,
            data @ G,
            radius=radius,
            bounds=(0, None),
            eig_lower_bound=floor,
        )
        assert result.status == "optimal"
        assert result.lower_bound <= least == pytest.approx(result.fun, rel=1e-4)


@pytest.mark.parametrize("n", [30, 80])
@pytest.mark.parametrize("decades", [4, 6])
def test_graded_columns_obey_the_rule_with_its_allowance_for_rounding(n, decades):
    rng = np.random.default_rng(n + decades)
    G = rng.standard_normal((2 * n, n)) * np.logspace(0, -decades, n)
    data = G @ rng.standard_normal(n) + rng.standard_normal(2 * n)
    x, misfit = scipy.optimize.nnls(G, data, maxiter=100 * n)
    result = etrs.solve(G.T @ G, data @ G, radius=2 * norm(x), bounds=(0, None))
    allowed = max(1e-6 * abs(result.fun), 4 * np.finfo(float).eps * (norm(G, 2) * norm(x)) ** 2)
    assert result.status == "optimal"
    assert norm(G @ result.x - data) ** 2 - misfit**2 <= allowed


def test_the_cut_and_fifty_rows_with_equalities():
    (A, a), rng = chain(1500, shift=-0.2), np.random.default_rng(0)
    B = scipy.sparse.random_array((50, 1500), density=0.02, random_state=0, format="csr")
    rows = [LinearConstraint(B[:20], 0.1, 0.1), LinearConstraint(B[20:].toarray(), -0.3, 0.3)]
    result = solved(A, a, (-0.1, 0.2), 3, rows, b=rng.random(1500), c=-1.0)
    assert result.lam > 0
    assert result.multipliers[1].any()
    assert (result.strong_duality, result.dual_bound) == (True, result.fun)


@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_vertex_of_badly_scaled_rows_gets_multipliers(seed):
    rng = np.random.default_rng(seed)
    B = np.round(rng.standard_normal((15, 8))) * 10 ** rng.uniform(-3, 3, 8)
    rows = [LinearConstraint(B[:4], 0, 0), LinearConstraint(B[4:], ub=0)]
    a = rng.random(11) @ B[4:] - rng.random(8)  # in the normal cone at the origin
    assert norm(solved(np.eye(8), a, (0, None), 1e3, rows).x) <= 1e-9


def test_a_diagonal_metric_is_a_change_of_variables():
    (A, a), s = chain(2000, shift=-0.1), 10 ** np.random.default_rng(0).uniform(-3, 3, 2000)
    plain, S = solved(A, a, (-0.1, 0.3), 4), scipy.sparse.diags_array(s)
    bounds = (-0.1 / s, 0.3 / s)
    result = etrs.solve(S @ A @ S, s * a, radius=4, bounds=bounds, metric=lambda v: s * s * v)
    assert (result.status, result.mu) == ("optimal", pytest.approx(plain.mu))
    assert s * result.x == pytest.approx(plain.x, abs=1e-7)
    assert result.bound_multipliers / s == pytest.approx(plain.bound_multipliers, abs=1e-6)
    assert ((result.x == bounds[0]) == (plain.x == -0.1)).all()


@pytest.mark.parametrize("cause", ["metric is not diagonal", "constraints has 51 rows"])
def test_beyond_the_projection_a_few_bounds_go_as_rows(cause):
    (A, a), lower = chain(1001, shift=1), np.r_[np.zeros(12), np.full(989, -np.inf)]
    rows = [LinearConstraint(np.eye(1001)[-51:], ub=1)]
    data = {"metric": A} if "metric" in cause else {"constraints": rows}
    result = etrs.solve(A, a, radius=2, bounds=(lower, None), **data)
    data["constraints"] = [*data.get("constraints", ()), LinearConstraint(np.eye(1001)[:12], 0)]
    expected = etrs.solve(A, a, radius=2, **data)
    assert (result.status, result.fun) == ("optimal", pytest.approx(expected.fun))
    assert result.bound_multipliers[:12] == pytest.approx(expected.multipliers[-1])
    assert len(result.multipliers) == len(expected.multipliers) - 1
    assert (result.x[result.bound_multipliers < 0] == 0).all()


@pytest.mark.parametrize("bounds", [(0.1, 0.1), (0.1, None)], ids=["fixed", "touching"])
def test_a_single_feasible_point(bounds):
    A, a = chain(100, shift=-1)
    result = etrs.solve(A, a, radius=1, bounds=bounds)
    assert result.status == "optimal"
    assert result.x == pytest.approx(np.full(100, 0.1), abs=1e-12)


@pytest.mark.parametrize(("size", "length"), [(1e-100, 1e80), (1e100, 1e-80), (1e-50, 1e-100)])
def test_the_units_do_not_matter(size, length):
    A, a = chain(300, shift=-0.1)
    plain = solved(A, a, (-0.1, None), 3)
    result = etrs.solve(
        A * size, a * size * length, radius=3 * length, bounds=(-0.1 * length, None)
    )
    assert result.status == "optimal"
    assert result.x / length == pytest.approx(plain.x, abs=1e-7)


@pytest.mark.skipif(bool(boxes.MISSING), reason=boxes.MISSING)
def test_stored_problems_reach_their_best_known_values():
    known = boxes.best_known()
    for name, p in boxes.stored():
        result = p.solve(certify=name.endswith("0"))
        assert result.fun <= known[name] + 1e-6 * abs(known[name]), name
        assert result.status == "optimal" or not name.endswith("0"), name
        assert_bounded_kkt(result, p.product.__self__, p.a, p.bounds, p.radius)
