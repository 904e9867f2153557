"""The lower bound under bounds, on problems where each of its terms is needed in full."""

import numpy as np
import pytest

import etrs
from etrs._box.proof import Proof

N = 200
RNG = np.random.default_rng(0)


def separable_minimum(d, a, lower, upper):
    """Of Σ dx² - 2ax on a box, entry by entry."""
    inside = np.clip(a / np.where(d > 0, d, np.inf), lower, upper)
    return np.min([x * (d * x - 2 * a) for x in (lower + 0 * a, upper + 0 * a, inside)], 0).sum()


@pytest.mark.parametrize("floor", [-1e-9, 0.0, 1e-3])
@pytest.mark.parametrize("limit", [2, 4, 8])
def test_the_residual_of_an_unfinished_search_counts(floor, limit):
    d, a = np.geomspace(1e-3, 1, N), RNG.standard_normal(N) * np.geomspace(1e-3, 1, N)
    result = etrs.solve(
        np.diag(d), a, radius=99, bounds=(0, 2), eig_lower_bound=floor, max_matvecs=limit
    )
    least = separable_minimum(d, a, 0, 2)
    assert -np.inf < result.lower_bound <= least < result.fun - 1e-6


@pytest.mark.parametrize("certify", [False, True])
def test_the_bound_from_curvature_is_met_at_the_opposite_corner(certify):
    """Every corner is a local minimiser, and the start is the highest."""
    a = np.full(N, 0.25)
    given = {"bounds": (-1, 1), "x0": -np.ones(N), "eig_lower_bound": -1, "certify": certify}
    result = etrs.solve(-np.eye(N), a, radius=99, **given)
    least = separable_minimum(-np.ones(N), a, -1, 1)
    assert result.lower_bound == pytest.approx(least)
    assert result.lower_bound <= least
    assert result.status != "optimal" or result.fun == pytest.approx(least)


@pytest.mark.parametrize("curvature", [-1e-4, -1e-2, -1.0])
@pytest.mark.parametrize("pull", [0.0, 0.4])
def test_a_lower_point_that_no_gradient_leads_to_is_found_or_counted(curvature, pull):
    """The last variable rests on its bound, though the value is lower at the other one."""
    d, a = np.r_[RNG.uniform(1, 2, N), curvature], np.r_[RNG.normal(0, 0.1, N), pull * curvature]
    result = etrs.solve(np.diag(d), a, radius=99, bounds=(0, 1), x0=np.zeros(N + 1))
    least = separable_minimum(d, a, 0, 1)
    assert result.success
    assert result.lower_bound <= least + 1e-13
    assert result.status != "optimal" or result.fun <= least + 1e-6 * abs(least)


@pytest.mark.parametrize("seed", range(6))
def test_a_relaxation_with_a_lower_minimum_proves_nothing(seed):
    """The ball is no smaller than the box, so the variables do not interact."""
    rng = np.random.default_rng(seed)
    d, a = np.r_[-rng.uniform(0.5, 1, 3), rng.uniform(1, 2, N)], rng.normal(0, 0.01, N + 3)
    upper = np.r_[rng.uniform(0.5, 1, 3), np.full(N, 0.02)]
    lower = -upper * rng.uniform(0.8, 1.2, N + 3)
    least = separable_minimum(d, a, lower, upper)
    for limit in (20, 50, 2000):
        result = etrs.solve(np.diag(d), a, radius=1.8, bounds=(lower, upper), max_matvecs=limit)
        assert result.lower_bound <= least + 1e-13
        assert result.status != "optimal" or result.fun <= least + 1e-6 * abs(least)


@pytest.mark.parametrize("limit", range(10, 60, 4))
def test_a_relaxation_that_is_cut_short_bounds_nothing(limit):
    """No product shows the last variable's curvature until the relaxation's probe does."""
    d, a = np.r_[np.linspace(1, 2, N), -1e-3], np.r_[np.linspace(-0.05, 0.05, N), 0]
    result = etrs.solve(np.diag(d), a, radius=1, bounds=(0, None), max_matvecs=limit)
    witness = np.maximum(a, 0) / np.abs(d) + 0.9 * (d < 0)
    assert np.linalg.norm(witness) <= 1
    assert result.lower_bound <= witness @ (d * witness - 2 * a)


def test_a_measured_residual_is_counted_beyond_rounding(monkeypatch):
    """The last variable's slope meets tol at the guess, but its way down is long."""
    monkeypatch.setattr(Proof, "polish", lambda self: None)  # which would follow that slope
    d, a, guess = np.r_[np.ones(N), 0], np.r_[np.ones(N), 1e-7], np.r_[np.ones(N), 0.5]
    result = etrs.solve(np.diag(d), a, radius=1e6, bounds=(0.5, None), x0=guess, eig_lower_bound=0)
    assert result.lower_bound <= -N - 0.199
    assert result.status != "optimal" or result.fun <= -N - 0.199
