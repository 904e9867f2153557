"""Values that are less precise than their type says."""

import numpy as np
import pytest
from scipy.optimize import Bounds
from scipy.special import expit

import etrs
from etrs._minimize.noise import SAMPLES, SEGMENT, noise_in

RNG = np.random.default_rng(0)
X = RNG.standard_normal((300, 60)) * np.logspace(0, -1, 60)
X *= np.sign(X @ RNG.standard_normal(60) + RNG.standard_normal(300))[:, None]


def logistic(w):
    """It works in the precision of w, but returns float64 with all its bits in use."""
    rows = X.astype(w.dtype)
    loss, gradient = np.logaddexp(0, -rows @ w).sum(), -expit(-rows @ w) @ rows
    return float(loss + w @ w / 20) / 300, (gradient + w / 10).astype(float) / 300


def single(w):
    return logistic(w.astype(np.float32))


def hess(w):
    p = expit(X @ w)
    return (X.T * (p * (1 - p)) @ X + np.eye(60) / 10) / 300


@pytest.mark.parametrize("hessian", [None, hess])
@pytest.mark.parametrize("bounds", [None, Bounds(-1, 1)])
def test_float32_costs_little_more_than_float64_and_is_reported(bounds, hessian):
    exact, rounded = (
        etrs.minimize(f, np.zeros(60), jac=True, hess=hessian, bounds=bounds, gtol=1e-11)
        for f in (logistic, single)
    )
    assert exact.success
    assert rounded.success
    assert "noise" not in exact.message
    assert "noise" in rounded.message
    assert "proven" not in rounded.message
    assert rounded.nfev + rounded.matvecs <= 2 * (exact.nfev + exact.matvecs)
    assert logistic(rounded.x)[0] == pytest.approx(exact.fun, rel=1e-9)


def test_noise_that_gtol_allows_is_not_mentioned():
    result = etrs.minimize(single, np.zeros(60), jac=True, gtol=1e-5)
    assert result.success
    assert "noise" not in result.message
    assert np.abs(logistic(result.x)[1]).max() <= 1e-5


def test_noise_far_above_float32s_is_no_success():
    rng, weights = np.random.default_rng(0), np.linspace(1, 3, 50)
    result = etrs.minimize(
        lambda x: weights @ (x - 1) ** 2 / 2,
        np.zeros(50),
        jac=lambda x: weights * (x - 1) + 1e-4 * rng.standard_normal(50),
        maxiter=100,
    )
    assert result.status == 2
    assert "noise" in result.message
    assert result.njev < 500
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


def samples(function):
    x = 1 + SEGMENT * np.linspace(0, 1, SAMPLES)[:, None] * np.linspace(0.5, 1, 200)
    return function(x).sum(axis=1), function(x), np.ones(200)


@pytest.mark.parametrize("level", [1e-11, 1e-7, 1e-5])
def test_measures_noise_to_within_a_small_factor(level):
    rng = np.random.default_rng(0)
    noise = noise_in(*samples(lambda x: np.exp(x) * (1 + level * rng.standard_normal(x.shape))))
    assert level < noise.gradient < 4 * level


@pytest.mark.parametrize(
    "function", [np.exp, lambda x: np.log(x - 1 + 1e-6), np.zeros_like, lambda x: x * np.inf]
)
def test_a_steep_or_infinite_function_has_no_noise(function):
    assert max(noise_in(*samples(function))) < 1e-14
