"""CUTEst problems with badly scaled or degenerate constraints."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from optional import require
from scipy.optimize import LinearConstraint

import etrs


@pytest.mark.parametrize(
    ("name", "least", "order"),
    [
        ("DALLASS", -32393.2257, 0),
        ("HIMMELBJ", -1910.34472, 0),
        ("QPCBLEND", -0.00784254258, 0),
        ("PALMER4", 2424.01642, 0),
        *(("AVION2", 94680129.579, order) for order in (0, 8, 33)),
    ],
)
def test_reaches_the_known_value_with_the_rows_in_any_order(name, least, order, monkeypatch):
    require("optiprofiler")
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    problem = importlib.import_module("benchmarks.s2mpj").DenseObjective(name)
    constraints, box = [], problem.bounds()
    for rows in problem.constraints():
        shuffled = np.random.default_rng(order).permutation(len(rows.lb))
        constraints.append(LinearConstraint(rows.A[shuffled], rows.lb[shuffled], rows.ub[shuffled]))
    with np.errstate(all="ignore"):
        result = etrs.minimize(
            problem.value_and_gradient,
            problem.x0,
            jac=True,
            hess=problem.hessian,
            bounds=box,
            constraints=constraints,
            maxiter=150,
        )
    assert result.success
    assert problem.value(result.x) <= least + 1e-8 * abs(least)
    for rows in [*constraints, LinearConstraint(np.eye(len(result.x)), box.lb, box.ub)]:
        slack = np.min(rows.residual(result.x), axis=0)
        assert np.all(slack >= -1e-12 * np.linalg.norm(result.x) * np.abs(rows.A).sum(axis=1))
