"""Recompute what a result claims from the problem's inputs."""

import numpy as np
from numpy.linalg import norm

import etrs

ROUNDING = 1e-13


class Counted:
    """A matrix as a callable that counts its products."""

    def __init__(self, A):
        self.A, self.count = A, 0

    def __call__(self, v):
        self.count += 1
        return self.A @ v


def assert_solves(result, A, a, b, c, delta, *, tol=1e-8, metric=None, rounding=ROUNDING):
    """x is feasible and has the stated value. On success it meets the KKT conditions too."""
    x, a = result.x.ravel(), np.ravel(a)
    Ax, Mx = A @ x, x if metric is None else metric @ x
    probe = np.random.default_rng(0).standard_normal(len(x))
    for _ in range(5):
        probe = A @ (probe / (norm(probe) or 1))
    size = norm(probe) * norm(x) + norm(a)
    reach = np.sqrt(delta) if metric is None else max(norm(x), delta / (norm(Mx) or np.inf))
    b, c = (0 * a, 0.0) if b is None or c == np.inf else (np.ravel(b), c)

    assert x @ Mx <= delta * (1 + ROUNDING), "outside the ball"
    assert b @ x - c <= ROUNDING * norm(b) * reach, "beyond the cut"
    assert abs(result.fun - x @ (Ax - 2 * a)) <= 10 * rounding * size * norm(x), "fun is not f(x)"
    assert result.success == (result.status in ("optimal", "uncertified"))
    if result.success:
        assert result.mu >= 0
        assert result.lam >= 0
        residual = norm(Ax + result.mu * Mx - a + result.lam / 2 * b)
        scale = max(norm(a), result.mu * norm(Mx))
        floor = rounding * (size + scale + result.lam * norm(b)) * (1 if metric is None else 30)
        assert residual <= max(tol * scale, floor), "not stationary"
        assert result.mu == 0 or x @ Mx >= delta * (1 - ROUNDING), "μ > 0 inside the ball"
        assert result.lam == 0 or c - b @ x <= ROUNDING * norm(b) * reach, "λ > 0 off the plane"


def solved(problem, **options):
    """Solve with A as a callable, and check the status, the KKT conditions and the count."""
    A = Counted(problem.A)
    result = etrs.solve(A, *problem[1:4], delta=problem.delta, **options)
    assert result.status == ("optimal" if options.get("certify", True) else "uncertified")
    assert result.matvecs == A.count
    assert_solves(result, *problem, tol=options.get("tol", 1e-8), metric=options.get("metric"))
    return result
