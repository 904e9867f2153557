"""What a run costs at large n, and that it ends."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint

import etrs


def laplacian(side, fixed_rim):
    D = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side + 1, side + 2)).tocsr()
    D = D[:, 1:-1] if fixed_rim else D[1:-1, 1:-1]
    return scipy.sparse.csr_array(scipy.sparse.kronsum(D.T @ D, D.T @ D))


def grid(side):
    t = (np.arange(side) + 0.5) / side
    return [axis.ravel() for axis in np.meshgrid(t, t)]


def allen_cahn(side, start):
    K = 4 * laplacian(side, fixed_rim=False)
    return {
        "fun": lambda x: x @ (K @ x) / 2 + np.sum((x * x - 1) ** 2) / 4,
        "x0": start + 0.1 * np.random.default_rng(0).standard_normal(side**2),
        "jac": lambda x: K @ x + x * (x * x - 1),
        "hessp": lambda x, v: K @ v + (3 * x * x - 1) * v,
        "tol": 1e-6,
    }


def test_costs_little_more_than_trust_krylov_with_the_proof():
    s, t = grid(100)
    problem = allen_cahn(100, 0.5 + 0.3 * np.sin(7 * s) * np.cos(5 * t))
    ours, theirs = (so.minimize(method=m, **problem) for m in (etrs.minimize, "trust-krylov"))
    assert ours.success
    assert "proven" not in ours.message
    np.testing.assert_allclose(ours.x, 1, atol=1e-6)
    assert ours.njev + ours.nhev <= 1.5 * (theirs.njev + theirs.nhev)


def test_a_step_that_is_short_beside_x_does_not_make_f_a_quadratic():
    """In a million variables the default radius is as short. An exact step would be wasted."""
    s, t = grid(100)
    problem = allen_cahn(100, 0.5 + 0.3 * np.sin(7 * s) * np.cos(5 * t))
    usual, short = (etrs.minimize(initial_trust_radius=r, **problem) for r in (1, 0.1))
    assert short.success
    assert short.matvecs < 1.5 * usual.matvecs


def test_does_not_follow_a_flat_mode_for_ever():
    """A droplet of fixed volume can drift at almost no change in its energy."""
    s, t = grid(100)
    problem = allen_cahn(100, np.tanh((0.3 - np.hypot(s - 0.5, t - 0.5)) * 100 / 6))
    volume = LinearConstraint(np.ones(100**2), problem["x0"].sum(), problem["x0"].sum())
    result = etrs.minimize(constraints=volume, maxiter=30, **problem)
    assert result.success
    assert result.fun == pytest.approx(356.9235907, abs=1e-6)
    assert result.matvecs < 2000


@pytest.mark.parametrize("with_volume", [False, True])
def test_thousands_of_bounds_change_in_a_few_steps(with_volume):
    """A membrane on an obstacle, whose contact set shrinks from its rim."""
    side = 60
    (s, t), K = grid(side), laplacian(side, fixed_rim=True)
    obstacle = np.sin(3.2 * s) * np.sin(3.3 * t)
    volume = [LinearConstraint(np.ones(side**2), lb=1.1 * obstacle.sum())] if with_volume else []
    result = etrs.minimize(
        lambda x: x @ (K @ x) / 2,
        np.zeros(side**2),
        jac=lambda x: K @ x,
        hessp=lambda x, v: K @ v,
        bounds=Bounds(obstacle, np.inf),
        constraints=volume,
    )
    assert result.success
    assert result.nit < 15
    assert result.matvecs < 700
    residual = K @ result.x + sum(v.sum() for v in result.v[:-1])
    assert np.abs(np.minimum(result.x - obstacle, residual)).max() <= 1e-8
    assert np.count_nonzero(result.x == obstacle) > 500


@pytest.mark.parametrize("bounded", [False, True])
def test_finds_slight_negative_curvature_that_the_gradient_never_shows(bounded):
    n = 3000
    curvature, load = np.linspace(0.01, 1, n), np.cos(np.arange(n)) / 10
    curvature[0], load[0] = -1e-3, 0
    result = etrs.minimize(
        lambda x: curvature @ x**2 / 2 - load @ x + x[0] ** 4 / 4,
        np.zeros(n),
        jac=lambda x: curvature * x - load + np.r_[x[0] ** 3, np.zeros(n - 1)],
        hessp=lambda x, v: curvature * v + np.r_[3 * x[0] ** 2 * v[0], np.zeros(n - 1)],
        bounds=Bounds(-1, 1) if bounded else None,
    )
    assert result.success
    assert abs(result.x[0]) == pytest.approx(1e-3**0.5, rel=0.1)


def test_the_default_maxiter_is_enough_for_a_narrow_valley():
    result = etrs.minimize(
        lambda x: x[0] + 1e6 * (x @ x - 1) ** 2,
        [1.1, 0.1],
        jac=lambda x: [1, 0] + 4e6 * (x @ x - 1) * x,
        hessp=lambda x, v: 4e6 * ((x @ x - 1) * v + 2 * (x @ v) * x),
    )
    assert result.success
    assert result.fun == pytest.approx(-1)


def test_a_quadratic_is_finished_in_one_solve():
    curvature, centre = np.logspace(0, 3, 200), np.cos(np.arange(200))
    counts = []
    result = etrs.minimize(
        lambda x: curvature @ (x - centre) ** 2 / 2,
        np.zeros(200),
        jac=lambda x: curvature * (x - centre),
        hessp=lambda x, v: curvature * v,
        callback=lambda x, state: counts.append(state.matvecs),
    )
    assert result.success
    assert counts[-1] < 250  # before the check of curvature


def test_a_quadratic_far_from_its_minimiser_takes_few_steps():
    curvature, centre = np.linspace(1, 10, 200), 1e4 * np.cos(np.arange(200))
    result = etrs.minimize(
        lambda x: curvature @ (x * (x / 2 - centre)),
        np.zeros(200),
        jac=lambda x: curvature * (x - centre),
        hessp=lambda x, v: curvature * v,
    )
    np.testing.assert_allclose(result.x, centre, atol=1e-7)
    assert result.nit <= 5


@pytest.mark.parametrize("least", [0, -1e-10])
def test_tells_a_singular_hessian_from_an_indefinite_one_in_far_fewer_than_n_products(least):
    """The constant mode has the curvature `least`, and half of the others have none."""
    n = 3000
    spectrum = np.r_[least, np.zeros(n // 4), np.linspace(1, 10, n // 4)]

    def multiply(v):
        return np.fft.irfft(spectrum * np.fft.rfft(v))

    x0 = np.random.default_rng(0).standard_normal(n)
    result = etrs.minimize(
        lambda x: x @ multiply(x) / 2,
        x0 - x0.mean(),
        jac=multiply,
        hessp=lambda x, v: multiply(v),
        callback=lambda x, state: state.fun < -1e-8,
    )
    assert result.status == (99 if least else 0)
    assert "proven" not in result.message
    assert result.matvecs < n / 3


def test_hundreds_of_rows_begin_to_bind_for_few_products():
    n, rng = 400, np.random.default_rng(0)
    data, weights = np.linspace(0, 1, n) + rng.standard_normal(n), rng.uniform(1, 5, n)
    rises = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    result = etrs.minimize(
        lambda x: weights @ (x - data) ** 2 / 2,
        np.linspace(0, 1, n),
        jac=lambda x: weights * (x - data),
        hessp=lambda x, v: weights * v,
        constraints=LinearConstraint(rises, 0, np.inf),
    )
    assert result.success
    np.testing.assert_allclose(result.x, so.isotonic_regression(data, weights=weights).x, atol=1e-8)
    assert result.matvecs < n / 2


def control(n, volume):
    """Steer a smoothed control towards a target, within bounds. `volume` is that of a cell."""
    t, damping = np.linspace(0, 1, n), 1 / (1 + np.arange(n // 2 + 1) ** 2)
    target = np.sin(2 * np.pi * t) * np.exp(t) / 3

    def smooth(v):
        return np.fft.irfft(damping * np.fft.rfft(v), n)

    return {
        "fun": lambda u: volume * np.sum((smooth(u) - target) ** 2 + u**2 / 100) / 2,
        "x0": np.zeros(n),
        "jac": lambda u: volume * (smooth(smooth(u) - target) + u / 100),
        "hessp": lambda u, v: volume * (smooth(smooth(v)) + v / 100),
        "bounds": Bounds(-1, 1),
    }


def test_a_looser_gtol_costs_less():
    tight, *looser = (
        etrs.minimize(gtol=g, **control(2000, 1 / 2000)) for g in (1e-12, 1e-6, 1e-5, 1e-3)
    )
    for result in looser:
        assert result.success
        assert result.matvecs <= tight.matvecs < 120
        assert result.fun == pytest.approx(tight.fun, rel=1e-3)
    assert looser[-1].matvecs < min(tight.matvecs, 75)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_finer_mesh_costs_no_more(dimension):
    coarse, fine = (etrs.minimize(**control(n, n**-dimension)) for n in (1000, 8000))
    assert coarse.success
    assert fine.success
    assert fine.matvecs < 1.5 * coarse.matvecs < 150


def test_a_gradient_that_presses_hard_on_bounds_does_not_make_the_steps_more_exact():
    n = 400
    weights, centre = np.logspace(0, 2, n), 2 + np.cos(np.arange(n))

    def solve(force):
        load = force * (np.arange(n) % 2)
        return etrs.minimize(
            lambda x: weights @ (np.cosh(x - centre) - np.cosh(centre) * (load > 0)) + load @ x,
            np.zeros(n),
            jac=lambda x: weights * np.sinh(x - centre) + load,
            hessp=lambda x, v: weights * np.cosh(x - centre) * v,
            bounds=Bounds(0, np.inf),
        )

    gentle, hard = solve(2e3), solve(2e9)
    np.testing.assert_allclose(hard.x, centre * (np.arange(n) % 2 == 0), atol=1e-7)
    assert hard.nit <= gentle.nit + 2
    assert hard.matvecs <= 1.3 * gentle.matvecs


def test_over_a_thousand_bounds_beside_a_state_equation():
    """The unknowns are a state y and a bounded control u, with -Δy = u."""
    side = 33
    n, cell, (s, t) = side**2, (side + 1.0) ** -2, grid(side)
    E = scipy.sparse.hstack([laplacian(side, fixed_rim=True), -cell * scipy.sparse.eye_array(n)])
    target = np.r_[np.sin(6 * s) * np.sin(3 * t) / 5, np.zeros(n)]
    weights, limits = cell * np.repeat([1, 1e-4], n), np.repeat([np.inf, 3], n)
    result = etrs.minimize(
        lambda x: weights @ ((x - target) ** 2 / 2 + x**4 / 40),
        np.zeros(2 * n),
        jac=lambda x: weights * (x - target + x**3 / 10),
        hessp=lambda x, v: weights * (1 + 0.3 * x**2) * v,
        bounds=Bounds(-limits, limits),
        constraints=LinearConstraint(E, 0, 0),
        gtol=1e-12,
    )
    x, pull = result.x, result.jac + E.T @ result.v[0]
    assert result.success
    assert result.matvecs < 200
    assert np.abs(E @ x).max() <= 1e-14
    assert np.abs(np.clip(pull, x - limits, x + limits)).max() <= 1e-12
    assert np.count_nonzero(np.abs(x) == limits) > 50


def test_a_preconditioner_serves_the_variables_that_are_not_held():
    curvature, centre = np.logspace(0, 3, 600), np.cos(np.arange(600))
    plain, helped = (
        etrs.minimize(
            lambda x: curvature @ (x - centre) ** 2 / 2,
            np.ones(600),
            jac=lambda x: curvature * (x - centre),
            hessp=lambda x, v: curvature * v,
            bounds=Bounds(0, np.inf),
            preconditioner=preconditioner,
        )
        for preconditioner in (None, lambda v: v / curvature)
    )
    assert helped.success
    np.testing.assert_allclose(helped.x, np.maximum(centre, 0), atol=1e-8)
    assert helped.matvecs < plain.matvecs / 2
