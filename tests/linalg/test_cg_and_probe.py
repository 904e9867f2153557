"""CG, the probe that is built on it, and its deflation."""

import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import eigvalsh, norm
from parts import GEOMETRIES, random_case, symmetric

from etrs._linalg.cg import ConjugateGradients
from etrs._linalg.deflation import DeflatedCG
from etrs._linalg.layout import Layout
from etrs._linalg.probe import Probe

N = 30
RNG = np.random.default_rng(0)
DEFINITE, G = symmetric(np.geomspace(0.05, 1, N), RNG)[0], RNG.standard_normal(N)
PRECONDITIONERS = pytest.mark.parametrize("P", [None, symmetric(RNG.uniform(1, 3, N), RNG)[0]])


def cg_on(B, g=G, P=None, steps=0):
    precondition = None if P is None else P.__matmul__
    cg = ConjugateGradients(lambda z, _: B @ z, g.copy(), Layout(len(g)), precondition)
    for _ in range(steps):
        cg.step()
    return cg


def passes(cg, risk):
    probe = Probe(cg, risk)
    while not probe.passed:
        if probe.step() == 0:
            return False
    return True


@PRECONDITIONERS
def test_each_iterate_minimises_over_the_krylov_space(P):
    cg, z, K = cg_on(DEFINITE, P=P), np.zeros(N), np.zeros((N, 0))
    P, r = np.eye(N) if P is None else P, G
    for _ in range(8):
        alpha = cg.step()
        z += alpha * cg.p
        K = np.linalg.qr(np.c_[K, P @ r])[0]
        r = G - DEFINITE @ K @ np.linalg.solve(K.T @ DEFINITE @ K, K.T @ G)
        assert norm(G - DEFINITE @ z - r) + norm(cg.r - r) < 1e-10
        assert (cg.residual, cg.value) == pytest.approx((norm(r), z @ (DEFINITE @ z - 2 * G)))
        ritz = scipy.linalg.eigvalsh(K.T @ DEFINITE @ K, K.T @ np.linalg.solve(P, K))
        assert cg.lowest() == pytest.approx(ritz[0])


def test_a_step_whose_product_raises_can_be_taken_again():
    calls = iter(range(9))

    def product(z, _):
        if next(calls) == 3:
            raise KeyError
        return DEFINITE @ z

    cg = ConjugateGradients(product, G.copy(), Layout(N))
    with pytest.raises(KeyError):
        all(cg.step() for _ in range(9))
    cg.step()
    assert (cg.r == cg_on(DEFINITE, steps=4).r).all()


@pytest.mark.parametrize("steps", [1, 2, 10])
def test_the_shifted_gains_are_those_of_running_again_at_each_shift(steps):
    cg, shifts = cg_on(DEFINITE, steps=steps), np.array([1e-3, 0.1, 1.0])
    again = [cg_on(DEFINITE + s * np.eye(N), steps=steps).residual for s in shifts]
    assert cg.residual / np.exp(cg.shifted_log_gains(shifts)) == pytest.approx(again, rel=1e-6)


def test_outliers_are_told_from_an_even_spectrum():
    even = np.linspace(1, 2, 500)
    for values, expected in ((even, 0), (np.r_[even[4:], 10, 20, 40, 80], 4)):
        assert cg_on(np.diag(values), np.ones(500), steps=12).outliers() == expected


@PRECONDITIONERS
@pytest.mark.parametrize("lowest", [-1e-9, -0.1, -10.0])
def test_an_indefinite_operator_passes_only_if_g_is_within_the_risk_of_one_plane(P, lowest):
    B = symmetric(np.r_[lowest, np.linspace(0.5, 1, N - 1)], np.random.default_rng(1))[0]
    v = scipy.linalg.eigh(B, None if P is None else np.linalg.inv(P))[1][:, 0]
    v /= norm(v)
    assert not passes(cg_on(B, G + (1.01e-6 - v @ G) * v, P), 1e-6)
    assert passes(cg_on(B + (0.01 - lowest) * np.eye(N), G, P), 1e-6)


def test_a_probe_reports_each_directions_curvature():
    probe = Probe(cg_on(DEFINITE), 1e-6)
    for _ in range(5):
        curvature, p = probe.step(), probe.cg.p
        assert curvature == pytest.approx(p @ DEFINITE @ p / (p @ p))


def test_a_preconditioner_that_shows_a_negative_direction_ends_the_probe():
    assert not passes(cg_on(DEFINITE, P=-np.eye(N)), 1e-6)


def test_a_probe_breaks_down_only_at_errors_beyond_the_least_eigenvalue():
    probe = Probe(cg_on(DEFINITE / 1000), 1e-6)
    while not probe.passed:
        probe.step()
    least = eigvalsh(DEFINITE / 1000)[0]
    assert not probe.broken_down(least / 3)
    assert probe.broken_down(100 * least)


@GEOMETRIES
@pytest.mark.parametrize("shift", [1.1, 0.6])
def test_deflated_cg_is_cg_on_the_schur_complement(geometry, shift):
    """At the lower shift the basis's own block is indefinite."""
    case = random_case(0, N, geometry, np.r_[-1, np.linspace(-0.5, 1, N - 1)]).start(rows=4)
    case.basis.add(case.T @ (np.linalg.eigh(case.A)[1][:, 0] + 0.01))
    space, shift, g = case.space, shift / case.unit, case.space.random()
    assert (case.ritz.values[0] + shift < 0) == (shift * case.unit < 1)

    def B(z, _):
        return space.operator(z) + shift * (z if space.metric is None else space.metric.operator(z))

    P = None if space.metric is None else lambda r: case.T @ (r @ case.T)
    cg = DeflatedCG(B, g.copy(), case.basis, shift, case.ritz, P)
    S, V = case.scaled_A + shift * np.eye(N), case.V
    first = g @ case.T - S @ V.T @ np.linalg.solve(V @ S @ V.T, V @ (g @ case.T))
    dense = cg_on(case.schur_complement(shift), first)
    assert eigvalsh(case.schur_complement(shift))[0] > -1e-12
    for _ in range(6):
        assert norm(cg.r @ case.T - dense.r) < 1e-9
        assert cg.step() == pytest.approx(dense.step())
        assert norm(V @ S @ case.in_z(cg.p)) < 1e-9
