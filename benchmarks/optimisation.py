"""`etrs.minimize` against trust-constr, on CUTEst objectives with a binding cut."""

import warnings

import numpy as np
from scipy.optimize import LinearConstraint, minimize
from tqdm import tqdm

import etrs

from .measure import geomean, table
from .s2mpj import Objective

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


def _run(objective: Objective, method, constraints) -> tuple[np.ndarray, int]:
    objective.products = 0
    with warnings.catch_warnings(action="ignore"):
        result = minimize(
            objective.value_and_gradient,
            objective.x0,
            jac=True,
            hessp=objective.hessp,
            method=method,
            constraints=constraints,
            options={"maxiter": 1000},
        )
    return result.x, objective.products


def _compare(name: str) -> list[object]:
    """The cut crosses the way from the start to the free minimiser, halfway along."""
    objective = Objective(name, SIZES[name])
    free, _ = _run(objective, etrs.minimize, ())
    b = (free - objective.x0) / np.linalg.norm(free - objective.x0)
    c = b @ (free + objective.x0) / 2
    row: list[object] = [name, len(b)]
    for method in (etrs.minimize, "trust-constr"):
        x, products = _run(objective, method, LinearConstraint(b[None], ub=c))
        value, gradient = objective.value_and_gradient(x)
        step = -gradient - max(0, b @ (x - gradient) - c) * b
        solved = np.abs(step).max() <= SOLVED * max(1, np.abs(gradient).max()) and b @ x <= c + 1e-8
        row += [f"{value:.8g}", products, "yes" if solved else "no"]
    return row


def run(large: bool) -> list[str]:
    rows = [_compare(name) for name in tqdm(SIZES, "minimize")]
    summary = ["Geometric mean, count", ""]
    for j in (3, 6):
        summary += ["", geomean(row[j] for row in rows), sum(row[j + 1] == "yes" for row in rows)]
    header = [
        "Problem",
        "n",
        "etrs: f",
        "Products",
        "Solved",
        "trust-constr: f",
        "Products",
        "Solved",
    ]
    return [table("minimize", header, [*rows, summary])]
