"""Each part of the interior-point method against its own contract."""

import numpy as np
import pytest
import scipy.sparse as sp
import textbook_bounds as textbook
from checks import Counted
from numpy.linalg import norm

from etrs._box.interior import cone, face, feasibility, fill, schedule
from etrs._box.interior.model import Approximation, Model
from etrs._box.interior.newton import NegativeCurvature, NewtonSystem, Sizes
from etrs._box.interior.path import Path
from etrs._box.interior.program import Program
from etrs._box.interior.saddle import SaddleFactors
from etrs._box.rows import RowMatrix
from etrs._endings import TooLittleMemory
from etrs._linalg.layout import Layout

N = 40
CHAIN = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(N, N)).tocsr()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rows_of(B, sparse=0):
    """The first `sparse` rows are held as a sparse matrix."""
    return RowMatrix(sp.csr_array(B[:sparse]) if sparse else None, B[sparse:], Layout(B.shape[1]))


def program_of(a, bounds, B=None, limits=([], []), radius=10.0):
    B = np.zeros((0, len(a))) if B is None else np.atleast_2d(B)
    lower, upper = (np.r_[0 * a + side, row] for side, row in zip(bounds, limits, strict=True))
    return Program(a, rows_of(B), lower, upper, radius, None)


def model_of(A, room=10**6):
    product = Counted(A)
    return Model(product, lambda: 1e-14, A.shape[0], np.random.default_rng(1), room), product


# The cone


def test_the_scaling_takes_the_slack_to_the_multiplier(rng):
    algebra = cone.Cone(CHAIN.dot)
    s, z = (np.r_[1.1 * np.sqrt(v @ CHAIN @ v), v] for v in rng.standard_normal((2, N)))
    scaling = cone.Scaling(algebra, s, z)
    assert scaling.response(s, -algebra.dot(cone.reflected(scaling.w), s)) == pytest.approx(z)
    assert algebra.product(s, algebra.quotient(z, s)) == pytest.approx(z)
    assert algebra.product(s, algebra.inverse(s)) == pytest.approx(np.eye(N + 1)[0])


def test_the_longest_step_ends_on_the_cone(rng):
    algebra, u, du = cone.Cone(CHAIN.dot), np.r_[20, rng.random(N)], rng.standard_normal(N + 1)
    end = u + algebra.longest_step(u, du) * du
    assert end[0] == pytest.approx(np.sqrt(end[1:] @ CHAIN @ end[1:]))
    assert algebra.longest_step(u, u) == np.inf


# The factors


@pytest.mark.parametrize(
    ("matrix", "sparse", "pivots"),
    [
        (None, 0, False),
        (None, 5, False),
        (None, 5, True),
        (CHAIN, 0, False),
        (CHAIN, 5, True),
        (CHAIN.toarray(), 5, False),
    ],
)
def test_every_factorisation_solves_the_saddle_point_system(matrix, sparse, pivots, rng):
    G = Approximation(10 ** rng.uniform(-6, 6, N), matrix, rng.standard_normal((3, N)))
    B, E, free = rng.standard_normal((8, N)), 10 ** rng.uniform(-12, 0, 8), np.arange(N) % 5 > 0
    r, miss = rng.standard_normal(N), rng.standard_normal(8)
    dx, dy = SaddleFactors(G, free, rows_of(B, sparse), E, pivots).solve(r, miss)
    whole = np.diag(G.diagonal) + G.factor.T @ G.factor + (0 if matrix is None else matrix)
    assert not dx[~free].any()
    assert (whole @ dx + dy @ B)[free] == pytest.approx(r[free], abs=1e-7)
    assert B @ dx - E * dy == pytest.approx(miss, abs=1e-7)


def test_long_rows_and_little_memory_change_the_plan():
    stencil = textbook.state_equation(12)
    M, B = stencil.metric, sp.csr_array(stencil.constraints[0].A)
    assert fill.plan_factors(M, B, 2**30) == (True, True)
    assert fill.plan_factors(M, None, 2**30).with_metric
    assert not fill.plan_factors(M, None, 10**5).with_metric
    routes = sp.vstack([rows.A for rows in textbook.transport(30, 60).constraints], format="csr")
    assert not fill.plan_factors(None, routes, 2**30).pivots
    with pytest.raises(TooLittleMemory):
        fill.plan_factors(None, routes, 10**5)


# The model


def test_a_model_of_low_rank_is_complete_after_few_products(rng):
    U = np.linalg.qr(rng.standard_normal((400, 5)))[0]
    A, v = U * [1, 0.1, -0.1, 1e-4, 1e-8] @ U.T, rng.standard_normal(400)
    model, product = model_of(A)
    model.approximation()
    assert model.is_complete
    assert model.apply(v) == pytest.approx(A @ v, abs=1e-13)
    assert product.count <= 12


@pytest.mark.parametrize(
    ("budget", "room", "complete"), [(N - 1, 10**6, False), (N, 2 * N, False), (N, 10**6, True)]
)
def test_a_model_of_full_rank_is_read_only_if_that_pays_and_fits(budget, room, complete, rng):
    model, v = model_of(CHAIN, room)[0], rng.standard_normal(N)
    model.complete_within(budget)
    assert model.is_complete == complete
    assert model.apply(v) == pytest.approx(CHAIN @ v)


@pytest.mark.parametrize(("rank", "complete", "products"), [(60, True, 80), (900, False, 25)])
def test_lanczos_goes_on_only_if_the_rank_seems_within_the_budget(rank, complete, products):
    model, product = model_of(sp.diags_array(1e-14 ** (np.arange(2000) / rank)))
    model.complete_within(300)
    assert model.is_complete == complete
    assert product.count <= products


# Newton steps


def newton_system(A, B):
    program = program_of(np.ones(N), (-1, 1), B, np.zeros((2, len(B))))
    D = np.r_[np.full(N, 0.5), np.full(len(B), np.inf), 0]
    return NewtonSystem(program, model_of(A, room=0)[0], 0.25, D, np.zeros(N), Sizes(1, 1, 0))


def test_a_newton_step_meets_the_rows_and_knows_its_product(rng):
    B, r, miss = rng.standard_normal((3, N)), rng.standard_normal(N), rng.standard_normal(3)
    system = newton_system(CHAIN, B)
    step = system.solve(np.r_[r, np.zeros(4)], system.restoring_step(np.r_[miss, 0]), 1e-10)
    dx = step.dv[:N]
    assert B @ dx == pytest.approx(miss)
    assert step.image == pytest.approx(CHAIN @ dx)
    assert CHAIN @ dx + 0.75 * dx + step.dy[:3] @ B == pytest.approx(r, abs=1e-8)


def test_negative_curvature_ends_a_newton_step(rng):
    system = newton_system(-2 * np.eye(N), np.zeros((0, N)))
    with pytest.raises(NegativeCurvature) as found:
        system.solve(np.r_[rng.standard_normal(N), 0], system.restoring_step(np.zeros(1)), 0.1)
    assert found.value.shift == pytest.approx(2 - 0.75)


# The path and its face. With A = I, the minimiser is a's projection.


def test_the_path_stays_inside_and_ends_on_the_right_face(rng):
    a = 2 * rng.standard_normal(N)
    path = Path(program_of(a, (-1, 1)), Model.identity(N), 10.0, np.zeros(N), 0.5)
    first = path.gap
    for _ in range(8):
        path.advance()
        assert np.abs(path.x).max() < 1
    assert path.gap < 1e-8 * first
    assert (path.face().side == np.sign(a) * (np.abs(a) > 1)).all()


def test_the_active_set_method_mends_a_wrong_face(rng):
    a = 2 * rng.standard_normal(N)
    program, guess = program_of(a, (-1, 1)), np.clip(a, -1, 1)
    guess[:4] *= [0.5, -1, 0.5, -1]
    wrong = face.face_at(program, guess, np.zeros(0), 0.0)
    *_, last = face.settle(program, Model.identity(N), wrong, Sizes(1, 1, 0))
    assert last.x == pytest.approx(np.clip(a, -1, 1), abs=1e-14)


@pytest.mark.parametrize("radius", [1, 1e3, 1e100])
def test_the_schedule_grows_its_ball_as_far_as_the_minimiser_needs(radius):
    """The objective is linear, so that the minimiser is on the sphere."""
    program = program_of(np.array([3.0, 4, -1]), (0, np.inf), radius=radius)
    points = schedule.follow(program, model_of(np.zeros((3, 3)))[0], np.zeros(3), 0.5)
    *_, last = (point for point in points if point is not None and not point.drift)
    assert (last.x / radius, last.mu * radius) == (pytest.approx([0.6, 0.8, 0]), pytest.approx(5))


# The certificate of infeasibility. With x₀ ≤ 1 and x₀ + x₁ ≥ 4, the shortest x is (1, 3).


def corner(radius=10.0, top=np.inf):
    return program_of(np.zeros(2), (-np.inf, [1, top]), [1.0, 1], ([4], [np.inf]), radius)


def test_no_multipliers_prove_more_than_the_least_length(rng):
    guesses = rng.standard_normal((300, 3))
    bounds = [feasibility.least_length(corner(), guess[:1], guess[1:]) for guess in guesses]
    assert 3 < max(bounds) <= np.sqrt(10)
    exact = feasibility.least_length(corner(), np.array([-3.0]), np.array([2.0, 0]))
    assert exact == pytest.approx(np.sqrt(10), rel=1e-11)


@pytest.mark.parametrize(("top", "conflict"), [(3, False), (3 - 1e-15, False), (3 - 1e-9, True)])
def test_only_a_conflict_beyond_rounding_is_certified(top, conflict):
    bound = feasibility.least_length(corner(top=top), np.array([-1.0]), np.ones(2))
    assert (bound == np.inf) == conflict


def test_nearly_dependent_rows_are_not_taken_for_a_conflict():
    """They meet at (-1e9, 1e9), and these multipliers show one of those entries."""
    B, limits = np.array([[1, 1], [1, 1 + 1e-9]]), ([0, 1], [0, 1])
    program = program_of(np.zeros(2), (-np.inf, np.inf), B, limits)
    assert feasibility.least_length(program, np.array([1.0, -1]), np.zeros(2)) == pytest.approx(1e9)


@pytest.mark.parametrize("share", [0.5, 1 - 1e-6, 1 + 1e-6, 1.5, 1e9])
def test_the_radius_decides_between_a_point_and_a_certificate(share):
    program = corner(radius=share * np.sqrt(10))
    found = feasibility.find_feasible(program)
    assert isinstance(found, feasibility.Infeasible) == (share < 1)
    if share > 1:
        assert found.x[0] <= 1
        assert found.x.sum() >= 4 - 1e-12
        assert norm(found.x) <= program.radius * (1 + 1e-12)
