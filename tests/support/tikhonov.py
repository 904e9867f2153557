"""Random least-squares problems with a prior, and a dense reference for Tikhonov's problem.

A minimiser of ‖Gx - d‖² + μ‖x - center‖² has the least misfit in its own ball, and is the point
nearest the centre with its own misfit. So it is the reference for both `radius` and `misfit`.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import cholesky, null_space, solve_triangular
from scipy.optimize import LinearConstraint, nnls


class Fit(NamedTuple):
    G: np.ndarray
    d: np.ndarray
    noise: float  # the misfit of a feasible point
    center: np.ndarray
    M: np.ndarray
    inequalities: tuple  # (E, f) for Ex ≥ f, with the bounds
    equalities: tuple
    options: dict

    def distance(self, x):
        y = x - self.center
        return np.sqrt((y.conj() @ self.M @ y).real)

    def misfit(self, x):
        return norm(self.G @ x - self.d)


def generate(seed):
    """Each of a centre, a metric, bounds, rows and complex data is there or not, by chance."""
    rng = np.random.default_rng([29, seed])
    n, m = rng.integers(3, 30, size=2)
    is_complex = rng.random() < 0.2

    def random(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

    U, s, V = np.linalg.svd(random(m, n), full_matrices=False)
    size, unit = 10.0 ** rng.integers(-4, 5, size=2)
    G = unit * (U * np.geomspace(1, 10 ** -rng.uniform(0, 4), len(s))) @ V
    truth, error = size * random(n), random(m)
    error *= 10 ** -rng.uniform(0.5, 4) * norm(G @ truth) / norm(error)
    options, center, M = {}, np.zeros(n), np.eye(n)
    if rng.random() < 0.6:
        center = options["center"] = truth + size * 10 ** rng.uniform(-1, 1) * random(n)
    if (kind := rng.random()) < 0.2:
        M = options["metric"] = np.diag(10 ** rng.uniform(-2, 2, n))
    elif kind < 0.4:
        root = rng.standard_normal((n, n))
        M = options["metric"] = (root @ root.T + n * np.eye(n)) * 10 ** rng.uniform(-3, 3)

    E, f, B = np.zeros((0, n)), np.zeros(0), np.zeros((0, n))
    if not is_complex and rng.random() < 0.5:
        lower, upper = truth + size * rng.exponential(0.5, (2, n)) * [[-1], [1]]
        options["bounds"] = lower, upper
        E, f = np.vstack([np.eye(n), -np.eye(n)]), np.r_[lower, -upper]
    if not is_complex and rng.random() < 0.5:
        B, rows = rng.standard_normal((rng.integers(2), n)), rng.standard_normal((2, n))
        limits = rows @ truth - size * rng.exponential(size=2)
        options["constraints"] = [LinearConstraint(rows, limits, np.inf)]
        options["constraints"] += [LinearConstraint(b, b @ truth, b @ truth) for b in B]
        E, f = np.vstack([E, rows]), np.r_[f, limits]
    equalities = B, B @ truth.real
    return Fit(G, G @ truth + error, norm(error), center, M, (E, f), equalities, options)


def tikhonov(fit, mu):
    """The feasible minimiser of ‖Gx - d‖² + μ‖x - center‖². With μ = inf, of the second term."""
    root = cholesky(fit.M)
    K, y = root, root @ fit.center
    if mu < np.inf:
        K, y = np.vstack([fit.G, mu**0.5 * K]), np.r_[fit.d, mu**0.5 * y]
    (E, f), (B, c) = fit.inequalities, fit.equalities
    x, Z = np.zeros(len(root)), np.eye(len(root))
    if len(B):
        x, Z = np.linalg.lstsq(B, c, rcond=None)[0], null_space(B)
    Q, R = np.linalg.qr(K @ Z)
    W = Z @ solve_triangular(R, np.eye(len(R)))
    x = x + W @ (Q.conj().T @ (y - K @ x))
    if len(E) and (f > E @ x).any():
        x = x + W @ _shortest(E @ W, f - E @ x)
    return x


def _shortest(E, f):
    """The shortest z with Ez ≥ f, by Lawson and Hanson's reduction to `nnls`."""
    lengths = norm(E, axis=1)
    E, f = E / lengths[:, None], f / lengths
    stacked, last = np.vstack([E.T, f / f.max()]), np.eye(E.shape[1] + 1)[-1]
    r = stacked @ nnls(stacked, last, maxiter=100 * len(f))[0] - last
    return -r[:-1] / r[-1] * f.max()
