"""`etrs.minimize` against SLSQP on small CUTEst problems with bounds or linear constraints."""

import warnings

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, minimize
from tqdm import tqdm

import etrs

from .measure import table, timed
from .s2mpj import DenseObjective, Objective

# S2MPJ's problems of this kind with up to 50 variables and 100 rows were ranked by the cost of an
# evaluation: their objective's groups and elements. These are every other one of the 200 cheapest.
PROBLEMS = (
    "AIRCRFTB ALSOTAME AVGASB BIGGSB1 BLOCKQP1 BLOCKQP3 BLOWEYB BOX2 BRANIN CAMEL6 CLPLATEA "
    "CVXQP1 DEGDIAG DEGENLPB DEGTRID2 DGOSPEC DIAGIQE DIAGPQB DIAGPQT EG1 ELATVIDUB EXP2B EXPLIN "
    "EXPQUAD FCCU GENHS28 GOULDQP1 HAGER2 HAGER4 HART6 HATFLDB HATFLDH HONG HS112 HS2 HS21MOD "
    "HS268 HS3 HS35I HS36 HS38 HS4 HS44 HS45 HS49 HS50 HS52 HS54 HS62 HS76I HS9 HUESTIS JNLBRNGA "
    "JUDGEB LEVYMONT10 LEVYMONT6 LEVYMONT8 LIN LOGROS LSNNODOC MAKELA4 MDHOLE NCVXBQP2 NCVXQP1 "
    "ODFITS PALMER2 PALMER2B PALMER3 PALMER3B PALMER4 PALMER4B PALMER5A PALMER5E PALMER6E "
    "PALMER7E PALMER8E PENTDI PFIT2LS PFIT4LS PRICE3B PSPDOC QCNEW QUDLIN READING2 SANTALS SCW1 "
    "SIM2BQP SIMPLLPA SINEALI SOSQP2 STNQP1 SUPERSIM TORSION1 TORSION3 TORSION5 TRIGON1B WATER "
    "WAYSEA2B YAO ZECEVIC2"
)
# Two values are the same if they differ by this share of max(1, |f|).
SAME = 1e-6
# A point is feasible if it misses no row by more than this share of max(1, |B||x|).
FEASIBLE = 1e-9
# A search for a lower point keeps each variable within this share of its size.
NEAR = 1e-2


def _slsqp(objective: Objective, x0: np.ndarray, box: Bounds, rows: list) -> OptimizeResult:
    options = {"ftol": 1e-12, "maxiter": 1000}
    fun = objective.value_and_gradient
    return minimize(fun, x0, (), "SLSQP", True, bounds=box, constraints=rows, options=options)


def _etrs(objective: Objective, x0: np.ndarray, box: Bounds, rows: list) -> OptimizeResult:
    fun, hess = objective.value_and_gradient, objective.hessian
    return minimize(
        fun, x0, (), etrs.minimize, True, hess, None, box, rows, options={"maxiter": 1000}
    )


def _is_feasible(x: np.ndarray, box: Bounds, rows: list) -> bool:
    for row in [LinearConstraint(np.eye(len(x)), box.lb, box.ub), *rows]:
        excess = np.maximum(row.lb - row.A @ x, row.A @ x - row.ub)
        if not (excess <= FEASIBLE * np.maximum(1, np.abs(row.A) @ np.abs(x))).all():
            return False
    return True


def _is_minimiser(objective: Objective, x: np.ndarray, box: Bounds, rows: list) -> bool:
    """Whether x is feasible, and SLSQP finds nothing lower near it from a random start."""
    if not _is_feasible(x, box, rows):
        return False
    width = NEAR * np.where(np.abs(x) > FEASIBLE, np.abs(x), 1)
    near = Bounds(np.maximum(box.lb, x - width), np.minimum(box.ub, x + width))
    start = np.random.default_rng(0).uniform(near.lb, near.ub)
    competitor, value = _slsqp(objective, start, near, rows), objective.value(x)
    return not (
        competitor.fun < value - SAME * max(1, abs(value)) and _is_feasible(competitor.x, box, rows)
    )


def attempt(objective: Objective, method) -> tuple[float, int, float, bool, bool]:
    """The value, infinite at an infeasible point, the steps, the seconds, whether the method
    reports success, and whether that is false."""
    limits = objective.bounds(), objective.constraints()
    with warnings.catch_warnings(action="ignore"):
        result, seconds = timed(method, objective, objective.x0, *limits)
        false = result.success and not _is_minimiser(objective, result.x, *limits)
    value = float(result.fun) if _is_feasible(result.x, *limits) else np.inf
    return value, int(result.nit), seconds, bool(result.success), bool(false)


def run(large: bool) -> list[str]:
    rows, totals = [], np.zeros((2, 4))
    for name in tqdm(PROBLEMS.split(), "minimize under constraints"):
        objective = DenseObjective(name)
        ends = [attempt(objective, method) for method in (_etrs, _slsqp)]
        best = np.nanmin([end[0] for end in ends])
        rows.append([name, len(objective.x0)])
        for total, (value, steps, seconds, success, false) in zip(totals, ends, strict=True):
            total += value <= best + SAME * max(1, abs(best)), success, false, seconds
            rows[-1] += [f"{value:.8g}", steps, "false" if false else "yes" if success else "no"]
    names = "etrs", "SLSQP"
    header = [f"{method}: {word}" for method in names for word in ("f", "steps", "success")]
    return [
        table("minimize: bounds and linear constraints", ["Problem", "n", *header], rows),
        table(
            "minimize: bounds and linear constraints, in all",
            ["Method", "Reach the better value", "Successes", "False successes", "Seconds"],
            [[method, *total] for method, total in zip(names, totals, strict=True)],
        ),
    ]
