"""Bounds on ill-posed problems, beside a mass matrix and with many rows: against nnls and Clarabel.

ETRS_MAROS may name a folder of Maros and Mészáros's problems, as the .mat files in data/ of
github.com/qpsolvers/maros_meszaros_qpbenchmark. Without it, those are left out.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
import textbook_bounds as textbook
from scipy.optimize import LinearConstraint
from textbook_bounds import Fit, Quadratic, assert_minimises

from .measure import table, timed

FOLDER = os.environ.get("ETRS_MAROS")
STORED = ("CONT-050", "QSCSD1")


def _against_nnls(name: str, p: Fit) -> list[object]:
    """nnls has no ball, so it is told the damping μ. Its value is then a lower bound."""
    result, seconds = timed(p.solve)
    least, theirs = timed(p.least_misfit, result.mu)
    assert result.lower_bound <= least * (1 + 1e-12)
    cost = [result.matvecs, seconds, seconds / theirs]
    return [name, p.G.shape[1], result.status, *cost, result.fun / least - 1]


def _control(side: int, radius: float) -> list[object]:
    p = textbook.control(side, radius)
    result, seconds = timed(p.solve, eig_lower_bound=0)
    assert_minimises(p, result)
    return [side * side, radius, result.status, result.matvecs, result.metric_matvecs, seconds]


def _against_clarabel(name: str, p: Quadratic) -> list[object]:
    result, seconds = timed(p.solve)
    least, theirs = timed(p.by_clarabel)
    assert_minimises(p, result)
    rows = sum(block.A.shape[0] for block in p.constraints)
    cost = [result.matvecs, seconds, seconds / theirs]
    return [name, len(p.a), rows, result.status, *cost, (result.fun - least) / abs(least)]


def _stored() -> Iterator[tuple[str, Quadratic]]:
    """Each file's last n rows are its bounds. The ball is far wider than the solution."""
    for name in STORED if FOLDER else ():
        data = scipy.io.loadmat(Path(FOLDER, f"{name}.mat"))
        A, B = (scipy.sparse.csr_array(data[key]).astype(float) for key in "PA")
        g, *limits = (data[key].ravel().astype(float) for key in "qlu")
        lb, ub = (np.where(np.abs(side) < 9e19, side, np.copysign(np.inf, side)) for side in limits)
        n = len(g)
        rows = LinearConstraint(B[:-n], lb[:-n], ub[:-n])
        yield name, Quadratic(A, -g, (lb[-n:], ub[-n:]), 100 * n**0.5, (rows,))


def run(large: bool) -> list[str]:
    sizes = (200, 1000, 4000 if large else 2000)  # nnls takes two minutes at n = 4,000
    fits = [_against_nnls("Shaw", textbook.shaw(n)) for n in sizes]
    fits += [_against_nnls("decay", textbook.decay(n)) for n in (200, 1000, 4000)]
    fits += [_against_nnls("Phillips", textbook.phillips(500))]
    fits += [_against_nnls("heat", textbook.heat(500))]
    quadratics = [
        ("obstacle", textbook.obstacle(60)),
        ("state equation", textbook.state_equation(40)),
        ("portfolio", textbook.portfolio(1000, sectors=100)),
        ("transport", textbook.transport(100, 200)),
        *_stored(),
    ]
    cost = ["Status", "Products", "Seconds", "Time ÷ its", "Excess over its value"]
    return [
        table("Non-negative least squares against nnls", ["Kernel", "n", *cost], fits),
        table(
            "Control with a mass matrix, with eig_lower_bound=0",
            ["n", "Radius", "Status", "Products", "With the metric", "Seconds"],
            [_control(side, radius) for side in (63, 127, 255) for radius in (15, 100)],
        ),
        table(
            "Bounds with a mass matrix or many rows, against Clarabel",
            ["Problem", "n", "Rows", *cost],
            [_against_clarabel(*named) for named in quadratics],
        ),
    ]
