"""Textbook problems with bounds, in raw units, and references that share no code with etrs."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
from bound_checks import assert_meets_exactly
from numpy.linalg import norm
from optional import require
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, splu

import etrs


class Fit(NamedTuple):
    """Minimise ‖Gx - d‖² for x ≥ 0 in a ball."""

    G: np.ndarray
    d: np.ndarray
    radius: float

    def solve(self, **options):
        return etrs.solve_least_squares(
            self.G, self.d, radius=self.radius, bounds=(0, None), **options
        )

    def damped_fit(self, damping):
        """The minimiser of ‖Gx - d‖² + damping·‖x‖², by SciPy's `nnls`."""
        G, d, n = self.G, self.d, self.G.shape[1]
        if damping:
            G, d = np.vstack((G, np.sqrt(damping) * np.eye(n))), np.r_[d, np.zeros(n)]
        if np.lib.NumpyVersion(scipy.__version__) < "1.15.0":  # its nnls squares the condition
            return scipy.optimize.lsq_linear(G, d, (0, np.inf), "bvls", 1e-15, max_iter=100 * n).x
        return scipy.optimize.nnls(G, d, maxiter=100 * n)[0]

    def least_misfit(self, damping):
        """A lower bound by weak duality, which is the minimum at the true damping."""
        x = self.damped_fit(damping)
        return norm(self.G @ x - self.d) ** 2 + damping * (x @ x - self.radius**2)


class Quadratic(NamedTuple):
    """Minimise x'Ax - 2a'x for a semidefinite A."""

    A: Any
    a: np.ndarray
    bounds: tuple
    radius: float
    constraints: tuple = ()
    metric: Any = None

    def solve(self, **options):
        given = self._asdict() | options
        return etrs.solve(given.pop("A"), given.pop("a"), **given)

    def by_clarabel(self):
        """The minimum without the ball."""
        clarabel, n = require("clarabel"), len(self.a)
        blocks = [LinearConstraint(sp.eye_array(n), *self.bounds), *self.constraints]
        B = sp.vstack([sp.csr_array(block.A) for block in blocks], format="csr")
        lb, ub = np.hstack([(block.lb, block.ub) for block in blocks])
        equal = lb == ub
        below, above = np.isfinite(lb) & ~equal, np.isfinite(ub) & ~equal
        rows = sp.csc_matrix(sp.vstack((B[equal], -B[below], B[above])))
        cones = [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
        size = max(np.abs(self.a).max(), abs(self.A).max())
        limits = np.r_[ub[equal], -lb[below], ub[above]]
        P = sp.csc_matrix(sp.triu(self.A)) / size
        found = clarabel.DefaultSolver(P, -self.a / size, rows, limits, cones, settings).solve()
        assert str(found.status).endswith("Solved"), found.status
        return 2 * size * found.obj_val


def _measured(G, truth, noise, share):
    error = np.random.default_rng(0).standard_normal(len(G))
    return Fit(G, G @ truth + noise * norm(G @ truth) * error / norm(error), share * norm(truth))


def shaw(n, share=1.2, noise=1e-2):
    """Light through a slit. The radius is a share of the true intensity's norm."""
    angle = np.pi * (np.arange(n) + 0.5) / n - np.pi / 2
    cos, sin = np.cos(angle), np.sin(angle)
    G = np.pi / n * ((cos[:, None] + cos) * np.sinc(sin[:, None] + sin)) ** 2
    truth = 2 * np.exp(-6 * (angle - 0.8) ** 2) + np.exp(-2 * (angle + 0.5) ** 2)
    return _measured(G, truth, noise, share)


def phillips(n, share=1.2, noise=1e-2):
    """A convolution with a raised cosine."""
    t = np.linspace(-6, 6, n)
    bump = np.where(np.abs(t[:, None] - t) < 3, 1 + np.cos(np.pi * (t[:, None] - t) / 3), 0)
    return _measured(12 / n * bump, bump[n // 2], noise, share)


def heat(n, share=1.2, noise=1e-2):
    """A surface's temperature over time, from a sensor below it."""
    t = (np.arange(n) + 0.5) / n
    G = scipy.linalg.toeplitz(t**-1.5 * np.exp(-0.25 / t) / (2 * n * np.pi**0.5), np.zeros(n))
    return _measured(G, np.clip(1 - (8 * t - 1.5) ** 2, 0, None), noise, share)


def decay(n, echoes=32, noise=3e-3):
    """The amplitudes of n relaxation times, from echoes 10 ms apart."""
    times = 10.0 * (1 + np.arange(echoes))
    signal = 0.2 * np.exp(-times / 20) + 0.8 * np.exp(-times / 80)
    signal += noise * np.random.default_rng(1).standard_normal(echoes)
    return Fit(np.exp(-times[:, None] / np.geomspace(10, 2000, n)), signal, 10.0)


def _elements(side):
    """The mass and stiffness matrices of bilinear elements on the unit square, and its nodes."""
    h, offsets = 1 / (side + 1), {"offsets": [-1, 0, 1], "shape": (side, side)}
    mass = sp.diags_array([h / 6, 2 * h / 3, h / 6], **offsets)
    slopes = sp.diags_array([-1 / h, 2 / h, -1 / h], **offsets)
    stiffness = sp.csr_array(sp.kron(mass, slopes) + sp.kron(slopes, mass))
    nodes = h * (1 + np.indices((side, side)).reshape(2, -1))
    return sp.csr_array(sp.kron(mass, mass)), stiffness, nodes


def _wanted_state(s, t):
    return np.sin(2 * np.pi * s) * np.sin(2 * np.pi * t) * np.exp(2 * s) / 6


def control(side, radius, cost=1e-5):
    """A bounded heat source that gives a wanted temperature. A product takes two PDE solves."""
    M, K, nodes = _elements(side)
    solve = splu(sp.csc_matrix(K)).solve
    A = LinearOperator(M.shape, lambda u: M @ (solve(M @ solve(M @ u)) + cost * u), dtype=float)
    return Quadratic(A, M @ solve(M @ _wanted_state(*nodes)), (-30, 30), radius, metric=M)


def state_equation(side, cost=1e-5):
    """The same problem, with the temperature among the unknowns and the PDE as rows."""
    M, K, nodes = _elements(side)
    top, rows = np.repeat([np.inf, 30], side * side), LinearConstraint(sp.hstack((K, -M)), 0, 0)
    a = np.r_[M @ _wanted_state(*nodes), np.zeros(side * side)]
    A, metric = (sp.csr_array(sp.block_diag((M, weight * M))) for weight in (cost, 1))
    return Quadratic(A, a, (-top, top), 100, (rows,), metric)


def obstacle(side):
    """A membrane of 2 kN/m that 5 kPa press on a dome, in metres."""
    M, K, (s, t) = _elements(side)
    dome = 0.02 - 0.5 * ((s - 0.5) ** 2 + (t - 0.5) ** 2)
    return Quadratic(2e3 * K, M @ np.full(len(s), -5e3), (dome, np.inf), 1, metric=M)


def portfolio(n, sectors):
    """A million is shared among n assets, with a cap on each asset and on each sector."""
    rng = np.random.default_rng(0)
    loadings = 0.01 * rng.standard_normal((n, 8))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.005, 0.03, n) ** 2)
    members = sp.csr_array((np.ones(n), (np.arange(n) % sectors, np.arange(n))))
    rows = LinearConstraint(np.ones(n), 1e6, 1e6), LinearConstraint(members, ub=2e6 / sectors)
    return Quadratic(covariance, rng.normal(20, 15, n), (0, 2e7 / n), 1e6, rows)


def transport(sources, sinks, congestion=1e-3):
    """Tonnes on each route. Every demand is met, and no supply is exceeded."""
    rng = np.random.default_rng(0)
    distances = norm(rng.uniform(0, 900, (sources, 1, 2)) - rng.uniform(0, 900, (sinks, 2)), axis=2)
    demand = rng.uniform(100, 2000, sinks)
    supply = rng.uniform(1, 1.5, sources) * demand.sum() / sources
    rows = (
        LinearConstraint(sp.kron(np.ones((1, sources)), sp.eye_array(sinks)), demand, demand),
        LinearConstraint(sp.kron(sp.eye_array(sources), np.ones((1, sinks))), ub=supply),
    )
    A = congestion * sp.eye_array(sources * sinks, format="csr")
    return Quadratic(A, -distances.ravel() / 2, (0, np.inf), 1e5, rows)


def density(n, moments, width=0.03):
    """The flattest density with the moments of a narrow, strictly positive one."""
    t = np.linspace(0, 1, n)
    known = np.exp(-0.5 * ((t - 0.25) / width) ** 2) + 1e-7
    B = t ** np.arange(moments)[:, None]
    values = B @ known / known.sum()
    rows = (LinearConstraint(B, values, values),)
    return Quadratic(sp.eye_array(n, format="csr"), np.full(n, 1 / n), (0, np.inf), 1, rows)


def assert_minimises(p, result, tol=1e-8):
    """The KKT conditions, which make x a minimiser of a convex `Quadratic`."""
    x, mu, Ax = result.x, result.mu, p.A @ result.x
    Mx = x if p.metric is None else p.metric @ x
    assert_meets_exactly(result, *p.bounds)
    assert mu >= 0
    assert x @ Mx <= p.radius**2 * (1 + 1e-12), "outside the ball"
    assert not mu or x @ Mx >= p.radius**2 * (1 - 1e-12), "μ > 0 inside the ball"
    assert abs(result.fun - x @ (Ax - 2 * p.a)) <= tol * abs(result.fun), "fun is not f(x)"
    r, forces = Ax - p.a + mu * Mx + result.bound_multipliers / 2, 0.0
    for rows, v in zip(p.constraints, result.multipliers, strict=True):
        lengths = sp.linalg.norm(sp.csr_array(rows.A), axis=1)
        above, below = np.array([rows.A @ x - rows.lb, rows.ub - rows.A @ x]) / lengths / norm(x)
        assert min(above.min(), below.min()) >= -1e-12, "beyond a row"
        assert (below[v > 0] <= 1e-12).all(), "v > 0 off the upper limit"
        assert (above[v < 0] <= 1e-12).all(), "v < 0 off the lower limit"
        r, forces = r + rows.A.T @ v / 2, forces + norm(v * lengths)
    assert norm(r) <= tol * max(norm(p.a), mu * norm(Mx)) + 1e-13 * forces, "not stationary"
