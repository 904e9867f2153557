"""Pairs of products for least squares in a ball, against SciPy's `lsmr`.

`lsmr` is told the true damping, and stops at the residual of the normal equations that we reached.
"""

import numpy as np
import pylops
import scipy.sparse
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsmr

import etrs

from .measure import geomean, table, timed


def _image(side):
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    ring = 1.0 * (np.abs(np.hypot(x + 0.3, y + 0.2) - 0.4) < 0.1)
    return (ring + 0.7 * (np.abs(x - 0.45) < 0.25) * (np.abs(y - 0.5) < 0.2)).ravel()


def _blur(rng):
    taps = np.exp(-(np.arange(-6, 7) ** 2) / 8)
    kernel = np.outer(taps, taps) / taps.sum() ** 2
    return pylops.signalprocessing.Convolve2D((96, 96), kernel, offset=(6, 6)), _image(96)


def _integration(rng):
    t = (np.arange(400) + 0.5) / 400
    G = np.minimum(t[:, None], t) * (np.maximum(t[:, None], t) - 1) / 400
    return G, np.maximum(0, np.sin(9 * t)) ** 2 * (t < 0.8)


def _regression(rng):
    m, n, k = 30_000, 10_000, 150_000
    entries = rng.standard_normal(k), (rng.integers(m, size=k), rng.integers(n, size=k))
    G = scipy.sparse.csr_array(entries, shape=(m, n))
    return G @ scipy.sparse.diags_array(np.logspace(0, -1, n)), rng.standard_normal(n)


def _coils(rng):
    """Parallel MRI: two coils, each of which sees 40% of the Fourier coefficients."""
    y, x = np.mgrid[-1:1:64j, -1:1:64j]
    kept = np.flatnonzero(rng.random(64 * 64) < 0.4)
    sample = pylops.Restriction(64 * 64, kept, dtype=complex)
    F = sample @ pylops.signalprocessing.FFT2D((64, 64), dtype=complex)
    gains = [np.exp(-((x - s) ** 2) + 2j * s * y).ravel() for s in (-1, 1)]
    G = pylops.VStack([F @ pylops.Diagonal(gain, dtype=complex) for gain in gains])
    return G, _image(64) * np.exp(1j * x).ravel()


# Each with its noise, relative to the data, and its radius, relative to the true x.
CASES = [
    ("Deblurring", _blur, 1e-1, 0.85),
    ("Deblurring", _blur, 1e-2, 0.92),
    ("Deblurring", _blur, 1e-3, 0.96),
    ("Integrating twice", _integration, 1e-2, 0.95),
    ("Integrating twice", _integration, 1e-5, 0.9999),
    ("Sparse regression", _regression, 1e-1, 0.3),
    ("Sparse regression", _regression, 1e-1, 0.9),
    ("Sparse regression", _regression, 1e-3, 2.0),
    ("Parallel MRI, complex", _coils, 1e-1, 0.5),
    ("Parallel MRI, complex", _coils, 1e-2, 0.7),
]


def _row(name, build, noise, reach):
    rng = np.random.default_rng(0)
    G, truth = build(rng)
    G = LinearOperator(G.shape, (own := aslinearoperator(G)).matvec, own.rmatvec, dtype=G.dtype)
    d = G.matvec(truth)
    d = d + noise * norm(d) / len(d) ** 0.5 * rng.standard_normal(len(d))
    ours, seconds = timed(etrs.solve_least_squares, G, d, radius=reach * norm(truth))
    assert ours.status == "optimal", ours.message

    def residual(x):
        return norm(G.rmatvec(G.matvec(x) - d) + ours.mu * x)

    def peer(steps):
        return lsmr(G, d, ours.mu**0.5, atol=0, btol=0, conlim=0, maxiter=steps)[0]

    # lsmr's residual falls at every step, so bisection finds the first that is small enough.
    target, low, high = residual(ours.x), 0, ours.matvecs
    while residual(peer(high)) > target and high < 16 * ours.matvecs:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if residual(peer(middle)) <= target else (middle, high)
    pairs = high + 1  # it starts with G'd
    relative = target / norm(G.rmatvec(d))
    counts = [ours.matvecs, pairs, ours.matvecs / pairs, seconds / timed(peer, high)[1]]
    return [name, G.shape[1], noise, ours.case, relative, *counts]


def run(large: bool) -> list[str]:
    header = ["Problem", "n", "Noise", "Case", "Residual", "etrs", "lsmr", "Ratio", "Time ratio"]
    rows = [_row(*case) for case in CASES]
    means = [geomean(row[k] for row in rows) for k in (-2, -1)]
    return [table("Least squares", header, [*rows, ["Geometric mean", *[""] * 6, *means]])]
