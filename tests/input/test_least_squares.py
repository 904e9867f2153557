"""`solve_least_squares`: the misfit, the forms of G, the adjoint and the cost."""

from types import SimpleNamespace

import numpy as np
import pylops
import pytest
import scipy.optimize
import scipy.sparse
from numpy.linalg import norm
from other_forms import draw, tikhonov, with_singular_values
from scipy.sparse.linalg import LinearOperator, lsmr

import etrs


def regression(m=60, n=40, is_complex=False):
    rng = np.random.default_rng(1)
    G = with_singular_values(rng, m, n, np.logspace(0, -2, min(m, n)), is_complex)
    return G, draw(rng, m, is_complex)


def double_integration(n, noise):
    """There are twice as many data as unknowns, so the noise cannot be fitted."""
    s, t = ((np.arange(k) + 0.5) / k for k in (2 * n, n))
    G, truth = np.minimum(s[:, None], t) * (1 - np.maximum(s[:, None], t)) / n, np.sin(7 * t) ** 4
    d = G @ truth
    d += noise * norm(d) / len(d) ** 0.5 * draw(np.random.default_rng(2), len(d))
    return G, d, norm(truth)


def assert_least(result, G, d, radius, rel=1e-6):
    best, _ = tikhonov(G, d, radius)
    least = norm(G @ best - d) ** 2
    assert result.status == "optimal"
    assert result.fun == pytest.approx(norm(G @ result.x.ravel() - d) ** 2, rel=rel / 10, abs=0)
    assert result.fun == pytest.approx(least, rel=rel, abs=0)
    assert 0 <= result.lower_bound <= least * (1 + 1e-9)


@pytest.mark.parametrize(("noise", "rel"), [(1e-2, 1e-6), (1e-5, 1e-6), (1e-7, 1e-2)])
def test_the_rule_is_relative_to_the_misfit(noise, rel):
    G, d, radius = double_integration(100, noise)
    result = etrs.solve_least_squares(G, d, radius=radius)
    assert_least(result, G, d, radius, rel)
    assert (result.case == "interior") == (tikhonov(G, d, radius)[1] == 0)


def test_an_exact_fit():
    G, _ = regression(20, 50)
    d = G @ np.ones(50)
    result = etrs.solve_least_squares(G, d, radius=100)
    assert (result.status, result.case, result.lower_bound) == ("optimal", "interior", 0)
    assert result.fun <= 1e-15 * d @ d


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_any_scale(scale):
    G, d = regression()
    assert_least(etrs.solve_least_squares(G * scale, d * scale, radius=3), G * scale, d * scale, 3)


@pytest.mark.parametrize(
    ("G", "d", "least"),
    [(np.zeros((3, 2)), [1, 2, 2], 9), (np.eye(3, 2), [0, 0, 0], 0), ([[2]], 4, 4)],
)
def test_degenerate_data(G, d, least):
    result = etrs.solve_least_squares(G, d, radius=1)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(least)


def overwriting(G):
    """Products that spoil their argument, and return one buffer each time."""

    def product(matrix):
        out = np.empty(len(matrix), dtype=G.dtype)

        def apply(v):
            out[:] = matrix @ v
            v[:] = np.nan
            return out

        return apply

    return SimpleNamespace(matvec=product(G), rmatvec=product(G.conj().T))


class OnlyMatmul:
    def __init__(self, G):
        self._G, self.shape = G, G.shape

    def __matmul__(self, v):
        return self._G @ v

    @property
    def T(self):
        return OnlyMatmul(self._G.T)


FORMS = [
    OnlyMatmul,
    np.ndarray.tolist,
    scipy.sparse.coo_matrix,
    lambda G: pylops.MatrixMult(G, dtype=G.dtype),
    overwriting,
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kinds", [(False, False), (True, False), (True, True)])
def test_forms_of_G(form, kinds):
    G, d = regression(is_complex=kinds[0])[0], regression(is_complex=kinds[1])[1]
    given = d.copy()
    assert_least(etrs.solve_least_squares(form(G), given, radius=3), G, d, 3)
    assert np.array_equal(given, d)


def test_a_real_operator_with_complex_data():
    G, d = pylops.FirstDerivative(30), draw(np.random.default_rng(0), 30, True)
    assert_least(etrs.solve_least_squares(G, d, radius=2), G.todense(), d, 2)


def test_x_is_shaped_like_dims():
    G = pylops.Gradient((6, 5), kind="forward")
    d = draw(np.random.default_rng(0), G.dimsd)
    result = etrs.solve_least_squares(G, d, np.ones((6, 5)), 1, radius=1, x0=np.zeros((6, 5)))
    assert result.x.shape == (6, 5)
    assert_least(result, G.todense(), d.ravel(), 1)


def test_a_real_fft_has_real_unknowns():
    G = pylops.Restriction(17, np.arange(9), dtype=complex) @ pylops.signalprocessing.FFT(
        32, real=True
    )
    d = draw(np.random.default_rng(0), 9, True)
    result = etrs.solve_least_squares(G, d, radius=1)
    dense = np.array([G.matvec(e) for e in np.eye(32)]).T
    assert result.x.dtype == np.float64
    assert_least(result, np.r_[dense.real, dense.imag], np.r_[d.real, d.imag], 1)


@pytest.mark.parametrize("noise", [1e-6, 1])
def test_pairs_are_counted_and_limited(noise):
    (G, d, radius), calls = double_integration(60, noise), {"G": 0, "G'": 0}

    def counted(name, matrix):
        def apply(v):
            calls[name] += 1
            return matrix @ v

        return apply

    operator = LinearOperator(G.shape, counted("G", G), counted("G'", G.T), dtype=float)
    least = norm(G @ tikhonov(G, d, radius)[0] - d) ** 2
    whole = etrs.solve_least_squares(G, d, radius=radius).matvecs
    for limit in [*range(2, whole, 3), whole]:
        calls.update({"G": 0, "G'": 0})
        result = etrs.solve_least_squares(operator, d, radius=radius, max_matvecs=limit)
        assert calls["G'"] <= calls["G"] == result.matvecs <= limit
        assert result.lower_bound <= least * (1 + 1e-9)
        assert result.status == "max_matvecs" or result.fun <= least * (1 + 1e-4)


def test_the_proof_is_free_and_the_search_is_as_short_as_lsmr():
    rng = np.random.default_rng(0)
    G = scipy.sparse.diags_array([1.0, 2, 1], offsets=[-1, 0, 1], shape=(2000, 2000)).tocsr()
    d = draw(rng, 2000)
    result = etrs.solve_least_squares(G, d, radius=40)
    assert etrs.solve_least_squares(G, d, radius=40, certify=False).matvecs == result.matvecs

    def residual(x):
        return norm(G.T @ (G @ x - d) + result.mu * x)

    steps = int(result.matvecs / 1.3) - 1
    early = lsmr(G, d, result.mu**0.5, atol=0, btol=0, conlim=0, maxiter=steps)[0]
    assert residual(result.x) < residual(early)


def test_the_callback_and_the_history_are_in_misfits(capsys):
    (G, d, radius), records = double_integration(80, 1e-4), []
    result = etrs.solve_least_squares(G, d, radius=radius, callback=records.append, progress=True)
    assert tuple(records) == result.history
    assert [record.iteration for record in records] == list(range(1, result.iterations + 1))
    assert [record.matvecs for record in records] == sorted(record.matvecs for record in records)
    assert all(0 <= record.fun <= d @ d for record in records)
    assert records[-1].fun == pytest.approx(result.fun, rel=1e-5, abs=0)
    assert records[-1].mu == result.mu
    assert result.dual_bound == result.fun
    assert capsys.readouterr().err.count("etrs: 0 products") == 1


def test_noise_stalls_unless_tol_allows_it():
    (G, d), rng = regression(), np.random.default_rng(0)
    noisy = SimpleNamespace(
        matvec=lambda v: G @ v + 1e-7 * norm(v) * draw(rng, 60) / 8, rmatvec=lambda u: G.T @ u
    )
    least = norm(G @ tikhonov(G, d, 3)[0] - d) ** 2
    for seed in range(10):
        stalled = etrs.solve_least_squares(noisy, d, radius=3, seed=seed)
        assert stalled.status == "stalled"
        assert stalled.lower_bound <= least
    assert_least(etrs.solve_least_squares(noisy, d, radius=3, tol=1e-4), G, d, 3, rel=1e-3)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda G: 2 * G.conj().T,
        lambda G: -G.conj().T,
        lambda G: 0 * G.T,
        lambda G: G.T,
        lambda G: np.roll(G.conj().T, 1, axis=0),
        lambda G: G.conj().T + 1e-3 * np.eye(40, 60),
    ],
)
def test_a_wrong_adjoint_is_named(wrong):
    G, d = regression(is_complex=True)
    operator = SimpleNamespace(matvec=G.__matmul__, rmatvec=wrong(G).__matmul__)
    with pytest.raises(ValueError, match="G has a wrong adjoint"):
        etrs.solve_least_squares(operator, d, radius=3)


def pair(matvec, rmatvec):
    return SimpleNamespace(matvec=matvec, rmatvec=rmatvec, shape=(3, 2))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"G": lambda v: v}, TypeError, "G must .* rmatvec"),
        ({"G": LinearOperator((3, 2), np.eye(3, 2).__matmul__)}, TypeError, "G must have rmatvec"),
        ({"G": np.ones(3)}, ValueError, "G must be a matrix"),
        ({"G": np.full((3, 2), np.nan)}, ValueError, "G' contains NaN"),
        ({"G": pair(lambda v: v, lambda u: u[:2])}, ValueError, "with G has length 2"),
        ({"G": pair(lambda v: v, lambda u: u)}, ValueError, "with G' has length 3"),
        ({"G": pair(lambda v: np.full(3, np.inf), lambda u: u[:2])}, ValueError, "G contains NaN"),
        ({"d": [1, 2]}, ValueError, "d has shape .* length 3"),
        ({"d": [1, 2, np.nan]}, ValueError, "d contains NaN"),
        ({"d": [1, 2, 1e200]}, ValueError, "d is too large"),
        ({"d": "abc"}, TypeError, "d must hold"),
        ({"b": [1, 2, 3], "c": 0}, ValueError, "b has shape .* length 2"),
        ({"b": [1, 1j], "c": 0}, TypeError, "b is complex.* pass d as complex"),
        ({"b": [1, 0], "c": -2}, etrs.InfeasibleError, "no point is feasible"),
        ({"radius": -1}, ValueError, "radius must be positive"),
        ({"max_matvecs": 1}, ValueError, "max_matvecs must be at least 2"),
        ({"eig_lower_bound": 5}, ValueError, "eig_lower_bound = 5.0 is false"),
        ({"metric": np.eye(3)}, ValueError, "metric is 3 by 3"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        etrs.solve_least_squares(**{"G": np.eye(3, 2), "d": [1, 2, 3], "radius": 1} | change)


@pytest.mark.parametrize("noise", [1e-4, 1e-2, 1])
@pytest.mark.parametrize("reach", [0.7, 10])
def test_bounds(noise, reach):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        G = with_singular_values(rng, 50, 30, np.logspace(0, -2, 30))
        truth = np.clip(draw(rng, 30), 0, 1)
        d, radius = G @ truth + noise * draw(rng, 50), reach * norm(truth)
        result = etrs.solve_least_squares(G, d, radius=radius, bounds=(0, 1))

        # With the right damping, SciPy's active-set method needs no ball.
        def damped(mu, G=G, d=d):
            stacked = np.r_[G, mu**0.5 * np.eye(30)], np.r_[d, np.zeros(30)]
            return scipy.optimize.lsq_linear(*stacked, (0, 1), method="bvls", tol=1e-15).x

        best = damped(0)
        if norm(best) > radius:
            best = damped(scipy.optimize.brentq(lambda mu, R=radius: norm(damped(mu)) - R, 0, 100))
        least, x = norm(G @ best - d) ** 2, result.x
        assert result.status == "optimal"
        assert 0 <= x.min() <= x.max() <= 1
        assert result.fun == pytest.approx(least, rel=1e-6, abs=0)
        assert result.lower_bound <= least * (1 + 1e-8)
        r = G.T @ (G @ x - d) + result.mu * x + result.bound_multipliers / 2
        assert norm(r) <= 1e-7 * norm(G.T @ d)


def test_bounds_are_shaped_like_dims():
    G, d = pylops.Identity((2, 3)), np.array([[-1.0, 0.2, 3], [0.5, 2, -4]])
    result = etrs.solve_least_squares(G, d, radius=9, bounds=(np.zeros((2, 3)), 1))
    assert result.x == pytest.approx(np.clip(d, 0, 1))
    assert result.bound_multipliers == pytest.approx(2 * (d - result.x))
