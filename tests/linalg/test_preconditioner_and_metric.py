"""What a poor preconditioner and a costly metric may cost."""

import numpy as np
import pytest
from checks import solved
from diagonal_reference import minimum
from scipy.sparse.linalg import LinearOperator, cg
from workloads import PolicyStep, direction, with_multiplier

import etrs

N = 2000
GRADED = np.geomspace(1e-12, 1, N)
INVERSES = {
    "of A": 1 / GRADED,
    "for a smaller shift": 1 / (GRADED + 1e-6),
    "reversed": GRADED,
    "unrelated": 10 ** np.random.default_rng(0).uniform(-4, 4, N),
}


@pytest.mark.parametrize("mu", [1, 1e-2])
@pytest.mark.parametrize("inverse", INVERSES.values(), ids=INVERSES)
def test_a_preconditioner_at_most_doubles_the_products(inverse, mu, eigensolver):
    p = with_multiplier(GRADED, direction(N, 2), mu)
    budget = 2 * solved(p, eigensolver=eigensolver).matvecs
    options = {"max_matvecs": budget, "eigensolver": eigensolver}
    result = solved(p, preconditioner=lambda v: inverse * v, **options)
    assert result.fun == pytest.approx(float(minimum(GRADED, p.a, np.sqrt(p.delta)).value), 1e-7)


def test_a_good_preconditioner_is_still_used(eigensolver):
    p = with_multiplier(GRADED, direction(N, 2), 1e-6)
    inverse = INVERSES["for a smaller shift"]
    assert solved(p, preconditioner=lambda v: inverse * v, eigensolver=eigensolver).matvecs <= 30


def solve_policy_step(p, **options):
    return etrs.solve_step(np.zeros_like, p.g, p.b, 0, radius=p.radius, metric=p.metric, **options)


@pytest.mark.parametrize(("certify", "limit"), [(True, 2.5), (False, 1.5)])
@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-5), (np.float32, None)])
def test_a_fisher_metric_costs_little_more_than_two_cg_solves(dtype, tol, certify, limit):
    p, by_hand = PolicyStep(dtype), PolicyStep(dtype)
    for rhs in (p.g, p.b):
        cg(LinearOperator(p.M.shape, by_hand.metric, dtype=float), rhs, rtol=1e-5)
    step = solve_policy_step(p, tol=tol, certify=certify, max_matvecs=200)
    assert step.status == ("optimal" if certify else "uncertified")
    assert step.fun == pytest.approx(p.optimum, rel=1e-5)
    assert step.x @ p.M @ step.x <= p.radius**2 * (1 + max(1e-12, 8 * np.finfo(dtype).eps))
    assert p.products <= limit * by_hand.products


def test_the_progress_bar_counts_the_metrics_products(capfd):
    p = PolicyStep()
    step = solve_policy_step(p, progress=True)
    last = capfd.readouterr().err.split("\r")[-1]
    assert any(f"{count} " in last for count in (p.products, p.products + step.matvecs))
