"""Other solvers, at their best settings."""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from checks import Counted
from galahad import gltr
from pyscipopt import Model, quicksum
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse import eye_array
from scipy.sparse.linalg import LinearOperator, cg

from etrs.gallery import Problem

Product = Callable[[np.ndarray], np.ndarray]

_GLTR_BYTES = 2**32


class Run(NamedTuple):
    value: float
    products: int
    seconds: float


def gltr_twice(p: Problem, mu: float, tol: float = 1e-8) -> Run:
    """GALAHAD's GLTR on the ball and, if that violates the cut, on the plane.

    It stops at the residual that etrs does, which depends on the multiplier `mu`.
    """
    radius = np.sqrt(p.delta)
    tol *= max(np.linalg.norm(p.a), mu * radius)
    A = Counted(p.A)
    start = time.perf_counter()
    x, value = _gltr(A, p.a, radius, tol)
    seconds = time.perf_counter() - start
    if p.b is None:
        return Run(value, A.count, seconds)
    if x is None:  # recovered outside the count and the clock
        x = cg(p.A, p.a, rtol=1e-12)[0]
    if p.b @ x > p.c:
        start = time.perf_counter()
        u, offset = p.b / np.linalg.norm(p.b), p.c / np.linalg.norm(p.b)

        def project(v: np.ndarray) -> np.ndarray:
            return v - (u @ v) * u

        Au = A(u)
        rest = np.sqrt(p.delta - offset**2)
        _, value = _gltr(lambda v: project(A(project(v))), project(p.a - offset * Au), rest, tol)
        value += offset * (offset * (u @ Au) - 2 * (p.a @ u))
        seconds += time.perf_counter() - start
    return Run(value, A.count, seconds)


def _gltr(A: Product, a: np.ndarray, radius: float, tol: float) -> tuple[np.ndarray | None, float]:
    """x and its value. The wrapper's x is wrong inside the ball, so there it is left out."""
    options = gltr.initialize()
    # Enough stored vectors spare GLTR a second pass, which would double its products. It does
    # without any if it cannot allocate them all.
    stored = min(2000, _GLTR_BYTES // (8 * len(a)))
    options.update(extra_vectors=stored, itmax=10**5, Lanczos_itmax=10**5)
    options.update(stop_relative=0.0, stop_absolute=tol)
    gltr.load_options(options)
    status, r, v = 1, -a, np.zeros(len(a))
    while status > 0:
        status, x, r, v = gltr.solve_problem(status, len(a), radius, r, v)
        if status == 3:
            v = np.asarray(A(v), dtype=float)
        elif status in (4, 5):
            r = -a
    information = gltr.information()
    gltr.terminate()
    return x if information["multiplier"] > 0 else None, 2 * information["obj"]


def _unit_rows(B: np.ndarray, c: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The cuts Bx ≤ c, with unit normals and for the unit ball."""
    B = np.atleast_2d(B)
    lengths = np.linalg.norm(B, axis=1)
    return B / lengths[:, None], c / lengths / radius


def trust_constr(p: Problem, norm_of_A: float) -> Run:
    """SciPy's local method, on the problem scaled to the unit ball and an objective near one.

    p.b may hold several cuts, one to a row.
    """
    n, radius = len(p.a), np.sqrt(p.delta)
    scale = max(norm_of_A * p.delta, np.linalg.norm(p.a) * radius)
    A, a = Counted(p.A * (p.delta / scale)), p.a * (radius / scale)
    B, c = _unit_rows(p.b, p.c, radius)
    hessian = LinearOperator((n, n), lambda v: 2 * A(v), dtype=float)

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        Ax = A(x)
        return x @ (Ax - 2 * a), 2 * (Ax - a)

    ball = NonlinearConstraint(
        lambda x: x @ x, -np.inf, 1, lambda x: 2 * x[None], lambda x, w: 2 * w[0] * eye_array(n)
    )
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        result = minimize(
            value_and_gradient,
            np.zeros(n),
            jac=True,
            hess=lambda x: hessian,
            method="trust-constr",
            constraints=[ball, LinearConstraint(B, ub=c)],
            options={"gtol": 1e-12, "xtol": 1e-14, "barrier_tol": 1e-12, "maxiter": 3000},
        )
    value = result.fun * scale if result.constr_violation <= 1e-9 else np.inf
    return Run(value, A.count, time.perf_counter() - start)


def scip(p: Problem, seconds: float) -> Run:
    """SCIP's spatial branch and bound, on a dense A. The value is inf if time runs out.

    It is given the problem in A's eigenvectors, where the objective is separable.
    """
    start, radius = time.perf_counter(), np.sqrt(p.delta)
    theta, Q = np.linalg.eigh(p.A)
    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-6})
    x, value = [model.addVar(lb=-1, ub=1) for _ in theta], model.addVar(lb=None)
    terms = zip(theta * p.delta, p.a @ Q * radius, x, strict=True)
    model.addCons(quicksum(d * z * z - 2 * g * z for d, g, z in terms) <= value)
    model.addCons(quicksum(z * z for z in x) <= 1)
    for row, bound in zip(*_unit_rows(p.b @ Q, p.c, radius), strict=True):
        model.addCons(quicksum(w * z for w, z in zip(row, x, strict=True)) <= bound)
    model.setObjective(value)
    model.optimize()
    finished = model.getStatus() in ("optimal", "gaplimit")
    return Run(model.getObjVal() if finished else np.inf, 0, time.perf_counter() - start)
