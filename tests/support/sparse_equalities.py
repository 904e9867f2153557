"""Seeded problems with sparse equalities from PDEs, tables and networks, and the check of a solve.

The rows are exact in float64, and their null space is known in closed form or from well-conditioned
rows. So the reference stays accurate at condition numbers up to 1e12. The problem is small, and is
buried among enough other unknowns for the solver to treat its rows as sparse.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np
import reference
import scipy.fft
import scipy.linalg
import scipy.sparse
from degenerate import _pick
from numpy.linalg import norm
from scipy.optimize import LinearConstraint

import etrs

FAMILIES = ("second order", "beam", "sixth order", "Poisson", "table", "network", "pins")
PLACES = 101_000  # rows times unknowns


class Case(NamedTuple):
    """The small problem's last unknown stands for a constant vector over half of the others."""

    E: np.ndarray
    c: np.ndarray
    point: np.ndarray  # solves the equalities
    null: np.ndarray  # orthonormal columns that span their null space
    d: np.ndarray  # A's diagonal
    M: np.ndarray
    a: np.ndarray
    cut: tuple  # b and c, or two Nones
    radius: float
    flaw: str  # "conflict", "radius" or ""
    recipe: str


def family_of(seed):
    return FAMILIES[seed % len(FAMILIES)]


def _state_equation(rng, family, condition):
    """Ly = wu for a power L of the Laplacian. In sine modes it is λy = wu, mode by mode."""
    m = rng.integers(5, 12) if family == "Poisson" else rng.integers(40, 170)
    L = 2 * np.eye(m) - np.eye(m, k=1) - np.eye(m, k=-1)
    values = 4 * np.sin(np.pi * np.arange(1, m + 1) / (2 * m + 2)) ** 2
    modes = scipy.fft.dst(np.eye(m), 1, norm="ortho")
    if family == "Poisson":
        L = np.kron(L, np.eye(m)) + np.kron(np.eye(m), L)
        values, modes = np.add.outer(values, values).ravel(), np.kron(modes, modes)
    else:
        power = FAMILIES.index(family) + 1
        L, values = np.linalg.matrix_power(L, power), values**power
    w = 2.0 ** np.ceil(np.log2(max(values.min() * _pick(rng, 0.1, 1), values.max() / condition)))
    sizes = np.hypot(values, w)
    null = np.r_[modes * (w / sizes), modes * (values / sizes)]
    return np.c_[L, -w * np.eye(len(L))], null, sizes.max() / sizes.min()


def _integer_rows(rng, family):
    if family == "table":
        p, q = rng.integers(3, 13, 2)
        return np.r_[np.kron(np.eye(p), np.ones(q)), np.kron(np.ones(p), np.eye(q))]
    if family == "pins":
        return np.eye(120)[rng.choice(120, rng.integers(10, 100))]
    nodes = rng.integers(15, 70)  # the graph may be in pieces, and some nodes may have no edge
    ends = rng.integers(nodes, size=(2, int(nodes * rng.uniform(0.8, 2.5))))
    return (np.eye(nodes)[ends[0]] - np.eye(nodes)[ends[1]]).T


def _equalities(rng, family):
    """Exact rows, a basis of their null space, and about their condition number."""
    condition = 10 ** _pick(rng, 12, rng.uniform(1, 12), rng.uniform(1, 12))
    if family in FAMILIES[:4]:
        return _state_equation(rng, family, condition)
    E = _integer_rows(rng, family)
    null = scipy.linalg.null_space(E, 1e-10)
    if rng.random() < 0.5:
        return E, null, 10.0
    # Turning some rows nearly into others changes the condition number, but not the solutions.
    share = 2.0 ** -np.floor(np.log2(max(condition / 30, 2)))
    for i, j in rng.permutation(len(E))[: 2 * rng.integers(1, 3)].reshape(-1, 2):
        E[j] = E[i] + share * E[j]
    return E, null, 10 / share


def _metric(rng, n):
    kind = _pick(rng, "", "", "", "diagonal metric", "banded metric")
    M = np.eye(n)
    if kind == "banded metric":
        M[:-1, :-1] += rng.uniform(-0.45, 0.45) * (np.eye(n - 1, k=1) + np.eye(n - 1, k=-1))
    s = np.r_[10 ** rng.uniform(-1, 1, n - 1), 1.0] if kind else np.ones(n)
    return s[:, None] * M * s, kind


def _shortest(point, null, M):
    """The shortest solution in M's norm, and a basis of the null space that M makes orthonormal."""
    basis = np.linalg.solve(np.linalg.cholesky(null.T @ M @ null), null.T).T
    return point - basis @ (basis.T @ (M @ point)), basis


def generate(seed):
    rng, family = np.random.default_rng([13, seed]), family_of(seed)
    E, null, condition = _equalities(rng, family)
    E, null = np.pad(E, ((0, 0), (0, 1))), scipy.linalg.block_diag(null, 1.0)
    n, words = E.shape[1], [family, f"condition {condition:.0e}"]
    if dense := min(_pick(rng, 0, 0, 1, 3), null.shape[1] - 1):
        D = rng.integers(1, 9, (dense, n)) * rng.choice([-1.0, 1.0], (dense, n))
        E, null = np.r_[E, D], null @ scipy.linalg.null_space(D @ null)
        words.append(f"{dense} dense rows")
    flaw = _pick(rng, *[""] * 12, "conflict", "radius")
    redundant = _pick(rng, 0, 0, 1, 5, 40) or int(flaw == "conflict")
    i, j = rng.choice(np.flatnonzero(E.any(axis=1)), (2, redundant))
    E = np.r_[E, E[i] + rng.integers(0, 3, (redundant, 1)) * E[j]]

    # A point of small integers has exact right-hand sides. With a zero state they are tiny.
    point = rng.integers(-3, 4, n) * _pick(rng, 0.0, 1.0, 1.0, np.arange(n) >= n // 2)
    point[-1] = 0.0
    c = E @ point
    if condition < 1e5 and rng.random() < 0.5:  # then rounded data hardly moves the answer
        scales = 10 ** rng.uniform(-6, 6, len(E))
        c += 1e-16 * (np.abs(E) @ rng.standard_normal(n))
        words.append("rounded")
    else:
        scales = 2.0 ** (rng.integers(-20, 21, len(E)) * _pick(rng, 0, 1))
    M, metric = _metric(rng, n)
    offset, basis = _shortest(point, null, M)
    distance = np.sqrt(offset @ M @ offset)
    radius = np.hypot(distance, (distance + 1) * _pick(rng, 0.1, 1, 1, 1000))
    if flaw == "conflict":
        c[-1] += 10 ** rng.uniform(-9, -2) * radius * (norm(E[-1] / np.sqrt(np.diag(M))) or 1)
    elif flaw == "radius" and distance > 0.1:
        radius = distance * _pick(rng, 0.999, 0.5, 1e-3)
    else:
        flaw = ""

    d = rng.uniform(_pick(rng, -1, 0.1), 3, n) * np.diag(M)
    d[-1] = 1.0
    a = rng.standard_normal(n) * np.sqrt(np.diag(M)) * _pick(rng, 0.01, 1, 1)
    cut = None, None
    if not flaw and rng.random() < 0.3:
        b = a + 0.5 * norm(a) / np.sqrt(n) * rng.standard_normal(n)
        cut = b, b @ offset + rng.uniform(-0.05, 0.05) * norm(b @ basis) * (distance + 1)
        words.append("a cut")
    order = rng.permutation(len(E)) if rng.random() < 0.5 else np.arange(len(E))
    E, c = (E * scales[:, None])[order], (c * scales)[order]
    recipe = ", ".join(filter(None, [*words, f"{E.shape}", f"{redundant} redundant", metric, flaw]))
    return Case(E, c, point, null, d, M, a, cut, radius, flaw, recipe)


def _minimum(case, radius):
    offset, basis = _shortest(case.point, case.null, case.M)
    d, a, (b, c) = case.d, case.a, case.cut
    cut = (None, None) if b is None else (b @ basis, c - b @ offset)
    room = radius**2 - offset @ case.M @ offset
    reduced = basis.T @ (d[:, None] * basis), (a - d * offset) @ basis
    return reference.optimum(*reduced, *cut, room) + offset @ (d * offset - 2 * a)


def _burial(case, rng):
    """The orthonormal columns on which the small problem lies, and the whole diagonal of A."""
    m, k = case.E.shape
    half = 4 ** int(np.ceil(np.log2(max(PLACES / m - k, 8) / 2) / 2))  # its root is exact
    constant = np.r_[np.full(half, half**-0.5), np.zeros(half)][:, None]
    Q = scipy.sparse.block_diag((scipy.sparse.eye_array(k - 1), scipy.sparse.csr_array(constant)))
    return scipy.sparse.csr_array(Q), np.r_[case.d[:-1], np.ones(half), rng.uniform(0.5, 3, half)]


def _check(result, case, Q, d):
    x, y, least = result.x, Q.T @ result.x, _minimum(case, case.radius)
    length = np.sqrt(y @ case.M @ y + norm(x - Q @ y) ** 2)
    assert length <= case.radius * (1 + 1e-12), "outside the ball"
    away = y - case.point
    away = norm(away - case.null @ (away @ case.null)) / (norm(x) + norm(case.point) + 1e-2)
    assert away <= 1e-8, f"x is {away:.1e} of its length from the equalities' solutions"
    b, c = case.cut
    assert b is None or b @ y - c <= 1e-12 * norm(b) * norm(y), "beyond the cut"

    value = x @ (d * x) - 2 * case.a @ y
    size = np.abs(d) @ x**2 + norm(case.a) * norm(x) + result.mu * case.radius**2
    doubt = 1e-9 * size + 1e-13  # the reference's own, and that of rounded data
    assert abs(result.fun - value) <= doubt, "fun is not f(x)"
    assert value >= least - doubt, f"better than the reference, by {(least - value) / size:.1e}"
    assert result.lower_bound <= least + doubt, "lower_bound is false"
    if result.status == "optimal":
        allowed = 1e-6 * max(abs(least), result.mu * case.radius**2) + doubt
        assert value - least <= allowed, f"not the optimum, by {(value - least) / size:.1e}"
        v = np.concatenate(result.multipliers)
        r = case.d * y + result.mu * (case.M @ y) - case.a + v @ case.E / 2
        r += 0 if b is None else result.lam * b / 2
        rounding = 1e-12 * norm(np.abs(v) @ np.abs(case.E))
        scale = norm(case.a) + result.mu * norm(case.M @ y)
        assert norm(r) <= 1e-7 * scale + rounding, "the multipliers do not make x stationary"


def solve_and_check(seed):
    """The result of the case's solve. An infeasible problem has none, and takes no product."""
    case, rng, products = generate(seed), np.random.default_rng([14, seed]), []
    Q, d = _burial(case, rng)
    B = scipy.sparse.csr_array(case.E) @ Q.T
    form = _pick(rng, *[scipy.sparse.csr_array] * 4, scipy.sparse.coo_matrix, lambda B: B.toarray())
    parts = np.array_split(np.arange(len(case.c)), rng.integers(1, 4))
    constraints = [LinearConstraint(form(B[part]), case.c[part], case.c[part]) for part in parts]
    metric = None
    if (change := scipy.sparse.csr_array(case.M - np.eye(len(case.M)))).nnz:
        metric = scipy.sparse.eye_array(len(d)) + Q @ change @ Q.T
    b, c = case.cut

    def product(v):
        products.append(1)
        return d * v

    def solve(radius):
        given = {"radius": radius, "constraints": constraints, "metric": metric, "seed": seed}
        with warnings.catch_warnings(action="error"):
            cut = (None if b is None else Q @ b), c
            return etrs.solve(product, Q @ case.a, *cut, max_matvecs=5000, **given)

    if not case.flaw:
        result = solve(case.radius)
        _check(result, case, Q, d)
        return [result]
    message = ""
    try:
        solve(case.radius)
    except etrs.InfeasibleError as error:
        message = str(error)
    assert message, "an infeasible problem was solved"
    assert not products, "a product was spent on an infeasible problem"
    advice = re.search(r"must be (\S+) times", message)
    assert bool(advice) == (case.flaw == "radius"), message
    if advice:
        radius, offset = float(advice[1]) * case.radius, _shortest(case.point, case.null, case.M)[0]
        assert abs(radius / np.sqrt(offset @ case.M @ offset) - 1) <= 1e-7, message
        solve(radius)
    return []
