"""What the methods of one call share: the budget, the history, the callback and the point."""

import dataclasses
import pickle

import numpy as np
import pytest
from devices import LIBRARIES, place
from numpy.linalg import norm
from scipy.optimize import Bounds, LinearConstraint

import etrs

N = 60
RNG = np.random.default_rng(0)
EIGENVALUES, LINEAR = np.linspace(-1, 3, N), RNG.standard_normal(N)
A, ROW = np.diag(EIGENVALUES), LinearConstraint(np.ones(N), 1, 1)
FORMS = {
    "ball": {},
    "row": {"constraints": ROW},
    "sphere": {"on_sphere": True},
    "box": {"bounds": (-0.1, 0.4)},
    "box and row": {"bounds": (-0.1, 0.4), "constraints": ROW},
}
EVERY_FORM = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@EVERY_FORM
def test_the_callback_reads_a_feasible_copy_of_the_best_point(form):
    def callback(record):
        x = record.x
        assert x.shape == (6, 10)
        flat = x.ravel()
        assert flat @ (A @ flat - 2 * LINEAR) == pytest.approx(record.fun, abs=1e-9)
        assert norm(x) == pytest.approx(2) if "on_sphere" in form else norm(x) <= 2 + 1e-12
        assert "bounds" not in form or -0.1 <= x.min() <= x.max() <= 0.4
        assert "constraints" not in form or x.sum() == pytest.approx(1)
        x[:] = np.nan

    a = LINEAR.reshape(6, 10)
    watched = etrs.solve(A.dot, a, radius=2, callback=callback, **form)
    plain = etrs.solve(A.dot, a, radius=2, **form)
    assert watched.history == plain.history
    assert watched.matvecs == plain.matvecs
    assert (watched.x == plain.x).all()


@pytest.mark.parametrize("library", LIBRARIES)
def test_on_a_device_the_callback_reads_the_point_there(library):
    where, points = place(library), []
    result = etrs.solve(
        where.there(A),
        where.there(LINEAR),
        radius=2,
        on_device=True,
        callback=lambda record: points.append(where.back(record.x)),
    )
    assert points[-1] == pytest.approx(where.back(result.x))


def test_the_history_holds_no_point():
    kept = []
    result = etrs.solve(A, LINEAR, radius=2, callback=kept.append)
    with pytest.raises(AttributeError, match="only inside the callback"):
        _ = kept[0].x
    assert "x" not in dataclasses.asdict(kept[0])
    assert pickle.loads(pickle.dumps(result.history)) == result.history


@EVERY_FORM
def test_a_killed_solve_resumes_from_its_checkpoint(form):
    saved = []

    def callback(record):
        saved.append(record.x)
        if record.residual < 1e-5:
            raise KeyboardInterrupt

    given = {"radius": 2, "certify": False} | form
    with pytest.raises(KeyboardInterrupt):
        etrs.solve(A, LINEAR, callback=callback, **given)
    resumed, fresh = etrs.solve(A, LINEAR, x0=saved[-1], **given), etrs.solve(A, LINEAR, **given)
    assert resumed.fun == pytest.approx(fresh.fun)
    assert resumed.matvecs < fresh.matvecs


@EVERY_FORM
@pytest.mark.parametrize("least_squares", [False, True])
def test_one_budget_and_one_history_cover_every_inner_solve(form, least_squares):
    solve = etrs.solve_least_squares if least_squares else etrs.solve
    whole = solve(A, LINEAR, radius=2, **form)
    assert [record.iteration for record in whole.history] == list(range(1, whole.iterations + 1))
    assert np.all(np.diff([record.matvecs for record in whole.history]) >= 0)
    for limit in (3, whole.matvecs // 2):
        short = solve(A, LINEAR, radius=2, max_matvecs=limit, **form)
        assert short.status == "max_matvecs"
        assert short.matvecs <= limit
        assert short.lower_bound <= whole.fun <= short.fun + 1e-9


def test_a_solver_takes_options_for_one_call_and_keeps_its_basis():
    solver = etrs.Solver(A)
    assert solver.solve(LINEAR, radius=2, max_matvecs=3).status == "max_matvecs"
    rough = solver.solve(LINEAR, radius=2, tol=1e-4, certify=False)
    assert rough.status == "uncertified"
    assert 1e-8 < rough.history[-1].residual <= 1e-4
    exact, fresh = solver.solve(LINEAR, radius=2), etrs.solve(A, LINEAR, radius=2)
    assert exact.status == "optimal"
    assert exact.history[-1].residual <= 1e-8
    assert exact.matvecs <= fresh.matvecs - rough.matvecs / 2


@pytest.mark.parametrize("bad", [{"tol": -1}, {"max_matvecs": 0}, {"certify": "yes"}])
def test_a_bad_option_for_one_call_is_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        etrs.Solver(A).solve(LINEAR, radius=2, **bad)


@pytest.mark.parametrize("tol", [0.5, 1e-1, 1e-2])
@pytest.mark.parametrize("certify", [False, True])
def test_a_rough_step_reduces_the_projected_gradient(tol, certify):
    """Half of the gradient presses on the bounds, and is 1,000 times as large as the rest."""
    h, g = np.linspace(1, 10, N), np.r_[np.ones(N // 2), np.full(N // 2, -1e-3)]
    step = etrs.solve_step(np.diag(h), g, radius=1, bounds=(0, None), tol=tol, certify=certify)
    gradient = h * step.x + g
    assert step.success
    assert norm(np.where(step.x > 0, gradient, np.minimum(gradient, 0))) <= tol * norm(g[N // 2 :])


def test_a_side_of_bounds_broadcasts_to_the_shape_of_x():
    a, lower, upper = LINEAR.reshape(6, 10), -RNG.random((6, 1)), RNG.random(10)
    result = etrs.solve(lambda v: v, a, radius=100, bounds=(lower, upper))
    assert result.x == pytest.approx(np.clip(a, lower, upper))
    with pytest.raises(ValueError, match="must broadcast to x's shape"):
        etrs.solve(lambda v: v, a, radius=100, bounds=(lower.ravel(), None))


def test_two_pairs_of_bounds_are_lower_and_upper_with_a_warning():
    with pytest.warns(UserWarning, match="pair for each variable") as caught:
        result = etrs.solve(np.eye(2), [-5, -5], radius=9, bounds=[(0, 2), (1, 4)])
    assert result.x.tolist() == [0, 2]
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bounds", [Bounds([0, 2], [1, 4]), ([0, 2], [1, 4])])
def test_bounds_in_a_plain_form_get_no_warning(bounds):
    assert etrs.solve(np.eye(2), [-5, -5], radius=9, bounds=bounds).x.tolist() == [0, 2]


def test_an_infinite_radius_is_refused_with_a_cure():
    with pytest.raises(ValueError, match="pass a radius that is safely above the answer's"):
        etrs.solve(A, LINEAR, radius=np.inf)
