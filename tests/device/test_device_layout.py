"""Each method of a device's layout against NumPy, and its random vectors."""

import math

import numpy as np
import pytest
import scipy.stats
from devices import LIBRARIES, place

from etrs._linalg.device import Device
from etrs._linalg.device_layout import layout_on
from etrs._linalg.layout import Layout
from etrs._linalg.normal import threefry

pytestmark = pytest.mark.parametrize("library", LIBRARIES)
EPS = np.finfo(float).eps


def layout_for(library, n):
    where = place(library)
    return layout_on(Device.of(where.there([0.0])), n), where


@pytest.mark.parametrize("n", [7, 1024, 2048, 5001])
@pytest.mark.parametrize("k", [0, 1, 5])
def test_arithmetic_agrees_with_numpy(library, n, k):
    (layout, (_, there, back)), rng = layout_for(library, n), np.random.default_rng(n)
    V, W, (u, v) = (rng.standard_normal((rows, n)) for rows in (k, k, 2))
    Y, Z, y = rng.standard_normal((k, k)), rng.standard_normal((k, k)), rng.standard_normal(k)[::-1]
    mask, factor, R = u > 0, np.float64(0.3), Y @ V - Z @ W

    def updated(method, out, *arguments):
        method(out := there(out), *arguments)
        return back(out)

    layout.rotate(Y[:2], rotated := there(V))
    pairs = [
        (layout.dot(there(u), there(v)), u @ v),
        (layout.largest(there(u)), np.abs(u).max()),
        (layout.overlaps(there(V), there(u)), V @ u),
        (layout.gram(there(V), there(W)), V @ W.T),
        (layout.masked_gram(there(V), there(W), there(mask)), (V * mask) @ W.T),
        (layout.gram_of_difference(Y, there(V), Z, there(W)), R @ R.T),
        (back(layout.combine(y, there(V))), y @ V),
        (back(layout.combine(y, there(V), there(u))), y @ V + u),
        (updated(layout.add_multiple, u, factor, there(v)), u + factor * v),
        (updated(layout.set_multiple, u, factor, there(v)), factor * v),
        (updated(layout.subtract_combination, u, y, there(V)), u - y @ V),
        (updated(layout.subtract_combinations, W, Y, there(V)), W - Y @ V),
        (back(rotated), np.vstack([Y[:2] @ V, V[2:]])),
    ]
    for found, right in pairs:
        np.testing.assert_allclose(found, right, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200, math.inf, math.nan])
def test_norm_at_any_scale(library, scale):
    layout, where = layout_for(library, 2)
    assert layout.norm(where.there([3 * scale, -4 * scale])) == pytest.approx(
        5 * scale, nan_ok=True, abs=0
    )


def test_a_long_sum_of_equal_terms_is_accurate(library):
    layout, (_, there, back) = layout_for(library, n := 300_000)
    ones, v = there(np.ones((3, n))), there(np.full(n, 0.1))
    sums = [layout.dot(ones[0, :], v), *layout.overlaps(ones, v)]
    assert sums == pytest.approx([n / 10] * 4, rel=64 * EPS)
    q = back(layout.orthonormalised(v[None, :]))[0]
    assert math.fsum(q * q) == pytest.approx(1, abs=64 * EPS)


def test_a_stack_keeps_its_rows_as_it_grows_and_shrinks(library):
    (layout, where), rows = layout_for(library, 3), np.arange(6.0).reshape(2, 3)
    stacks = {"V": where.there(rows)}
    for height in (5, 1):
        layout.resize(stacks, "V", height)
        assert stacks["V"].shape == (height, 3)
        assert (where.back(stacks["V"])[:2] == rows[:height]).all()


@pytest.mark.parametrize("scale", [1.0, 2.0**-200, 2.0**200])
def test_single_precision_is_seen_as_on_the_host(library, scale):
    layout, where = layout_for(library, 99)
    single = scale * np.random.default_rng(0).standard_normal(99).astype(np.float32).astype(float)
    for entry, verdict in ((0, True), (1 + 2**-23, True), (1 + 2**-24, False), (1 + EPS, False)):
        single[7] = entry * scale
        assert layout.has_single_bits(where.there(single)) == verdict
        assert Layout(99).has_single_bits(single) == verdict


def test_random_vectors_are_independent_standard_normals(library):
    layout, where = layout_for(library, n := 100_001)
    rng = layout.generator(1, 2)
    g, h = (where.back(layout.random(rng)) for _ in range(2))
    assert len(np.unique([g, h])) == 2 * n
    # The proof needs v'g to be standard normal for a unit v, be that sparse or dense.
    samples = [
        g,
        (g + h) / 2**0.5,
        (g[1::2] - g[:-1:2]) / 2**0.5,
        g[1:].reshape(100, -1).sum(0) / 10,
    ]
    assert min(scipy.stats.kstest(sample, "norm").pvalue for sample in samples) > 1e-3
    assert 40 < (np.abs(g) < 1e-3).sum() < 120
    assert (where.back(layout.random(layout.generator(1, 2))) == g).all()


def test_the_cipher_gives_its_authors_known_answers(library):
    where, ones = place(library), 2**32 - 1
    for key, words, right in (
        ((0, 0), (0, 0), [0x6B200159, 0x99BA4EFE]),
        ((ones, ones), (ones, ones), [0x1CB996FC, 0xBB002BE7]),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), [0xC4923A9C, 0x483DF7A0]),
    ):
        found = threefry(key, *(where.there(np.int64(word)) for word in words))
        assert list(map(int, found)) == right
