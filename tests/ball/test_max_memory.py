"""Memory that is spent to save products, and the limit on it."""

import re
import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from checks import Counted, solved
from diagonal_reference import LONG, minimum
from known import random_problem
from workloads import low_rank, network_spectrum, planted

import etrs
from etrs.gallery import potential_well, shifted_laplacian


@pytest.mark.parametrize("n", [2000, 40_000])
@pytest.mark.parametrize(("make", "gltr_products"), [(low_rank, 315), (network_spectrum, 412)])
def test_outliers_are_proven_in_half_of_gltrs_products(make, gltr_products, n):
    p = make(n)
    result = solved(p)
    right = float(minimum(p.A.diagonal(), p.a, np.sqrt(p.delta)).value)
    assert result.fun == pytest.approx(right, rel=1e-6)
    assert result.matvecs <= gltr_products / 2


@pytest.mark.parametrize("n", [1500, 1501])
def test_a_space_that_fits_takes_at_most_three_times_n(n):
    """A beam, whose eigenvectors are those of the sine transform."""
    second = scipy.sparse.diags_array([2.0, -1, -1], offsets=[0, 1, -1], shape=(n, n))
    k = np.arange(1, n + 1)
    a, d = 1e-8 * (1 + k / n) ** 2, 16 * np.sin(np.pi * k / (2 * n + 2)) ** 4
    best = minimum(d, scipy.fft.dst(a.astype(LONG), type=1, norm="ortho"), 100)
    result = etrs.solve(second @ second, a, radius=100, max_matvecs=3 * n + 100)
    assert result.status == "optimal"
    rounding = 4 * np.finfo(float).eps * 16 * best.length**2
    assert abs(result.fun - best.value) <= max(1e-6 * best.scale, rounding)


def peak_and_result(solve):
    solved(random_problem())  # loads the libraries
    tracemalloc.start()
    try:
        result = solve()
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("vectors", [40, 70, 150])
@pytest.mark.parametrize("kind", ["outliers", "gap"])
def test_the_limit_is_kept(kind, vectors, eigensolver):
    p = network_spectrum(14_400) if kind == "outliers" else potential_well(120)
    limit = vectors * 8 * len(p.a)
    options = {"max_memory": limit, "max_matvecs": 250, "eigensolver": eigensolver}
    peak, result = peak_and_result(lambda: etrs.solve(p.A.dot, *p[1:4], delta=p.delta, **options))
    assert result.status in ("optimal", "max_matvecs")
    assert peak <= limit


@pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) >= "2.5.0",
    reason="tracemalloc counts an array twice while it grows in place",
)
def test_the_limit_is_kept_with_a_metric_and_constraints():
    p = planted(120, cuts=8, binding=4)
    m, limit = np.linspace(1, 2, len(p.a)), 100 * 8 * len(p.a)
    options = {"constraints": p.constraints, "metric": lambda v: m * v, "max_memory": limit}
    peak, result = peak_and_result(lambda: etrs.solve(p.A.dot, p.a, radius=p.radius, **options))
    assert result.status == "optimal"
    assert peak <= limit


@pytest.mark.parametrize("reach", [0.4, 1, 10])
def test_forty_vectors_cost_at_most_half_as_much_again(reach, eigensolver):
    p = shifted_laplacian(100, reach=reach)
    tight = solved(p, max_memory=40 * 8 * len(p.a), eigensolver=eigensolver)
    assert tight.matvecs <= 1.5 * solved(p, eigensolver=eigensolver).matvecs


def test_too_little_is_refused_with_the_least_that_would_do(eigensolver):
    p = shifted_laplacian(100)
    product = Counted(p.A)

    def solve(limit):
        options = {"max_memory": limit, "eigensolver": eigensolver}
        return etrs.solve(product, *p[1:4], delta=p.delta, **options)

    with pytest.raises(ValueError, match="max_memory") as refusal:
        solve(1000)
    least = max(map(int, re.findall(r"\d+", str(refusal.value).replace(",", ""))))
    with pytest.raises(ValueError, match="max_memory"):
        solve(least - 1)
    assert product.count == 0
    peak, result = peak_and_result(lambda: solve(least))
    assert result.status == "optimal"
    assert peak <= least <= 40 * 8 * len(p.a)


@pytest.mark.parametrize("limit", [0, -1, np.nan, "1 GiB", True])
def test_a_bad_limit_is_named(limit):
    with pytest.raises((ValueError, TypeError), match="max_memory"):
        etrs.solve(np.eye(2), [1, 1], radius=1, max_memory=limit)
