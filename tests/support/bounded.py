"""Seeded problems with bounds, and the check of a solve on one.

A small problem with a few bounded variables, which the reference can solve, is buried among
thousands of variables that are zero at the minimum. Their bounds are absent, far, touching, binding
or equal. The checks work on y = Tx, where T permutes, scales, and mixes the unbounded variables.
"""

import dataclasses
import warnings
from typing import NamedTuple

import face_reference
import numpy as np
import scipy.sparse
from bound_checks import assert_bounded_kkt, assert_meets_exactly
from numpy.linalg import norm
from scipy.optimize import Bounds, LinearConstraint

import etrs

BURIED = 2000
SPECTRA = ("definite", "singular", "graded", "indefinite", "indefinite", "concave", "zero")
STRICT = 1e-14  # an excess over a unit row that is only rounding


class Small(NamedTuple):
    a: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    B: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    radius: float


class Case(NamedTuple):
    A: np.ndarray  # the small problem's
    tail: np.ndarray  # the other variables' curvatures, linear terms, lower and upper bounds
    scales: np.ndarray
    mirror: np.ndarray
    order: np.ndarray
    single: bool  # whether the products are rounded to float32
    options: dict
    problems: list[Small]  # solved in turn by one Solver
    recipe: str

    def to_y(self, x, power=1):
        y = (self.scales**power * x)[self.order]
        return y - 2 * (self.mirror @ y) * self.mirror

    def to_x(self, y, power=-1):
        """T⁻¹y for a point. With a power of 1 it is T'y, for a normal."""
        return self.place(y - 2 * (self.mirror @ y) * self.mirror, power)

    def place(self, y, power=-1):
        x = np.empty_like(y)
        x[self.order] = y
        return self.scales**power * x


def spectrum_of(seed):
    return SPECTRA[seed % len(SPECTRA)]


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _matrix(rng, m, spectrum):
    theta = {
        "definite": rng.uniform(0.1, 2, m),
        "singular": rng.uniform(0.1, 2, m) * (np.arange(m) >= rng.integers(1, m + 1) / 2),
        "graded": 10 ** rng.uniform(-6, 0, m),
        "indefinite": np.r_[-rng.uniform(0.1, 1), rng.uniform(-1, 2, m - 1)],
        "concave": -(rng.uniform(0.1, 2, m) ** _pick(rng, 0, 1, 1)),
        "zero": np.zeros(m),
    }[spectrum]
    Q = np.eye(m) if rng.random() < 0.2 else np.linalg.qr(rng.standard_normal((m, m)))[0]
    A = Q * theta @ Q.T
    return (A + A.T) / 2


def _interval(rng, centre):
    """One variable's bounds, usually around the centre."""
    below, above = centre - rng.uniform(0, 0.5), centre + rng.uniform(0, 0.5)
    return _pick(
        rng,
        *[(below, above)] * 4,
        (below, np.inf),
        (-np.inf, above),
        (centre, np.inf),
        (centre, above),
        (centre, centre),
        (centre, centre + 10 ** rng.uniform(-12, -3)),
        (-1.0, 1.0),
    )


def _small(rng, A, bounded):
    m = len(A)
    centre = rng.standard_normal(m) * _pick(rng, 0, 0, 0.1, 0.2, 0.4)
    lower, upper = np.full(m, -np.inf), np.full(m, np.inf)
    lower[:bounded], upper[:bounded] = np.transpose([_interval(rng, c) for c in centre[:bounded]])
    a = rng.standard_normal(m) * _pick(rng, 0, *10 ** rng.uniform(-2.5, 1, 7))
    if rng.random() < 0.15:  # the centre is stationary, so a bound there has a zero multiplier
        a = A @ centre
    a *= rng.random(m) < _pick(rng, 1, 1, 1, 0.5)

    count = min(_pick(rng, 0, 0, 0, 1, 1, 2, 3), 5 - bounded)
    B = rng.standard_normal((count, m))
    for i in range(count):
        B[i] = _pick(rng, B[i], B[i], B[i], np.ones(m), np.eye(m)[0], -2 * B[0])
    at = B @ centre
    sides = [_pick(rng, _interval(rng, c), (c, c), (-np.inf, c - rng.uniform(0, 0.3))) for c in at]
    lb, ub = np.reshape(sides, (count, 2)).T
    return Small(a, lower, upper, B, lb, ub, _pick(rng, 1, 1, 1, 1, 0.3, 3, 100))


def _scaled(rng, p, curvature, length):
    rows = 10 ** (rng.uniform(-9, 9, len(p.B)) * (rng.random() < 0.5))
    box, limits = (p.lower * length, p.upper * length), (p.lb * rows, p.ub * rows)
    B = p.B * rows[:, None] / length
    return Small(p.a * curvature * length, *box, B, *limits, p.radius * length)


def _tail(rng, count):
    """Rows of curvatures, linear terms and bounds, for variables whose best value is zero."""
    kinds = [
        (1, 0, -np.inf, np.inf),
        (1, 0, -0.05, 0.3),
        (1, 0, -1e3, np.inf),
        (1, 0, 0, np.inf),
        (1, -0.02, 0, 1),
        (1, 0.02, -np.inf, 0),
        (_pick(rng, 1, -1), 0.02, 0, 0),
    ]
    shares = np.r_[1, rng.random(len(kinds) - 1) < 0.4]
    tail = np.array(kinds)[rng.choice(len(kinds), count, p=shares / shares.sum())].T
    tail[:2] *= rng.uniform(0.5, 3, (2, count))
    return tail


def generate(seed):
    rng = np.random.default_rng([21, seed])
    bounded = _pick(rng, 1, 2, 2, 3, 3, 4)
    m = bounded + _pick(rng, 0, 0, 1, 2, 4)
    n = m if rng.random() < 0.15 else BURIED
    A, tail = _matrix(rng, m, spectrum_of(seed)), _tail(rng, n - m)
    curvature, length = 10 ** (rng.uniform(-1, 1, 2) * [9, 6] * (rng.random() < 0.5))
    problems = [
        _scaled(rng, _small(rng, A, bounded), curvature, length)
        for _ in range(_pick(rng, 1, 1, 1, 1, 1, 2))
    ]
    tail *= np.array([[curvature], [curvature * length], [length], [length]])

    unbounded = np.r_[np.arange(m) >= bounded, np.isinf(tail[2:]).all(axis=0)]
    mirror = rng.standard_normal(n) * unbounded
    mirror[:m] *= np.sqrt(n)
    mirror /= norm(mirror) or 1
    scales, options = np.ones(n), {}
    if rng.random() < 0.25:
        scales = 10 ** (rng.uniform(-3, 3) + rng.uniform(-2, 2, n))
        options["metric"] = scipy.sparse.diags_array(scales**2)
    if rng.random() < 0.15:
        options["preconditioner"] = scipy.sparse.diags_array(rng.uniform(0.5, 2, n) / scales**2)
    if rng.random() < 0.15:
        lowest = min(np.linalg.eigvalsh(A)[0] * curvature, tail[0].min(initial=np.inf))
        options["eig_lower_bound"] = lowest - curvature * _pick(rng, 1e-14, 0.1)
    single = rng.random() < 0.2
    recipe = (
        f"{spectrum_of(seed)}, {bounded} of {m} bounded, n = {n}, rows "
        f"{[len(p.B) for p in problems]}, float32 {single}, options {list(options)}"
    )
    order = rng.permutation(n)
    return Case(A * curvature, tail, scales, mirror, order, single, options, problems, recipe)


def _arguments(rng, case, p):
    """The problem for the solver, in x, and for the checks, in y."""
    a, lower, upper = (np.r_[own, rest] for own, rest in zip(p[:3], case.tail[1:], strict=True))
    B = np.pad(p.B, ((0, 0), (0, len(a) - len(p.a))))
    bounds = case.place(lower), case.place(upper)
    given = {"a": case.to_x(a, 1), "radius": p.radius, "constraints": []}
    given["bounds"] = Bounds(*bounds) if rng.random() < 0.5 else bounds
    plain = {"a": a, "radius": p.radius, "constraints": [], "bounds": (lower, upper)}
    for row, low, high in zip(B, p.lb, p.ub, strict=True):
        if low == -np.inf and "b" not in given and rng.random() < 0.5:
            given |= {"b": case.to_x(row, 1), "c": high}
            plain |= {"b": row, "c": high}
        else:
            given["constraints"].append(LinearConstraint(case.to_x(row, 1), low, high))
            plain["constraints"].append(LinearConstraint(row, low, high))
    if rng.random() < 0.2:
        given["x0"] = case.to_x(rng.standard_normal(len(a)) * p.radius * 10 ** rng.uniform(-3, 0))
    return given, plain, bounds


def _bracket(A, p):
    """The optimum with the reference's allowance for the rows, and without it."""
    rows = np.vstack((np.eye(len(A)), p.B)), np.r_[p.lower, p.lb], np.r_[p.upper, p.ub]
    least, x = face_reference.optimum(A, p.a, *rows, p.radius)
    if x is not None:
        values, allowed = rows[0] @ x, STRICT * norm(rows[0], axis=1) * p.radius
        if (np.maximum(values - rows[2], rows[1] - values) > allowed).any():
            return least, face_reference.optimum(A, p.a, *rows, p.radius, excess=STRICT)[0]
    return least, least


def _check(result, case, p, plain, bracket):
    tol, eps = (1e-5, np.finfo(np.float32).eps) if case.single else (1e-8, np.finfo(float).eps)
    A = scipy.sparse.block_diag((case.A, scipy.sparse.diags_array(case.tail[0])), format="csr")
    y, w = case.to_y(result.x), case.to_y(result.bound_multipliers, -1)
    moved = dataclasses.replace(result, x=y, bound_multipliers=w)
    assert_bounded_kkt(moved, A, **plain, tol=tol, rounding=max(8 * eps, 1e-13), exact=False)
    assert result.lower_bound > -np.inf or not result.success, "no lower bound"

    least, best = bracket
    if best == np.inf:  # x is feasible, and the reference lacks a point that is
        return
    A_norm = max(norm(case.A, 2), np.abs(case.tail[0]).max(initial=0))
    pulls = norm(w[: len(case.A)]) + sum(
        np.abs(v) @ norm(rows.A, axis=1)
        for v, rows in zip(result.multipliers, plain["constraints"], strict=True)
    )
    doubt = 1e-13 * p.radius * (norm(case.A, 2) * p.radius + norm(p.a) + pulls)  # the reference's
    value = y @ (A @ y - 2 * plain["a"])
    assert result.lower_bound <= best + doubt, f"a false bound: {result.lower_bound} > {best}"
    assert value >= least - 1e3 * doubt, f"below the reference: {value} < {least}"
    if result.status == "optimal":
        rule = 100 * tol * max(abs(value), result.mu * p.radius**2)
        allowed = max(rule, 4 * eps * A_norm * p.radius**2) + doubt
        assert value <= best + allowed, f"a wrong optimal: {value} > {best}"
    elif result.success:
        lowest = min(np.linalg.eigvalsh(case.A)[0], case.tail[0].min(initial=np.inf))
        assert lowest + result.mu < -1e-15 * A_norm, "A + μI is semidefinite, but no proof"


def solve_and_check(seed):
    """The results of the case's solves. An infeasible problem has none, and takes no product."""
    case, rng, products, results = generate(seed), np.random.default_rng([22, seed]), [], []
    dtype, m = np.float32 if case.single else float, len(case.A)

    def product(v):
        products.append(1)
        y = case.to_y(v.astype(dtype).astype(float))
        return case.to_x(np.r_[case.A @ y[:m], case.tail[0] * y[m:]], 1).astype(dtype)

    solver = etrs.Solver(product, seed=seed, max_matvecs=20_000, **case.options)
    for p in case.problems:
        bracket = _bracket(case.A, p)
        given, plain, (lower, upper) = _arguments(rng, case, p)
        products.clear()
        try:
            with warnings.catch_warnings(action="error"):
                result = solver.solve(**given)
        except etrs.InfeasibleError:
            if bracket[1] < np.inf or products:
                raise
            continue
        assert result.matvecs == len(products)
        assert_meets_exactly(result, lower, upper)
        _check(result, case, p, plain, bracket)
        results.append(result)
    return results
