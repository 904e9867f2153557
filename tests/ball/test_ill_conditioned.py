"""A seeded sample of the ill-conditioned campaign, and checks of its reference and its judge."""

import dataclasses

import degenerate
import ill_conditioned
import numpy as np
import pytest
import reference
import scipy.sparse
from diagonal_reference import HAS_LONG_DOUBLE, minimum

import etrs

pytestmark = pytest.mark.skipif(not HAS_LONG_DOUBLE, reason="long double is only double here")


NEAR_ROUNDING = [247, 1000, 300572, 303764, 403605]


@pytest.mark.parametrize("seed", [*range(70), *NEAR_ROUNDING])
def test_the_rule_holds(seed):
    for result in ill_conditioned.solve_and_check(seed):
        assert result.status != "optimal" or -np.inf < result.lower_bound <= result.fun


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("odd", "size"), [([0, 0], 1e-20), ([1e3, 1e4], 1e-20), ([1e3, 1e4], 1e-4)], ids=str
)
def test_a_cut_that_pulls_far_harder_than_a(odd, size, dtype):
    """No residual can be small beside such an a, and yet the value is right."""
    d = np.r_[odd, np.linspace(0.1, 1, 1998)]
    a, b = np.random.default_rng(1).standard_normal((2, 2000)) * (d != 0) / np.sqrt(2000)
    A = ill_conditioned.Operator(d.astype(dtype), np.ones(2000, dtype), rotated=False)
    result = etrs.solve(A, size * a, b, -1, radius=1e8)
    assert result.status == "optimal"
    ill_conditioned.check(result, A, size * a, 1e8, b, -1)


@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("depth", [20, 60, 200])
def test_faint_negative_curvature_is_found_in_a_vast_ball(depth, preconditioned):
    """It is `depth` times the rounding of the stiff entries, and a has no part along it."""
    stiff = 0.2 / depth / np.finfo(float).eps
    d = np.r_[-0.2, np.linspace(0.1, 1, 1997), stiff / 2, stiff]
    A, a = ill_conditioned.Operator(d, np.ones(2000), rotated=False), 1.0 * (d > 1)
    for seed in range(4):
        inverse = np.random.default_rng(seed).uniform(0.5, 2, 2000) / (d + 0.22 + seed * 1e3)
        P = scipy.sparse.diags_array(inverse) if preconditioned else None
        result = etrs.solve(A, a, radius=1e6, preconditioner=P, seed=seed)
        assert result.fun == pytest.approx(-0.2 * 1e6**2, rel=4 / depth)
        ill_conditioned.check(result, A, a, 1e6)


def test_the_long_double_reference_agrees_with_the_dense_one():
    compared = 0
    for seed in range(300):
        A, a, b, c, delta = case = degenerate.generate(seed, sizes=(3, 12), scaled=False)
        if b is not None and abs(c) < 0.99 * np.linalg.norm(b) and A.any():
            d, Q = np.linalg.eigh(A)
            found = minimum(d, a @ Q, np.sqrt(delta), b @ Q, c).value
            assert found == pytest.approx(reference.optimum(*case), abs=1e-11), seed
            compared += 1
    assert compared > 100


def test_the_judge_refuses_false_claims():
    d, a = np.r_[-1, np.linspace(0.1, 1, 49)], np.full(50, 0.1)
    A = ill_conditioned.Operator(d, np.ones(50), rotated=True)
    result = etrs.solve(A, a, radius=1)
    ill_conditioned.check(result, A, a, 1)
    for change, reason in [
        ({"x": result.x * (1 + 1e-10)}, "outside"),
        ({"x": result.x * (1 - 1e-5)}, "off by"),
        ({"fun": result.fun * (1 + 1e-5)}, "off by"),
        ({"lower_bound": result.fun + 1e-9}, "lower_bound"),
    ]:
        with pytest.raises(AssertionError, match=reason):
            ill_conditioned.check(dataclasses.replace(result, **change), A, a, 1)
