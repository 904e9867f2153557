"""Pairs of products to reach a given misfit, over those of one solve at the final radius."""

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import etrs

from .least_squares import CASES
from .measure import geomean, table


def _row(name, build, noise, bounds):
    rng = np.random.default_rng(0)
    G, truth = build(rng)
    G = LinearOperator(G.shape, (own := aslinearoperator(G)).matvec, own.rmatvec, dtype=G.dtype)
    d = G.matvec(truth if bounds is None else np.abs(truth))
    error = noise * norm(d) / len(d) ** 0.5 * rng.standard_normal(len(d))
    found = etrs.solve_least_squares(G, d + error, misfit=1.05 * norm(error), bounds=bounds)
    once = etrs.solve_least_squares(G, d + error, radius=norm(found.x), bounds=bounds)
    assert found.status == once.status == "optimal", (found.message, once.message)
    return [name, G.shape[1], noise, found.matvecs, once.matvecs, found.matvecs / once.matvecs]


def run(large: bool) -> list[str]:
    header, tables = ["Problem", "n", "Noise", "With misfit", "At its radius", "Ratio"], []
    cases = list(dict.fromkeys(case[:3] for case in CASES))
    for title, bounds in (("A given misfit", None), ("A given misfit, with x ≥ 0", (0, None))):
        rows = [_row(*case, bounds) for case in cases if not (bounds and "complex" in case[0])]
        mean = geomean(row[-1] for row in rows)
        tables.append(table(title, header, [*rows, ["Geometric mean", *[""] * 4, mean]]))
    return tables
