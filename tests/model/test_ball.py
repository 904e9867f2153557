"""The two minimisers of a diagonal problem on a ball."""

import numpy as np
import pytest
from numpy.linalg import norm

from etrs._model import ball

KINDS = {
    "easy": ([-2, -1, 0.5, 3], [0.3, 0.2, -1, 1]),
    "hard": ([-2, -1, 0.5, 3], [0, 0.2, -1, 1]),
    "nearly hard": ([-2, -1, 0.5, 3], [-1e-13, 0.2, -1, 1]),
    "orthogonal but easy": ([-2, -1, 0.5, 3], [0, 2, -1, 1]),
    "repeated": ([-2, -2, -2, 3], [0, 0, 0, 1]),
    "no gradient": ([-1e-9, 1], [0, 0]),
    "interior": ([1, 2, 3], [0.1, 0.2, 0.3]),
    "convex, just outside": ([1, 2], [0.8, 1.6]),
    "singular": ([0, 0, 1], [0, 0, 0.5]),
    "linear": ([0, 0], [3, 4]),
    "one variable": ([-1], [0.2]),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("scale", "radius"), [(1, 1), (1e-60, 1e-8), (1e60, 1e3)])
def test_the_minimiser_meets_the_conditions_for_a_global_one(kind, scale, radius):
    theta, g = (np.array(v, dtype=float) for v in KINDS[kind])
    y, mu = ball.minimiser(scale * theta, scale * radius * g, radius, 0.0)
    y, mu = y / radius, mu / scale
    assert norm((theta + mu) * y - g) < 1e-14
    assert mu >= max(0, -theta[0] * (1 - 1e-15))
    assert norm(y) <= 1 + 1e-15
    assert mu * (1 - norm(y)) < 1e-14


def test_a_slightly_negative_eigenvalue_is_followed_unless_it_is_within_the_tolerance():
    theta, g = np.array([-1e-12, 1.0]), np.array([0.0, 0.5])
    assert ball.minimiser(theta, g, 1.0, 2e-12).y == pytest.approx([0, 0.5])
    for tol in (0.0, 0.5e-12):
        assert norm(ball.minimiser(theta, g, 1.0, tol).y) == pytest.approx(1)


def test_the_local_minimiser_is_the_larger_root_between_the_poles():
    rng, found = np.random.default_rng(0), 0
    for _ in range(300):
        n = rng.integers(1, 6)
        theta, g = np.sort(rng.uniform(-3, 1, n)), rng.normal(0, 0.3, n)
        # The roots of ‖g/(θ + μ)‖ = 1 are the real eigenvalues of this matrix.
        roots = np.linalg.eigvals(
            np.block([[-np.diag(theta), np.eye(n)], [np.outer(g, g), -np.diag(theta)]])
        )
        roots = roots[roots.imag == 0].real
        roots = roots[(max([0, *-theta[1:2]]) < roots) & (roots < -theta[0])]
        local = ball.local_minimiser(theta, g, 1.0, 0.0)
        assert (local is None) == (not len(roots))
        if local is not None:
            found += 1
            assert local.mu == pytest.approx(roots.max(), abs=1e-9)
            assert norm((theta + local.mu) * local.y - g) < 1e-13
            assert norm(local.y) == pytest.approx(1, abs=1e-15)
    assert 50 < found < 250


def test_in_the_hard_case_the_two_minimisers_are_mirror_images():
    theta, g = (np.array(v, dtype=float) for v in KINDS["hard"])
    y, local = ball.minimiser(theta, g, 1.0, 0.0).y, ball.local_minimiser(theta, g, 1.0, 0.0).y
    assert local == pytest.approx(y * [-1, 1, 1, 1], abs=1e-14)
