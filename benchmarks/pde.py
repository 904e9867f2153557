"""A multigrid preconditioner under mesh refinement, and re-solves with a smaller radius."""

import numpy as np
import pyamg
import scipy.sparse
from tqdm import tqdm

import etrs
from etrs.gallery import Problem, potential_well, shifted_laplacian

from .measure import check, solve, table
from .peers import gltr_twice

WELL_DEPTH = 200  # so that A plus this is positive definite


def _refinement() -> list[list[object]]:
    rows = []
    for side in tqdm((63, 127, 255, 511), "PDE"):
        p = potential_well(side)
        shifted = scipy.sparse.csr_matrix(p.A + WELL_DEPTH * scipy.sparse.eye_array(side**2))
        multigrid = pyamg.smoothed_aggregation_solver(shifted).aspreconditioner()
        result, _ = solve(p, preconditioner=multigrid)
        assert result.case == "gap"
        peer = ""
        if side < 500:  # GLTR stores every vector, which would take 8 GB here
            gltr = gltr_twice(p, result.mu)
            assert result.fun <= gltr.value + 1e-7 * abs(gltr.value)
            peer = gltr.products
        rows.append([side**2, result.matvecs, peer])
    return rows


def _halvings(p: Problem) -> list[object]:
    solver = etrs.Solver(p.A)
    warm, cold = [], []
    for k in range(4):
        smaller = p._replace(c=p.c / 2**k, delta=p.delta / 4**k)
        result, fresh = solver.solve(*smaller[1:4], delta=smaller.delta), solve(smaller)[0]
        check(result, smaller)
        assert abs(result.fun - fresh.fun) <= 1e-7 * abs(fresh.fun)
        warm.append(result.matvecs)
        cold.append(fresh.matvecs)
    counts = (", ".join(map(str, products)) for products in (warm, cold))
    return [*counts, float(np.sum(warm[1:]) / np.sum(cold[1:])), sum(warm) / sum(cold)]


def run(large: bool) -> list[str]:
    problems = {
        "First class": etrs.gallery.paper_first_class(10_000),
        "Laplacian, easy": shifted_laplacian(100, reach=0.4),
        "Laplacian, moderate": shifted_laplacian(100),
        "Laplacian, nearly hard": shifted_laplacian(100, reach=10),
        "Potential well, duality gaps": potential_well(100)._replace(c=20.0, delta=1e8),
    }
    return [
        table(
            "Potential well with a duality gap",
            ["n", "Products, proven, with PyAMG", "GLTR twice, no preconditioner"],
            _refinement(),
        ),
        table(
            "Halving the radius three times, n = 10,000",
            ["Problem", "Products on one Solver", "Cold", "Ratio of the re-solves", "Of all four"],
            [[name, *_halvings(p)] for name, p in tqdm(problems.items(), "re-solves")],
        ),
    ]
