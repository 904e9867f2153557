"""Several linear constraints: against one cut, trust-constr and SCIP, and with 500 cuts."""

import numpy as np
import stored_constraints
from multipliers import assert_kkt
from scipy.optimize import LinearConstraint
from scipy.sparse import diags_array
from scipy.sparse.linalg import eigsh
from tqdm import tqdm
from workloads import Instance, planted

import etrs
from etrs.gallery import Problem

from . import peers
from .cutest import RIGHT
from .measure import geomean, solve, table, timed

REPEATS = 2
SLAB_SEEDS = 4
SCIP_SECONDS = 10
SCIP_SIZES = (5, 20, 80, 320, 1280)


def _solve(p: Instance, repeats: int = REPEATS) -> tuple[etrs.Result, float]:
    arguments = {"radius": p.radius, "constraints": p.constraints}
    result, seconds = timed(etrs.solve, lambda v: p.A @ v, p.a, repeats=repeats, **arguments)
    assert_kkt(result, *p[:4])
    return result, seconds


def _for_peers(p: Instance) -> Problem:
    return Problem(p.A, p.a, p.constraints[0].A, p.constraints[0].ub, p.radius**2)


def _stored(label: str) -> list[object]:
    right, costs = [], []
    for _, p in tqdm(list(stored_constraints.instances(label)), f"{label} cuts"):
        result, seconds = _solve(p)
        one_cut = Problem(p.A, p.a, *stored_constraints.first_cut(p), p.radius**2)
        first, first_seconds = solve(one_cut, repeats=REPEATS)
        size = abs(eigsh(p.A, 1, v0=np.ones(len(p.a)), tol=1e-3)[0][0])
        peer = peers.trust_constr(_for_peers(p), size)
        values = result.fun if result.status == "optimal" else np.inf, peer.value
        right.append([abs(value - p.optimum) <= RIGHT * abs(p.optimum) for value in values])
        ratios = result.matvecs / first.matvecs, seconds / first_seconds
        costs.append([result.matvecs, *ratios, peer.products])
    ours, theirs = (f"{sum(column)} of {len(right)}" for column in zip(*right, strict=True))
    *our_costs, their_products = map(geomean, zip(*costs, strict=True))
    return [label, ours, *our_costs, theirs, their_products]


def _against_scip() -> list[list[object]]:
    """Random indefinite matrices with five cuts that oppose the step, until SCIP gives up."""
    rows = []
    for n in tqdm(SCIP_SIZES, "SCIP"):
        rng = np.random.default_rng(n)
        G, a = rng.standard_normal((n, n)) / np.sqrt(8 * n), rng.standard_normal(n) / (3 * n**0.5)
        x = etrs.solve(G + G.T, a, radius=1).x
        B = x + rng.standard_normal((5, n)) / np.sqrt(n)
        p = Instance(G + G.T, a, [LinearConstraint(B, ub=0.3 * np.abs(B @ x))], 1.0, np.nan)
        result, seconds = _solve(p)
        assert result.status == "optimal"
        peer = peers.scip(_for_peers(p), SCIP_SECONDS)
        if peer.value == np.inf:
            return [*rows, [n, result.case, seconds, f"over {SCIP_SECONDS}", ""]]
        difference = abs(peer.value - result.fun) / abs(result.fun)
        assert difference <= 1e-4  # SCIP's point may be infeasible by 1e-6
        rows.append([n, result.case, seconds, peer.seconds, difference])
    return rows


def _planted(cuts: int, binding: int, equalities: int) -> list[object]:
    p = planted(200, cuts=cuts, binding=binding, equalities=equalities)
    result, seconds = _solve(p, repeats=1)
    assert result.status == "optimal"
    assert abs(result.fun - p.optimum) <= RIGHT * abs(p.optimum)
    return [cuts, binding, equalities, result.matvecs, seconds]


def _slabs(rows: int) -> list[object]:
    """Two-sided rows that hold back two negative eigenvalues, or as many as there are rows."""
    n, cells = 1000, []
    for negative in (2, rows):
        proven = 0
        for seed in range(SLAB_SEEDS):
            rng = np.random.default_rng([rows, negative, seed])
            d = np.r_[-rng.uniform(0.2, 1, negative), np.linspace(0.1, 3, n - negative)]
            a, B = 0.02 * rng.standard_normal(n) / n**0.5, rng.standard_normal((rows, n)) / n**0.5
            B[:, :negative] += rng.standard_normal((rows, negative))
            slabs = LinearConstraint(B, -0.2, 0.2)
            result = etrs.solve(diags_array(d), a, radius=1, constraints=slabs)
            assert result.case == "gap"
            proven += result.status == "optimal"
        cells.append(f"{proven} of {SLAB_SEEDS}")
    return [rows, *cells]


def run(large: bool) -> list[str]:
    header = ["Cuts", "Proven and right", "Products", "÷ the first cut's", "Time ÷ the first cut's"]
    header += ["trust-constr: right", "Products"]
    return [
        f"CUTEst with several cuts is left out: {stored_constraints.MISSING}.\n"
        if stored_constraints.MISSING
        else table("CUTEst with several cuts", header, map(_stored, ("two", "five"))),
        table(
            "Five cuts on a dense indefinite matrix",
            ["n", "Case", "Seconds", "SCIP's seconds", "Relative difference in the value"],
            _against_scip(),
        ),
        table(
            "Two-sided rows in a duality gap: the solves that are proven",
            ["Rows", "Two negative eigenvalues", "As many as rows"],
            map(_slabs, tqdm((4, 6, 8, 10, 20), "slabs")),
        ),
        table(
            "A planted answer, n = 40,000",
            ["Cuts", "Binding", "Equalities", "Products", "Seconds"],
            [_planted(*rows) for rows in ((0, 0, 0), (500, 30, 0), (0, 0, 5000))],
        ),
    ]
