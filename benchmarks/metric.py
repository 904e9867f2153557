"""Products with a metric: Fisher's in a policy step, and Sobolev's with and without its factors."""

import time

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, splu
from workloads import PolicyStep, sobolev_step

import etrs

from .measure import table

CASES = [
    (np.float64, 0.1, 1e-5),
    (np.float64, 0.1, 1e-8),
    (np.float64, 0.01, 1e-5),
    (np.float32, 0.1, 1e-5),
]  # the products' type, the damping and tol


def _row(dtype: type, damping: float, tol: float) -> list[object]:
    p = PolicyStep(dtype, damping=damping)
    M = LinearOperator(p.M.shape, p.metric, dtype=float)
    value = p.value(*(cg(M, rhs, rtol=tol)[0] for rhs in (p.g, p.b)))
    assert abs(value - p.optimum) <= 100 * tol * abs(p.optimum)
    by_hand, ours = p.products, []
    for certify in (False, True):
        p.products = 0
        options = {"metric": p.metric, "tol": tol, "certify": certify, "max_matvecs": 200}
        step = etrs.solve_step(np.zeros_like, p.g, p.b, 0, radius=p.radius, **options)
        assert not step.success or abs(step.fun - p.optimum) <= 100 * tol * abs(p.optimum)
        ours += [p.products, p.products / by_hand if step.success else step.status]
    return [dtype.__name__, damping, tol, by_hand, *ours]


def _sobolev_row(side: int) -> list[object]:
    """The target is five products with M for each with A, given the factors. They are timed too."""
    A, a, M = sobolev_step(side)
    start = time.process_time()
    plain = etrs.solve(A, a, radius=1, metric=M.__matmul__)
    middle = time.process_time()
    ours = etrs.solve(A, a, radius=1, metric=M.__matmul__, metric_inverse=splu(M))
    share = (time.process_time() - middle) / (middle - start)
    assert plain.status == ours.status == "optimal"
    assert abs(ours.fun - plain.fun) <= 1e-6 * abs(plain.fun)
    ratio = ours.metric_matvecs / ours.matvecs
    return [len(a), plain.metric_matvecs, ours.matvecs, ours.metric_matvecs, ratio, share]


def run(large: bool) -> list[str]:
    header = ["M", "Damping", "tol", "Two CG solves", "certify=False", "Ratio", "Proven", "Ratio"]
    sobolev = [
        "n",
        "M, without metric_inverse",
        "A, with it",
        "M, with it",
        "Ratio",
        "Time's ratio",
    ]
    sides = [31, 63, 127, 255, *[511] * large]
    return [
        table("Products with a Fisher metric, n = 1,000", header, [_row(*c) for c in CASES]),
        table("Products in a step in the H¹ norm", sobolev, map(_sobolev_row, sides)),
    ]
