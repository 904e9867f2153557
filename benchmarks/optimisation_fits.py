"""`etrs.minimize` against trust-exact on small, badly scaled problems without constraints."""

import warnings

import numpy as np
from scipy.optimize import minimize
from tqdm import tqdm

import etrs

from .measure import table
from .s2mpj import DenseObjective

METHODS = etrs.minimize, "trust-exact"
FAMILIES = {
    "Moré, Garbow and Hillstrom": (
        "ROSENBR FREUROTH POWELLBSLS BROWNBS BEALE JENSMP HELIX BARD GAUSSIAN MEYER3 GULF BOX3 "
        "POWELLSG WOODS:1 KOWOSB BROWNDEN OSBORNEA BIGGS6 OSBORNEB WATSON PENALTY1 PENALTY2 VARDIM "
        "TRIGON1 BROWNAL MOREBV INTEQNELS BROYDN3DLS BROYDNBDLS ARGLINA:10:20 "
        "ARGLINB:10:20 CHEBYQAD"
    ),
    "NIST": (
        "BENNETT5LS BOXBODLS CHWIRUT1LS CHWIRUT2LS DANWOODLS ECKERLE4LS ENSOLS GAUSS1LS GAUSS2LS "
        "GAUSS3LS HAHN1LS KIRBY2LS LANCZOS1LS LANCZOS2LS LANCZOS3LS MGH09LS MGH10LS MGH17LS "
        "MISRA1ALS MISRA1BLS MISRA1CLS MISRA1DLS NELSONLS RAT42LS RAT43LS ROSZMAN1LS THURBERLS"
    ),
    "STREG": "STREG",
}
# A point is no minimiser if f can be lowered from it by this share of f, plus the second number.
RELATIVE, ABSOLUTE = 1e-6, 1e-12


def _is_minimiser(objective: DenseObjective, x: np.ndarray) -> bool:
    """Search along the gradient, Newton's step and the least curvature, in scaled variables."""
    value, gradient = objective.value_and_gradient(x)
    H = objective.hessian(x)
    scale = 1 / np.sqrt(np.where(H.diagonal() == 0, 1, np.abs(H.diagonal())))
    curvatures, axes = np.linalg.eigh(scale[:, None] * H * scale)
    newton = axes @ (axes.T @ (scale * gradient) / np.maximum(np.abs(curvatures), 1e-15))
    least = axes[:, 0] * np.sqrt(abs(value)) * (curvatures[0] < 0)
    with np.errstate(all="ignore"):
        return not any(
            objective.value(x - t * scale * way) < value - RELATIVE * abs(value) - ABSOLUTE
            for way in (scale * gradient, newton, least, -least)
            for t in 4.0 ** -np.arange(10)
        )


def _against_trust_exact(problem: str) -> list[object]:
    name, *size = problem.split(":")
    objective = DenseObjective(name, *map(int, size))
    row: list[object] = [name, len(objective.x0)]

    # trust-exact cannot reject a trial point that gives NaN, or a Hessian that is not finite.
    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective.value_and_gradient(x)
        return value if np.isfinite(value) else np.inf, gradient

    def hess(x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(objective.hessian(x), posinf=0, neginf=0)

    options = {"gtol": 1e-8, "maxiter": 1000, "max_trust_radius": 1e10}
    for method in METHODS:
        with warnings.catch_warnings(action="ignore"):
            result = minimize(fun, objective.x0, (), method, True, hess, options=options)
        failure = "false success" if result.success else "no"
        ended = result.nit < options["maxiter"]
        solved = "yes" if ended and _is_minimiser(objective, result.x) else failure
        row += [f"{result.fun:.8g}", result.nit, solved]
    return row


def _reliability_table(family: str) -> str:
    rows = [_against_trust_exact(problem) for problem in tqdm(FAMILIES[family].split(), family)]
    header, summary = ["Problem", "n"], ["Count", len(rows)]
    for method, j in (("etrs", 4), ("trust-exact", 7)):
        header += [f"{method}: f", "Steps", "Solved"]
        summary += ["", "", sum(row[j] == "yes" for row in rows)]
    return table(f"minimize: {family}", header, [*rows, summary])


def run(large: bool) -> list[str]:
    return [_reliability_table(family) for family in FAMILIES]
