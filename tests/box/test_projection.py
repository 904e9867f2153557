"""The projection on a box, rows and a ball, and the envelope that is built on it."""

import face_reference
import numpy as np
import pytest
from numpy.linalg import norm

from etrs._box.box import Box
from etrs._box.envelope.function import Envelope
from etrs._box.polyhedron import Polyhedron
from etrs._box.projection import FeasibleSet
from etrs._linalg.layout import Layout


def feasible_set(rng, n, m):
    """Bounds and rows around a point of the unit ball. Many of them pass through it."""
    centre = rng.standard_normal(n)
    centre *= rng.uniform(0, 0.9) / norm(centre)
    B = rng.standard_normal((m, n))
    B[m // 2 + 1 :] = B[: max(m - m // 2 - 1, 0)] * rng.choice([-1, 1])  # dependent rows
    B /= norm(B, axis=1, keepdims=True)

    def around(values):
        below, above = rng.choice([0, 0.3 / n**0.5, 1, np.inf], (2, len(values)))
        return values - below, values + above

    box = Box(*around(centre), Layout(n))
    return FeasibleSet(Polyhedron(box, B, *around(B @ centre)), 1.0)


@pytest.mark.parametrize("seed", range(25))
def test_it_is_the_nearest_point_of_all_the_faces(seed):
    rng = np.random.default_rng(seed)
    feasible, u = feasible_set(rng, 3, seed % 3), rng.standard_normal(3) * 10 ** rng.uniform(-1, 1)
    p = feasible.polyhedron
    rows = np.vstack((np.eye(3), p.B)), np.r_[p.box.lower, p.lower], np.r_[p.box.upper, p.upper]
    nearest = face_reference.optimum(np.eye(3), u, *rows, 1.0)[1]
    assert feasible.project(u).z == pytest.approx(nearest, abs=1e-7)


@pytest.mark.parametrize(("n", "m"), [(5, 12), (60, 50), (3000, 0), (3000, 1), (3000, 20)])
def test_its_multipliers_prove_it_from_any_warm_start(n, m):
    rng = np.random.default_rng(n + m)
    feasible = feasible_set(rng, n, m)
    p = feasible.polyhedron
    for size in (1, 1e3, 1e-2, 3):
        u = rng.standard_normal(n) * size / n**0.5
        z, t, lam, _ = feasible.project(u)
        assert z == pytest.approx(np.clip(t * (u - lam @ p.B), *p.box[:2]), abs=1e-9)
        assert p.box.contains(z)
        assert norm(z) == pytest.approx(1, abs=1e-13) if t < 1 else norm(z) <= 1 + 1e-13
        above, below = p.B @ z - p.lower, p.upper - p.B @ z
        assert np.minimum(above, below).min(initial=0) >= -1e-12
        assert np.r_[below[lam > 0], above[lam < 0]].max(initial=0) <= 1e-12


class Basis:
    """What the envelope reads of the search's subspace."""

    def __init__(self, A, V):
        self.gamma, self.size, self.H = 0.95 / norm(A, 2), len(V), V @ A @ V.T
        self.W, self.error = V - self.gamma * V @ A, 0.0


def envelope(seed, n=40, k=5):
    rng = np.random.default_rng(seed)
    feasible, A = feasible_set(rng, n, seed % 4), rng.standard_normal((n, n)) / n**0.5
    A, a, V = A + A.T, rng.standard_normal(n), np.linalg.qr(rng.standard_normal((n, k)))[0].T
    x, basis = feasible.project(rng.standard_normal(n)).z, Basis(A, V)

    def half_f(y):
        return y @ A @ y / 2 - a @ y

    def by_definition(c):
        y = x + c @ V
        d = feasible.project(y - basis.gamma * (A @ y - a)).z - y
        return basis.gamma * (half_f(y) + (A @ y - a) @ d - half_f(x)) + d @ d / 2

    def decrease(z):
        return basis.gamma * (half_f(z) - half_f(x))

    return Envelope(feasible, basis, x, A @ x - a), by_definition, decrease, rng


@pytest.mark.parametrize("seed", range(8))
def test_the_envelopes_derivatives_are_those_of_its_definition(seed):
    phi, by_definition, _, rng = envelope(seed)
    c, h = 0.1 * rng.standard_normal(5), 1e-6 * rng.standard_normal(5)
    trial = phi.at(c)
    assert trial.value == pytest.approx(by_definition(c))
    assert 2 * trial.gradient @ h == pytest.approx(
        by_definition(c + h) - by_definition(c - h), 1e-5
    )
    change = phi.at(c + h).gradient - phi.at(c - h).gradient
    assert 2 * phi.hessian(trial) @ h == pytest.approx(change, abs=1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_minimising_the_envelope_beats_a_projected_gradient_step(seed):
    phi, _, decrease, _ = envelope(seed)
    trial = phi.minimise()
    assert decrease(trial.projection.z) <= trial.value < phi.at(np.zeros(5)).value < 0
