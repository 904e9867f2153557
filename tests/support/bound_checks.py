"""Recompute feasibility and the KKT conditions under `bounds=` from the problem's inputs."""

import dataclasses

import numpy as np
import scipy.sparse
from checks import Counted
from multipliers import assert_kkt
from scipy.optimize import LinearConstraint

import etrs


def assert_meets_exactly(result, lower, upper):
    x, w = result.x, result.bound_multipliers
    assert ((lower <= x) & (x <= upper)).all(), "beyond a bound"
    assert ((w <= 0) | (x == upper)).all(), "w > 0 off the upper bound"
    assert ((w >= 0) | (x == lower)).all(), "w < 0 off the lower bound"


def assert_bounded_kkt(result, A, a, bounds, radius, constraints=(), *, exact=True, **others):
    """The bounds are rows like any other. With `exact`, they must also hold bit for bit."""
    x, w = result.x, result.bound_multipliers
    lower = -np.inf if bounds[0] is None else bounds[0]
    upper = np.inf if bounds[1] is None else bounds[1]
    if exact:
        assert_meets_exactly(result, lower, upper)
    assert result.lower_bound <= result.fun
    box = LinearConstraint(scipy.sparse.eye_array(len(x), format="csr"), lower, upper)
    as_rows = dataclasses.replace(result, multipliers=(*result.multipliers, w))
    assert_kkt(as_rows, A, a, [*constraints, box], radius, **others)


def solved(A, a, bounds, radius, constraints=(), *, status="optimal", **options):
    """Solve with A as a callable, and check the status, the KKT conditions and the count."""
    product, cut = Counted(A), {k: options[k] for k in "bc" if k in options}
    result = etrs.solve(
        product, a, radius=radius, bounds=bounds, constraints=constraints, **options
    )
    assert result.status == status, result.message
    assert result.matvecs == product.count
    tol = options.get("tol", 1e-8)
    assert_bounded_kkt(result, A, a, bounds, radius, constraints, tol=tol, **cut)
    return result
