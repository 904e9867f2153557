"""`etrs.minimize` against trust-constr under a few constraints."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.optimize import LinearConstraint, minimize, nnls
from tqdm import tqdm

import etrs

from .measure import geomean, table
from .s2mpj import DenseObjective, Objective

# Each problem's size parameter. S2MPJ is slow, so they have about 50 variables.
SIZES = {
    "ARWHEAD": 50,
    "BRYBND": 50,
    "COSINE": 50,
    "CURLY10": 50,
    "DIXMAANB": 17,
    "DIXMAANP": 17,
    "EDENSCH": 50,
    "ENGVAL1": 50,
    "FREUROTH": 50,
    "GENROSE": 30,
    "NONCVXUN": 50,
    "SCHMVETT": 50,
    "SPMSRTLS": 17,
    "TRIDIA": 50,
}
SOLVED = 1e-5  # the KKT residual that counts as solved, relative to max(1, ‖gradient‖∞)


def _run(objective: Objective, method, constraints=()) -> np.ndarray:
    objective.products = 0
    with warnings.catch_warnings(action="ignore"):
        return minimize(
            objective.value_and_gradient,
            objective.x0,
            jac=True,
            method=method,
            constraints=constraints,
            hessp=objective.hessp,
            options={"maxiter": 1000},
        ).x


def _rows(x0: np.ndarray, free: np.ndarray, several: bool) -> LinearConstraint:
    """Cuts that cross the way from the start to the free minimiser, halfway along.

    Several are one on each quarter of the variables, and an equality that keeps a random sum.
    """
    way = free - x0
    B = way * (np.arange(len(way)) * 4 // len(way) == np.c_[:4]) if several else way[None]
    B = np.array([b / np.linalg.norm(b) for b in B if b.any()])
    lb, ub = np.full(len(B), -np.inf), B @ (x0 + way / 2)
    if several:
        e = np.random.default_rng(0).standard_normal(len(way)) / np.sqrt(len(way))
        B, lb, ub = np.vstack([B, e]), np.r_[lb, e @ x0], np.r_[ub, e @ x0]
    return LinearConstraint(B, lb, ub)


def _is_kkt(x: np.ndarray, gradient: np.ndarray, rows: LinearConstraint) -> bool:
    """With the multipliers that best make both the residual and complementarity vanish."""
    equal = rows.lb == rows.ub
    B = np.vstack([rows.A, -rows.A[equal]])
    slack = np.r_[rows.ub, -rows.lb[equal]] - B @ x
    system, target = np.vstack([B.T, np.diag(slack)]), np.r_[-gradient, 0 * slack]
    residual = np.abs(system @ nnls(system, target)[0] - target).max()
    return residual <= SOLVED * max(1, np.abs(gradient).max()) and slack.min() >= -1e-8


def _against_trust_constr(name: str) -> list[list[object]]:
    """A row for one cut, and a row for several constraints."""
    objective = DenseObjective(name, SIZES[name])
    free, both = _run(objective, etrs.minimize), []
    for several in (False, True):
        rows = _rows(objective.x0, free, several)
        both.append([name, len(free)])
        for method in (etrs.minimize, "trust-constr"):
            x = _run(objective, method, rows)
            value, gradient = objective.value_and_gradient(x)
            solved = "yes" if _is_kkt(x, gradient, rows) else "no"
            both[-1] += [f"{value:.8g}", objective.products, solved]
    return both


def _products_table(title: str, rows: Sequence[list]) -> str:
    header, summary = ["Problem", "n"], ["Geometric mean, count", ""]
    for method, j in (("etrs", 3), ("trust-constr", 6)):
        header += [f"{method}: f", "Products", "Solved"]
        summary += ["", geomean(row[j] for row in rows), sum(row[j + 1] == "yes" for row in rows)]
    return table(title, header, [*rows, summary])


def run(large: bool) -> list[str]:
    one, several = zip(*map(_against_trust_constr, tqdm(SIZES, "minimize")), strict=True)
    return [
        _products_table("minimize: one cut", one),
        _products_table("minimize: four cuts and an equality", several),
    ]
