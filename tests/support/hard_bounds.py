"""Seeded problems with bounds that are ill-posed, or have a mass matrix or many rows.

Each feasible problem is built around a known feasible point, and each infeasible one around a
certificate. The competing points come from SciPy's `nnls`, Clarabel or SciPy's SLSQP.
"""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from bound_checks import assert_meets_exactly
from numpy.linalg import norm
from optional import require
from scipy.optimize import LinearConstraint

import etrs

EPS = np.finfo(float).eps


class Case(NamedTuple):
    """Minimise x'Ax - 2a'x, or ‖Gx - d‖² if `fit` is (G, d)."""

    A: np.ndarray
    a: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    B: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    M: np.ndarray | None
    known: np.ndarray | None  # a feasible point, or None if there is none
    radius: float = 0.0
    fit: tuple[np.ndarray, np.ndarray] | None = None
    convex: bool = True
    single: bool = False  # whether the products are rounded to float32
    metric_form: str = "sparse"
    recipe: str = ""

    def length(self, x):
        return norm(x) if self.M is None else np.sqrt(x @ self.M @ x)

    def value(self, x):
        if self.fit is not None:
            return norm(self.fit[0] @ x - self.fit[1]) ** 2
        return x @ (self.A @ x - 2 * self.a)


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _no_rows(n):
    return np.zeros((0, n)), np.zeros(0), np.zeros(0)


def _kernel(rng, m, n):
    s, t = np.linspace(0, 1, m)[:, None], np.linspace(0, 1, n)
    u, v = np.pi * 0.99 * (s - 0.5), np.pi * 0.99 * (t - 0.5)
    return _pick(
        rng,
        np.exp(-0.5 * ((s - t) / rng.uniform(0.01, 0.15)) ** 2),
        np.exp(-(1 + 30 * s) / 10 ** (2.3 * t)),
        ((np.cos(u) + np.cos(v)) * np.sinc(np.sin(u) + np.sin(v))) ** 2,
        (rng.uniform(0.05, 0.3) ** 2 + (s - t) ** 2) ** -1.5,
        1.0 * (t <= s),
    )


def _bumps(rng, n):
    t = np.linspace(0, 1, n)
    centres, widths = rng.uniform(0.1, 0.9, (3, 1)), rng.uniform(0.03, 0.2, (3, 1))
    return rng.random(3) ** 2 @ np.exp(-0.5 * ((t - centres) / widths) ** 2)


def _tridiagonal(n, middle, side):
    return middle * np.eye(n) + side * (np.eye(n, k=1) + np.eye(n, k=-1))


def _mass(rng, n):
    """Of linear elements on an uneven mesh, perhaps with a stiffness matrix added."""
    h = 10 ** rng.uniform(-_pick(rng, 0, 1, 3), 0, n + 1)
    h /= h.sum()
    ends, weight = np.eye(n + 1, n) + np.eye(n + 1, n, -1), _pick(rng, 0, 0, 1e-3)
    slopes = np.eye(n + 1, n) - np.eye(n + 1, n, -1)
    return (ends.T * h / 4) @ ends + (slopes.T * (h / 12 + weight / h)) @ slopes


def _box(rng, x):
    """Bounds of every kind around x."""
    n, size = len(x), np.abs(x).mean()
    below, above = size * rng.random((2, n)) * (rng.random((2, n)) < _pick(rng, 1, 1, 0.8))
    missing = rng.random((2, n)) < rng.choice([0, 0, 0.3, 0.9], (2, 1))
    return np.where(missing[0], -np.inf, x - below), np.where(missing[1], np.inf, x + above)


def _rows(rng, x, m):
    """Equalities and inequalities that x meets. Some are combinations of others."""
    n = len(x)
    B = rng.standard_normal((m, n)) * (rng.random((m, n)) < _pick(rng, 1, 4 / n, 4 / n))
    if m > 3 and rng.random() < 0.4:
        B[-1], B[-2] = 2 * B[0], B[1] - B[2]
    at, room = B @ x, norm(B, axis=1) * np.abs(x).mean() * rng.random((2, m))
    room[rng.random((2, m)) < 0.3] = np.inf
    room[:, rng.random(m) < min(_pick(rng, 0, 0.3, 1), 0.7 * n / max(m, 1))] = 0
    return B, at - room[0], at + room[1]


def _quadratic(rng, n, spectrum):
    values = {
        "definite": rng.uniform(0.1, 2, n),
        "graded": 10 ** rng.uniform(-8, 0, n),
        "low rank": 1.0 * (np.arange(n) < rng.integers(0, 6)),
        "indefinite": rng.uniform(-_pick(rng, 0.05, 1), 1, n),
        "a few negative": np.where(np.arange(n) < 2, -1, rng.uniform(0.1, 2, n)),
        "concave": -rng.uniform(0.1, 2, n),
    }[spectrum]
    Q = np.eye(n) if rng.random() < 0.2 else np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = Q * values @ Q.T
    return (A + A.T) / 2


def _smoothing(rng):
    n = rng.integers(15, 80)
    G = _kernel(rng, _pick(rng, n, 2 * n, 24), n)
    x = _pick(rng, _bumps(rng, n), rng.random(n) * (rng.random(n) < 0.3)) + 1e-300
    d = G @ x
    d += 10 ** rng.uniform(-4, -1) * norm(d) / len(d) ** 0.5 * rng.standard_normal(len(d))
    box = np.zeros(n), np.full(n, _pick(rng, np.inf, np.inf, x.max()))
    rows = _pick(rng, *[_no_rows(n)] * 3, (np.ones((1, n)), *[x.sum(keepdims=True)] * 2))
    return Case(G.T @ G, d @ G, *box, *rows, _pick(rng, *[None] * 4, _mass(rng, n)), x, fit=(G, d))


def _moments(rng):
    n, m = rng.integers(30, 150), rng.integers(2, 10)
    p, floor, t = _bumps(rng, n), 10 ** rng.uniform(-6, -1), np.linspace(0, 1, n)
    p = (1 - floor) * p / p.sum() + floor / n
    B = _pick(rng, np.vander(t, m, increasing=True).T, _kernel(rng, m, n))
    room = _pick(rng, 0, 0, 10 ** rng.uniform(-6, -2)) * np.abs(B @ p)
    A = _pick(rng, np.eye(n), np.eye(n), _tridiagonal(n, 2.001, -1))
    box = np.zeros(n), np.full(n, np.inf)
    return Case(A, A @ np.full(n, 1 / n), *box, B, B @ p - room, B @ p + room, None, p)


def _control(rng):
    n = rng.integers(10, 110)
    M, K = _mass(rng, n), _tridiagonal(n, 2, -1) * n
    S, x = np.linalg.solve(K, M), np.sin(rng.uniform(2, 12) * np.linspace(0, 1, n))
    A = _pick(rng, *[S.T @ M @ S + 10 ** rng.uniform(-8, -2) * M] * 2, K, M)
    A = (A + A.T) / 2
    box = _pick(rng, _box(rng, x), (np.full(n, -1.0), np.ones(n)), (x - 0.1, np.full(n, np.inf)))
    a = A @ (3 * np.roll(x, n // 7) + _pick(rng, 0, 1) * rng.standard_normal(n))
    return Case(A, a, *box, *_rows(rng, x, _pick(rng, 0, 0, 2)), M, x)


def _state_equation(rng):
    """The unknowns are a state y and a control u, with Ky = h²u."""
    side = rng.integers(5, 9)
    m, second = side * side, _tridiagonal(side, 2, -1)
    K, h = np.kron(second, np.eye(side)) + np.kron(np.eye(side), second), 1 / side
    if rng.random() < 0.4:
        K, h = _tridiagonal(m, 2, -1), 1 / m
    u = rng.uniform(-1, 1, m) + _pick(rng, 0, 1)
    y = np.linalg.solve(K, h * h * u)
    x, B = np.r_[y, u], np.hstack((K, -h * h * np.eye(m)))
    A = np.diag(np.r_[np.ones(m), np.full(m, _pick(rng, 0, 1e-6, 1e-3))])
    top = np.r_[np.full(m, _pick(rng, np.inf, 1.1 * np.abs(y).max())), np.full(m, 2.0)]
    a = np.r_[np.abs(y).max() * (3 * _bumps(rng, m) + rng.standard_normal(m)), np.zeros(m)]
    M = _pick(rng, None, None, np.kron(np.eye(2), _mass(rng, m)))
    return Case(A, a, -top, top, B, np.zeros(m), np.zeros(m), M, x)


def _general(rng, spectra, n):
    x, spectrum = rng.standard_normal(n), _pick(rng, *spectra)
    a = rng.standard_normal(n) * _pick(rng, 0, 0.1, 1, 1, 10)
    M = _pick(rng, None, None, _mass(rng, n))
    rows = _rows(rng, x, _pick(rng, 3, 55, 70) if M is None else _pick(rng, 0, 3, 55))
    return Case(_quadratic(rng, n, spectrum), a, *_box(rng, x), *rows, M, x)


def _many_rows(rng):
    return _general(rng, ("definite", "graded", "low rank"), rng.integers(20, 110))


def _indefinite(rng):
    n = rng.integers(101, 110) if rng.random() < 0.1 else rng.integers(2, 8)
    return _general(rng, ("indefinite", "a few negative", "concave"), n)._replace(convex=False)


def _infeasible(rng):
    """One more row asks for more than a combination of the others and of the bounds allows."""
    case = _pick(rng, _many_rows, _moments, _state_equation)(rng)
    B, x, margin = np.vstack((np.eye(len(case.a)), case.B)), case.known, 10 ** rng.uniform(-5, 0)
    lower, upper = np.r_[case.lower, case.lb], np.r_[case.upper, case.ub]
    y = rng.standard_normal(len(B)) * (rng.random(len(B)) < _pick(rng, 0.1, 1))
    limits = np.where(y > 0, upper, lower)
    y[np.isinf(limits)] = 0
    most = y @ np.where(y == 0, 0, limits) + margin * (norm(y @ B) or 1) * norm(x)
    rows = np.vstack((case.B, y @ B)), np.r_[case.lb, most], np.r_[case.ub, np.inf]
    return case._replace(B=rows[0], lb=rows[1], ub=rows[2], known=None, radius=3 * case.length(x))


FAMILIES = {
    "smoothing kernel": _smoothing,
    "moments": _moments,
    "mass matrix": _control,
    "state equation": _state_equation,
    "many rows": _many_rows,
    "indefinite": _indefinite,
    "infeasible": _infeasible,
}


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def _in_raw_units(rng, case):
    size, length = 10 ** rng.uniform(-8, 8), 10 ** rng.uniform(-5, 5)
    rows, root = 10 ** rng.uniform(-4, 4, len(case.B)), np.sqrt(size)
    return case._replace(
        A=case.A * size,
        a=case.a * size * length,
        lower=case.lower * length,
        upper=case.upper * length,
        B=case.B * rows[:, None],
        lb=case.lb * rows * length,
        ub=case.ub * rows * length,
        known=None if case.known is None else case.known * length,
        radius=case.radius * length,
        fit=case.fit and (case.fit[0] * root, case.fit[1] * root * length),
    )


def generate(seed):
    rng = np.random.default_rng([27, seed])
    case = FAMILIES[family_of(seed)](rng)
    factor = _pick(rng, 1.001, 1.05, 1.3, 3, 100, 1e6 if case.convex else 10)
    case = case._replace(radius=case.radius or factor * case.length(case.known))
    if raw := rng.random() < 0.4:
        case = _in_raw_units(rng, case)
    single, form = rng.random() < 0.1, _pick(rng, "sparse", "sparse", "dense", "callable")
    recipe = (
        f"{family_of(seed)}, n = {len(case.a)}, {len(case.B)} rows, radius times {factor}, "
        f"metric {None if case.M is None else form}, float32 {single}, raw units {raw}"
    )
    fit = None if single else case.fit
    return case._replace(single=single, metric_form=form, fit=fit, recipe=recipe)


def _by_clarabel(case):
    """Its minimiser, in a ball that is not so large as to cost it digits."""
    clarabel, n, unit = require("clarabel"), len(case.a), norm(case.known)
    size = norm(case.A, 2) * unit + norm(case.a) or 1.0
    lengths = np.r_[np.ones(n), norm(case.B, axis=1) + ~case.B.any(axis=1)]
    B = np.vstack((np.eye(n), case.B)) / lengths[:, None]
    lower, upper = (
        np.array([np.r_[case.lower, case.lb], np.r_[case.upper, case.ub]]) / lengths / unit
    )
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    root = np.eye(n) if case.M is None else np.linalg.cholesky(case.M).T
    radius = min(case.radius, 1e3 * case.length(case.known)) / unit
    matrix = np.vstack((B[equal], -B[below], B[above], np.zeros(n), root / radius))
    limits = np.r_[upper[equal], -lower[below], upper[above], 1, np.zeros(n)]
    cones = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
        clarabel.SecondOrderConeT(n + 1),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
    P = sp.csc_matrix(np.triu(case.A) * unit / size)
    solver = clarabel.DefaultSolver(
        P, -case.a / size, sp.csc_matrix(matrix), limits, cones, settings
    )
    return unit * np.array(solver.solve().x)


def _by_slsqp(case, rng):
    unit, M = norm(case.known), np.eye(len(case.a)) if case.M is None else case.M
    size = (norm(case.A, 2) * unit + norm(case.a)) * unit
    rows = [
        LinearConstraint(case.B[kind], case.lb[kind] / unit, case.ub[kind] / unit)
        for kind in (
            case.lb == case.ub,
            (case.lb < case.ub) & np.isfinite([case.lb, case.ub]).any(0),
        )
        if kind.any()
    ]
    ball = {"type": "ineq", "fun": lambda z: 1 - z @ M @ z * (unit / case.radius) ** 2}
    found = scipy.optimize.minimize(
        lambda z: case.value(unit * z) / size,
        case.known / unit + rng.standard_normal(len(M)),
        jac=lambda z: 2 * unit * (case.A @ z * unit - case.a) / size,
        bounds=scipy.optimize.Bounds(case.lower / unit, case.upper / unit),
        constraints=[*rows, ball],
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 40},
    )
    return unit * found.x


def competitors(case):
    """Points of the box, which may miss the rows or the ball."""
    points, rng = [case.known], np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore"):
        if case.convex:
            points.append(_by_clarabel(case))
        elif len(case.a) < 20:
            points += [_by_slsqp(case, rng) for _ in range(4)]
    if case.fit is not None and not len(case.B):
        (G, d), n = case.fit, len(case.a)
        damped = np.vstack((G / norm(G), 1e-10 * np.eye(n))), np.r_[d / norm(G), np.zeros(n)]
        points.append(scipy.optimize.nnls(*damped, maxiter=100 * n)[0])
    return [np.clip(x, case.lower, case.upper) for x in points if np.isfinite(x).all()]


def _row_misses(case, x):
    values = case.B @ x
    return np.abs(values - np.clip(values, case.lb, case.ub))


def check(case, result):
    """Feasibility, the KKT conditions on success, and the claims against the competing points."""
    x, mu, (v,), radius = result.x, result.mu, result.multipliers, case.radius
    tol, eps = (1e-5, np.finfo(np.float32).eps) if case.single else (1e-8, EPS)
    Mx, size, lengths = x if case.M is None else case.M @ x, norm(case.A, 2), norm(case.B, axis=1)
    near = 1e-12 * lengths * max(norm(x), norm(case.known))
    assert_meets_exactly(result, case.lower, case.upper)
    if result.success:
        assert (_row_misses(case, x) <= near).all(), "beyond a row"
        assert case.length(x) <= radius * (1 + 1e-10), "outside the ball"
        assert (case.ub - case.B @ x <= near)[v > 0].all(), "v > 0 off the upper limit"
        assert (case.B @ x - case.lb <= near)[v < 0].all(), "v < 0 off the lower limit"
        assert mu == 0 or (mu > 0 and case.length(x) >= radius * (1 - 1e-10)), "μ off the sphere"
        r = case.A @ x - case.a + mu * Mx + (v @ case.B + result.bound_multipliers) / 2
        rounding = 1e3 * (eps * size * norm(x) + EPS * norm(v * lengths))
        assert norm(r) <= 10 * tol * max(norm(case.a), mu * norm(Mx)) + rounding, "not stationary"
        assert result.lower_bound > -np.inf, "no lower bound"
        assert result.status == "optimal" or not case.convex, "convex, but not proven"

    value = case.value(x)
    for y in competitors(case):
        misses, beyond = _row_misses(case, y), max(case.length(y) / radius - 1, 0)
        if beyond > 1e-9 or (misses > 1e3 * near).any():
            continue
        # What y gains by missing the constraints is not real.
        unreal = 4 * (np.abs(v) @ (misses + 4 * EPS * lengths * norm(y)) + mu * radius**2 * beyond)
        rounding = 16 * EPS * (size * norm(y) + norm(case.a)) * norm(y)
        theirs = case.value(y) + unreal + rounding
        assert result.lower_bound <= theirs, f"a false bound: {result.lower_bound} > {theirs}"
        if result.status == "optimal":
            rule = 100 * tol * max(abs(value), 0 if case.fit else mu * radius**2)
            allowed = max(rule, 16 * eps * size * max(norm(y), norm(x)) ** 2)
            assert value <= theirs + allowed, f"a wrong optimal: {value} > {theirs}"


def product_of(case):
    if not case.single:
        return lambda v: case.A @ v
    return lambda v: (case.A @ v.astype(np.float32)).astype(np.float32)


def solve(case, **options):
    forms = {"sparse": sp.csr_array, "dense": np.array, "callable": lambda M: lambda v: M @ v}
    options |= {
        "radius": case.radius,
        "bounds": (case.lower, case.upper),
        "constraints": [LinearConstraint(sp.csr_array(case.B), case.lb, case.ub)],
        "metric": None if case.M is None else forms[case.metric_form](case.M),
    }
    with warnings.catch_warnings(action="error"):
        if case.fit is not None:
            return etrs.solve_least_squares(*case.fit, **options)
        return etrs.solve(product_of(case), case.a, **options)


def solve_and_check(seed):
    """The result in a list, which is empty if the problem was rightly called infeasible."""
    case = generate(seed)
    try:
        result = solve(case, seed=seed, max_matvecs=20_000)
    except etrs.InfeasibleError:
        if case.known is not None:
            raise
        return []
    if case.known is None:
        assert not result.success, "a success on an infeasible problem"
    else:
        check(case, result)
    return [result]
