"""Seeded problems with several linear constraints, and the check of a solve on one.

A small problem, which the reference can solve, is buried in an operator whose other eigenvalues
are positive and unreached. The checks work on y = Tx, where A is diagonal and the ball is round.
"""

import dataclasses
import warnings
from typing import NamedTuple

import face_reference
import numpy as np
import polyhedra
import reference
import scipy.sparse
from checks import ROUNDING
from degenerate import _pick, _spectrum, _vector
from multipliers import assert_kkt
from numpy.linalg import norm
from scipy.optimize import LinearConstraint

import etrs

SIZES = (1, 2, 2, 3, 3, 4, 6, 12, 30, 60)
BURIED = 600
STRICT = 1e-14  # an excess over a unit row that is only rounding


class Small(NamedTuple):
    """The arguments of `face_reference.optimum`."""

    A: np.ndarray
    a: np.ndarray
    B: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    radius: float


class Change(NamedTuple):
    """y = Tx: reflections, a diagonal scaling, reflections and a permutation. M = T'T."""

    inner: np.ndarray
    s: np.ndarray
    outer: np.ndarray
    order: np.ndarray

    def to_y(self, x, power=1):
        return _reflect(self.outer, self.s**power * _reflect(self.inner, x))[self.order]

    def to_x(self, y, power=-1):
        """T⁻¹y for a point. With a power of 1 it is T'y, for a normal."""
        y = _reflect(self.outer[::-1], y[np.argsort(self.order)])
        return _reflect(self.inner[::-1], self.s**power * y)


def _reflect(mirrors, v):
    for u in mirrors:
        v = v - 2 * (u @ v) * u
    return v


class Case(NamedTuple):
    d: np.ndarray  # A's eigenvalues, the small problem's first
    change: Change
    single: bool  # whether the products are rounded to float32
    options: dict
    problems: list[Small]  # solved in turn by one Solver
    recipe: str


def shape_of(seed):
    return polyhedra.SHAPES[seed % len(polyhedra.SHAPES)]


def _small(rng, shape, theta, lowest):
    a = _vector(rng, len(theta), lowest) * _pick(rng, 0, *10 ** rng.uniform(-2.5, 0.5, 9))
    target = reference.ball_points(theta, a, 1.0)[0]
    return Small(np.diag(theta), a, *polyhedra.generate(rng, shape, target, lowest), 1.0)


def _scaled(rng, p, curvature, radius):
    rows = 10 ** (rng.uniform(-9, 9, len(p.B)) * (rng.random() < 0.5))
    bounds = p.lb * rows * radius, p.ub * rows * radius
    return Small(p.A * curvature, p.a * curvature * radius, p.B * rows[:, None], *bounds, radius)


def _change(rng, n, has_metric):
    def mirrors(count):
        u = rng.standard_normal((count, n))
        return u / norm(u, axis=1, keepdims=True)

    s = np.ones(n)
    if has_metric:
        s = rng.uniform(0.7, 1.4, n) * 10 ** rng.uniform(-3, 3)
    inner = mirrors(2 * (has_metric and rng.random() < 0.5))
    if has_metric and not len(inner):
        s *= _pick(rng, 1, 10 ** rng.uniform(-3, 0, n))
    return Change(inner, s, mirrors(_pick(rng, 0, 3, 3)), rng.permutation(n))


def generate(seed, sizes=SIZES, scaled=True):
    rng = np.random.default_rng([11, seed])
    shape, m = shape_of(seed), _pick(rng, *sizes)
    theta, lowest = _spectrum(rng, m)
    curvature, radius = 10 ** (rng.uniform(-1, 1, 2) * [9, 6] * (scaled and rng.random() < 0.5))
    # A Solver may be asked about any shape before this one, and about the same one again.
    shapes = [*_pick(rng, *[[]] * 6, [shape], ["generic"], ["infeasible", "generic"]), shape]
    problems = [
        _scaled(rng, _small(rng, name, theta, lowest), curvature, radius * _pick(rng, 1, 1, 0.5))
        for name in shapes
    ]
    n = m if rng.random() < 0.1 else BURIED
    d = np.r_[theta, rng.uniform(0.5, 3, n - m)] * curvature
    # A sliver's depth would not survive the rounding in a metric.
    has_metric = rng.random() < 0.2 and shape != polyhedra.THIN
    change = _change(rng, n, has_metric)

    options = {"eigensolver": _pick(rng, "auto", "scipy"), "max_memory": 100 * 8 * n + 10**6}
    if has_metric and len(change.inner):
        options["metric"] = lambda v: change.to_x(change.to_y(v), 1)
    elif has_metric:
        options["metric"] = scipy.sparse.diags_array(change.s**2)
    if rng.random() < 0.15:
        shifted = d - d.min() + curvature * 10 ** rng.uniform(-3, 0)
        inverse = rng.uniform(0.5, 2, n) / shifted
        options["preconditioner"] = lambda v: change.to_x(inverse * change.to_y(v, -1))
    if rng.random() < 0.1:
        options["certify"] = False
    if rng.random() < 0.1:
        options["eig_lower_bound"] = d.min()
    single = rng.random() < 0.1
    words = [*shapes, f"{m} unknowns in {n}", f"{len(problems[-1].B)} rows", "float32" * single]
    words += [f"{key}={v}" if np.isscalar(v) else key for key, v in options.items()]
    return Case(d, change, single, options, problems, ", ".join(filter(None, words)))


def _arguments(rng, p, change):
    """The problem for the solver, in x, and for the checks, in y."""
    n = len(change.s)
    a, B = np.pad(p.a, (0, n - len(p.a))), np.pad(p.B, ((0, 0), (0, n - len(p.a))))
    normals = np.array([change.to_x(row, 1) for row in B])
    given = {"a": change.to_x(a, 1), "radius": p.radius, "constraints": []}
    plain = {"a": a, "radius": p.radius, "constraints": []}
    rows = np.arange(len(B))
    if p.lb[0] == -np.inf and p.ub[0] < np.inf and rng.random() < 0.3:
        given |= {"b": normals[0], "c": p.ub[0]}
        plain |= {"b": B[0], "c": p.ub[0]}
        rows = rows[1:]
    for part in filter(len, np.array_split(rows, rng.integers(1, 4))):
        form = _pick(rng, np.array, np.array, scipy.sparse.csr_array, scipy.sparse.coo_matrix)
        given["constraints"].append(LinearConstraint(form(normals[part]), p.lb[part], p.ub[part]))
        plain["constraints"].append(LinearConstraint(B[part], p.lb[part], p.ub[part]))
    if rng.random() < 0.15:
        guess = _pick(rng, rng.standard_normal(n), -a, np.eye(1, n)[0])
        given["x0"] = change.to_x(guess / (norm(guess) or 1) * p.radius * _pick(rng, 0.5, 1, 10))
    return given, plain


def _bracket(p, thin):
    """Two values, below and above the optimum. They are nearly always the same.

    Between rows that are parallel to 1e-12, the reference's own allowance moves the optimum. Then
    the upper value is that of its best point which needs no allowance.
    """
    least, x = face_reference.optimum(*p)
    if x is not None and not thin:
        values, allowed = p.B @ x, STRICT * norm(p.B, axis=1) * p.radius
        if (np.maximum(values - p.ub, p.lb - values) > allowed).any():
            return least, face_reference.optimum(*p, excess=STRICT)[0]
    return least, least


def _check(result, case, p, plain, bracket, thin):
    d, y, (least, best) = case.d, case.change.to_y(result.x), bracket
    tol, eps = (1e-5, np.finfo(np.float32).eps) if case.single else (1e-8, np.finfo(float).eps)
    rounding = max(8 * eps, ROUNDING * (30 if "metric" in case.options else 1))
    moved = dataclasses.replace(result, x=y)
    assert_kkt(moved, scipy.sparse.diags_array(d), **plain, tol=tol, rounding=rounding)

    if best == np.inf:  # x is feasible, and the reference lacks a point that is
        return
    size = np.abs(d).max() * p.radius**2 + norm(p.a) * p.radius
    doubt = (1e-6 if thin else 1e-10) * size  # the reference's, from rounding in the rows
    pulls = [
        np.abs(v) @ norm(rows.A, axis=1)
        for v, rows in zip(result.multipliers, plain["constraints"], strict=True)
    ]
    pull = sum(pulls) + result.lam * norm(plain.get("b", 0.0))
    doubt += min(ROUNDING * pull * p.radius, 1e-2 * size)  # nearly dependent rows magnify it
    value = y @ (d * y - 2 * plain["a"])
    assert value >= least - doubt, f"better than the reference, by {(least - value) / size:.1e}"
    excess = result.lower_bound - best
    assert excess <= doubt + 4 * eps * size, f"lower_bound is false, by {excess / size:.1e}"
    if result.status == "optimal":
        scale = max(abs(best), min(result.mu * p.radius**2, size))
        allowed = max(100 * tol * scale, 4 * eps * size) + doubt
        assert value - best <= allowed, f"not the optimum, by {(value - best) / size:.1e}"
        assert result.lower_bound > -np.inf, "optimal, with no lower_bound"
        assert result.dual_bound is None or result.dual_bound <= best + allowed, "a false dual"


def solve_and_check(seed, sizes=SIZES):
    """The results of the case's solves. An infeasible problem has none, and takes no product."""
    case = d, change, single, options, problems, _ = generate(seed, sizes)
    rng, thin = np.random.default_rng([12, seed]), shape_of(seed) == polyhedra.THIN
    dtype, products, results = np.float32 if single else float, [], []

    def product(v):
        products.append(1)
        return change.to_x(d * change.to_y(v.astype(dtype).astype(float)), 1).astype(dtype)

    solver = etrs.Solver(product, seed=seed, max_matvecs=5000, **options)
    for p in problems:
        bracket = _bracket(p, thin)
        given, plain = _arguments(rng, p, change)
        products.clear()
        try:
            with warnings.catch_warnings(action="error"):
                result = solver.solve(**given)
        except etrs.InfeasibleError:
            if bracket[0] < np.inf or products:
                raise
            continue
        assert result.matvecs == len(products)
        _check(result, case, p, plain, bracket, thin)
        results.append(result)
    return results
