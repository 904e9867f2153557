"""A model's faces, the descent over them, and the search for the lowest."""

import dataclasses

import numpy as np
import pytest
from face_reference import optimum
from numpy.linalg import norm
from parts import least_value, random_model

from etrs._model.branch import lowest_point
from etrs._model.descent import descend
from etrs._model.model import Model
from etrs._model.solution import solve_one_row


def models(count, cuts, lowest=-2.0):
    rng = np.random.default_rng(cuts)
    return [random_model(rng, rng.integers(2, 6), cuts, lowest) for _ in range(count)]


def minimum(model):
    return least_value(model.H, model.g, model.B, model.c)


def assert_feasible(model, y):
    assert norm(y) <= 1 + 1e-13
    assert (model.B @ y <= model.c + 1e-13).all()


def assert_kkt(model, point):
    y, B, c = point.y, model.B[list(point.active)], model.c[list(point.active)]
    assert_feasible(model, y)
    assert norm(model.H @ y + point.mu * y - model.g + point.lam @ B / 2) < 1e-10
    assert point.lam.min(initial=point.mu) >= 0
    assert point.mu * (1 - y @ y) + point.lam @ (c - B @ y) < 1e-12
    assert point.value_per_length * point.length == pytest.approx(y @ (model.H @ y - 2 * model.g))


@pytest.mark.parametrize("active", [(), (1,), (0, 2)])
def test_a_face_is_the_problem_with_its_cuts_as_equations(active):
    emptiness = set()
    for model, _ in models(20, 3):
        model = dataclasses.replace(model, c=2 * model.c)
        face, B, c = model.face(active), model.B[list(active)], model.c[list(active)]
        expected = optimum(model.H, model.g, B, c, c, 1.0)[0]
        assert face.empty == (expected == np.inf)
        emptiness.add(face.empty)
        if not face.empty:
            y, mu = face.minimiser
            assert model.value(y) == pytest.approx(expected, abs=1e-12)
            assert norm(model.H @ y + mu * y - model.g + face.multipliers(y, mu) @ B / 2) < 1e-12
    assert len(emptiness) == 1 + bool(active)


@pytest.mark.parametrize("cuts", [1, 4, 30])
def test_a_descent_ends_at_a_kkt_point_that_is_no_higher(cuts):
    for model, y in models(25, cuts):
        point = descend(model, y)
        assert_kkt(model, point)
        assert model.value(point.y) <= model.value(y)


def test_a_descent_on_a_convex_model_ends_at_the_minimum():
    for model, y in models(15, 4, lowest=0.0):
        assert model.value(descend(model, y).y) == pytest.approx(minimum(model), abs=1e-12)


def test_a_descent_gets_multipliers_where_more_cuts_meet_than_there_are_variables():
    for model, y in models(25, 9):
        model = dataclasses.replace(model, c=model.B @ y)
        assert_kkt(model, descend(model, y))


def test_one_row_is_solved_globally_from_any_active_set():
    for model, y in models(40, 1):
        for active in ((), (0,)):
            point = solve_one_row(model, y, active)
            assert_kkt(model, point)
            assert model.value(point.y) == pytest.approx(minimum(model), abs=1e-12)


@pytest.mark.parametrize(("count", "cuts"), [(40, 1), (40, 3), (25, 6)])
def test_the_search_finds_the_minimum_under_any_ceiling_above_it_and_nothing_below(count, cuts):
    for model, _ in models(count, cuts):
        least, every = minimum(model), tuple(range(cuts))
        for first, ceiling in ((every, np.inf), (every, least + 1e-9), ((), least + 1e-9)):
            best, complete, _ = lowest_point(model, ceiling, first, np.inf)
            assert complete
            assert_feasible(model, best.y)
            assert model.value(best.y) == pytest.approx(least, abs=1e-12)
            assert model.B[list(best.active)] @ best.y == pytest.approx(model.c[list(best.active)])
        assert lowest_point(model, least - 1e-9, every, np.inf)[:2] == (None, True)


def test_the_search_reaches_a_feasible_set_that_is_a_thin_cap_of_the_ball():
    for model, _ in models(10, 1):
        cap = dataclasses.replace(model, c=np.array([-1 + 1e-6]))
        assert lowest_point(cap, np.inf, (0,), np.inf).best.value == pytest.approx(minimum(cap))


@pytest.mark.parametrize("first", [(), tuple(range(12))])
@pytest.mark.parametrize("budget", [0, 5, 20])
def test_a_search_that_runs_out_of_budget_says_so(first, budget):
    """The concave -‖y‖² has 64 equal minima at a cube's corners, and a weak relaxation."""
    cube = Model(-np.eye(6), np.zeros(6), np.r_[np.eye(6), -np.eye(6)], np.full(12, 0.3), 1.0)
    assert not lowest_point(cube, -6 * 0.3**2 - 1e-9, first, budget).complete
