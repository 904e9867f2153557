"""Recompute feasibility and the KKT conditions under `constraints=` from the problem's inputs."""

import numpy as np
import scipy.sparse.linalg
from checks import ROUNDING, Counted
from numpy.linalg import norm
from scipy.optimize import LinearConstraint

import etrs


def assert_kkt(result, A, a, constraints, radius, b=None, c=None, *, tol=1e-8, rounding=ROUNDING):
    """x is feasible and has the stated value. On success, the multipliers make it a KKT point."""
    x, Ax = result.x, A @ result.x
    pairs = list(zip(constraints, result.multipliers, strict=True))
    if b is not None:
        assert result.lam >= 0
        pairs.append((LinearConstraint(b, ub=c), np.array([result.lam])))
    probe = np.random.default_rng(0).standard_normal(len(x))
    for _ in range(5):
        probe = A @ (probe / (norm(probe) or 1))
    size = norm(probe) * norm(x) + norm(a)

    near = 10 * ROUNDING * radius
    assert norm(x) <= radius + near, "outside the ball"
    assert abs(result.fun - x @ (Ax - 2 * a)) <= 10 * rounding * size * norm(x), "fun is not f(x)"
    assert result.success == (result.status in ("optimal", "uncertified"))
    r, forces = Ax + result.mu * x - a, 0.0
    for rows, v in pairs:
        B = rows.A
        lengths = (scipy.sparse.linalg.norm if scipy.sparse.issparse(B) else norm)(B, axis=1)
        above, below = B @ x - rows.lb, rows.ub - B @ x
        assert v.shape == lengths.shape, "not one multiplier for each row"
        assert (np.minimum(above, below) >= -near * lengths).all(), "beyond a row"
        if result.success:
            assert (below <= near * lengths)[v > 0].all(), "v > 0 off the upper bound"
            assert (above <= near * lengths)[v < 0].all(), "v < 0 off the lower bound"
        r, forces = r + B.T @ v / 2, forces + norm(v * lengths)
    if result.success:
        assert result.mu >= 0
        assert result.mu == 0 or norm(x) >= radius - near, "μ > 0 inside the ball"
        scale = max(norm(a), result.mu * norm(x))
        allowed = max(tol * scale, rounding * size + ROUNDING * (scale + forces))
        assert norm(r) <= allowed, f"not stationary, by {norm(r) / allowed:.2g} times the limit"


def solved(A, a, constraints, radius, b=None, c=None, **options):
    """Solve with A as a callable, and check the status, the KKT conditions and the count."""
    product = Counted(A)
    result = etrs.solve(product, a, b, c, radius=radius, constraints=constraints, **options)
    assert result.status == ("optimal" if options.get("certify", True) else "uncertified")
    assert result.matvecs == product.count
    assert_kkt(result, A, a, constraints, radius, b, c, tol=options.get("tol", 1e-8))
    return result
