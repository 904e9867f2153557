"""Random problems for least squares, complex data and the sphere, with dense references.

`check(seed)` solves one problem that mixes these forms with the solver's other features, and
recomputes what the result claims. It shares no code with the solver.
"""

from dataclasses import dataclass

import face_reference
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy.linalg import norm
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator

import etrs


def draw(rng, shape, is_complex=False):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if is_complex else real


def with_singular_values(rng, m, n, values, is_complex=False):
    U, V = (np.linalg.qr(draw(rng, (k, len(values)), is_complex))[0] for k in (m, n))
    return (U * values) @ V.conj().T


def with_eigenvalues(rng, values, is_complex=False):
    Q = np.linalg.qr(draw(rng, (len(values),) * 2, is_complex))[0]
    A = (Q * values) @ Q.conj().T
    return (A + A.conj().T) / 2, Q


def tikhonov(G, d, radius):
    """The least-squares solution in the ball and its damping, by filter factors."""
    U, s, Vh = np.linalg.svd(G, full_matrices=False)
    kept = s > 1e-15 * s[0]
    s, projected, V = s[kept], (U.conj().T @ d)[kept], Vh[kept].conj().T
    mu = 0.0
    if norm(projected / s) > radius:
        most = norm(s * projected) / radius
        mu = scipy.optimize.brentq(
            lambda mu: norm(s * projected / (s * s + mu)) - radius,
            0,
            most,
            xtol=1e-300,
            maxiter=999,
        )
    return V @ (s * projected / (s * s + mu)), mu


def minimiser(A, a, B, lb, ub, radius, M, on_sphere):
    """By trying every face, in the real variables [Re x; Im x] and M's Cholesky factor."""
    n, is_complex = len(a), np.iscomplexobj(a)
    if is_complex:
        A, M = (np.block([[X.real, -X.imag], [X.imag, X.real]]) for X in (A, M))
        a, B = np.r_[a.real, a.imag], np.c_[B.real, B.imag]
    T = np.linalg.inv(np.linalg.cholesky(M)).T
    A = T.T @ A @ T
    if on_sphere:  # a concave function is least on the boundary
        A = A - (2 * norm(A, 2) + 1e-3 * norm(a @ T) / radius or 1) * np.eye(len(A))
    x = T @ face_reference.optimum(A, a @ T, B @ T, lb, ub, radius)[1]
    return x[:n] + 1j * x[n:] if is_complex else x


def operator(rng, X, single, calls):
    """X in one of the forms that users hold. `calls` counts products if it can."""
    if single:
        X = X.astype(np.complex64 if np.iscomplexobj(X) else np.float32)
    elif (kind := rng.integers(4)) < 2:
        return X if kind else scipy.sparse.csr_array(X)

    def matvec(v):
        calls.append(1)
        return X @ v.astype(X.dtype)

    return LinearOperator(X.shape, matvec, lambda u: X.conj().T @ u.astype(X.dtype), dtype=X.dtype)


@dataclass
class Problem:
    """Minimise weight·(x*Ax - 2Re(a*x)), or ‖Gx - d‖². Row 0 of B is the cut."""

    A: np.ndarray
    a: np.ndarray
    B: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    radius: float
    M: np.ndarray
    on_sphere: bool
    weight: float = 1.0
    G: np.ndarray | None = None
    d: np.ndarray | None = None

    def value(self, x):
        if self.G is not None:
            return norm(self.G @ x - self.d) ** 2
        return self.weight * np.vdot(x, self.A @ x - 2 * self.a).real

    def verify(self, result, single=False):
        """Feasibility, the value and the lower bound under any status; the rule on success."""
        A, a, B, R, M, x = self.A, self.a, self.B, self.radius, self.M, result.x
        tol, eps = (1e-5, 2.0**-23) if single else (1e-8, 2.0**-52)
        assert np.iscomplexobj(x) == np.iscomplexobj(a)
        square, rows = np.vdot(x, M @ x).real / R**2, (B.conj() @ x).real
        assert square <= 1 + 1e-11
        assert not self.on_sphere or square >= 1 - 1e-11, "not on the sphere"
        slack = 1e-11 * norm(B, axis=1) * norm(x)
        assert ((self.lb - slack <= rows) & (rows <= self.ub + slack)).all()

        best = minimiser(A, a, B, self.lb, self.ub, R, M, self.on_sphere)
        least, fun = self.value(best), self.value(x)
        size = np.abs(scipy.linalg.eigvalsh(A, M)).max()
        reach = max(square * R**2, np.vdot(best, M @ best).real)
        rounding = 16 * eps * size * reach + 1e-14 * (abs(fun) + norm(a) * norm(x))
        assert abs(result.fun - fun) <= 30 * rounding + 30 * eps * abs(fun), "fun is not f(x)"
        assert result.lower_bound <= least + rounding, "false lower bound"
        assert result.lower_bound <= result.fun
        assert [r.iteration for r in result.history] == list(range(1, result.iterations + 1))
        if not result.success:
            return
        v = np.concatenate([[result.lam], *result.multipliers])
        r = A @ x + result.mu * (M @ x) - a + v @ B[: len(v)] / (2 * self.weight)
        scale = max(norm(a), abs(result.mu) * norm(M @ x))
        floor = 500 * eps * (norm(A, 2) * norm(x) + scale + norm(v @ B[: len(v)]))
        assert norm(r) <= max(3 * tol * scale, floor), "not stationary"
        assert self.on_sphere or result.mu >= 0
        if result.status == "optimal":
            scale = max(abs(least), 0 if self.G is not None else abs(result.mu) * R**2)
            assert fun - least <= 100 * tol * scale + rounding, "not the minimum"


def _quadratic(rng, n, is_complex):
    values = [
        rng.standard_normal(n),
        np.logspace(-6, 0, n),
        1000 + rng.standard_normal(n),
        np.r_[0, 0, rng.random(n - 2)],
        -np.logspace(-3, 0, n),
        np.zeros(n),
    ][rng.choice(6, p=[0.4, 0.15, 0.1, 0.2, 0.1, 0.05])]
    A, Q = with_eigenvalues(rng, np.sort(values), is_complex)
    a = draw(rng, n, is_complex) * rng.choice([1, 1e-3, 0], p=[0.6, 0.25, 0.15])
    if rng.random() < 0.25:  # the hard case
        a -= Q[:, 0] * np.vdot(Q[:, 0], a)
    return A, a, 10 ** rng.uniform(-1, 2)


def _regression(rng, n, is_complex):
    m = int(rng.integers(max(n // 2, 1), 2 * n))
    values = np.logspace(0, -rng.choice([0.5, 2, 4]), min(m, n))
    G, truth = with_singular_values(rng, m, n, values, is_complex), draw(rng, n, is_complex)
    d = G @ truth + rng.choice([0, 1e-6, 1e-3, 1]) * draw(rng, m, is_complex)
    return G, d, norm(truth) * rng.choice([0.1, 0.9, 1, 3])


def check(seed, least_squares=None, is_complex=None, on_sphere=None, sizes=(5, 40), **options):
    """Solve and verify one random problem. A form that is left as None is drawn."""
    rng = np.random.default_rng([seed, 20])
    least_squares, is_complex, on_sphere = (
        rng.random() < 0.5 if given is None else given
        for given in (least_squares, is_complex, on_sphere)
    )
    n, single, unit = int(rng.integers(*sizes)), rng.random() < 0.2, 10.0 ** rng.integers(-4, 5)
    G = d = None
    if least_squares:
        G, d, radius = _regression(rng, n, is_complex)
        G, d = G * unit, d * unit
        A, a = G.conj().T @ G, G.conj().T @ d
    else:
        A, a, radius = _quadratic(rng, n, is_complex)
        A, a = A * unit, a * unit

    M = np.eye(n)
    if (kind := rng.integers(5)) < 2:
        values = 10 ** rng.uniform(-1, 1, n)
        M = np.diag(values) if kind else with_eigenvalues(rng, values, is_complex)[0]
        options["metric"] = operator(rng, M, False, [])
    if rng.random() < 0.2 and A.any():
        theta = scipy.linalg.eigvalsh(A, M)
        P = np.linalg.inv(A + (0.01 * np.abs(theta).max() - theta[0]) * M)
        options["preconditioner"] = operator(rng, (P + P.conj().T) / 2, False, [])
    if rng.random() < 0.15:
        options["x0"] = draw(rng, n, is_complex)

    # The rows hold at a point of the ball, and leave a direction free.
    count = 1 if is_complex or rng.random() < 0.5 else int(rng.integers(2, 5))
    B, point = draw(rng, (count, n), is_complex), draw(rng, n, is_complex)
    point *= radius * rng.uniform(0, 0.9) / np.sqrt(np.vdot(point, M @ point).real)
    ub = (B.conj() @ point).real
    lb = np.where(rng.random(count) < 0.4, ub, -np.inf)
    lb[0], cut = -np.inf, (B[0], ub[0])
    if rng.random() < 0.3:
        ub[0], cut = np.inf, ()
    if count > 1:
        options["constraints"] = LinearConstraint(B[1:], lb[1:], ub[1:])

    step, calls = not least_squares and rng.random() < 0.3, []
    problem = Problem(A, a, B, lb, ub, radius, M, on_sphere, 0.5 if step else 1.0, G, d)
    solve = etrs.solve_least_squares if least_squares else etrs.solve_step if step else etrs.solve
    X, vector = (G, d) if least_squares else (A, -a if step else a)
    X = operator(rng, X, single, calls)
    result = solve(X, vector, *cut, radius=radius, on_sphere=on_sphere, **options)
    assert not calls or len(calls) == result.matvecs
    assert result.matvecs <= options.get("max_matvecs", np.inf)
    problem.verify(result, single)
    return result, single
