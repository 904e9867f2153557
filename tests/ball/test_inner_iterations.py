"""Solves whose products are taken by a Lanczos run, by CG or in blocks."""

import re
import tracemalloc

import constrained
import numpy as np
import pytest
import scipy.sparse
from checks import Counted, assert_solves, solved
from devices import LIBRARIES, rerouted
from diagonal_reference import minimum
from known import KNOWN, buried
from optional import require
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, cg
from workloads import direction, with_multiplier

import etrs
from etrs._ball import inner

N = 30_000
SPECTRUM = np.linspace(-1, 7, N)


def even(mu, cut=None):
    """A problem on an even spectrum. `cut` is the share of the radius at which a plane lies."""
    p = with_multiplier(SPECTRUM, direction(N, 0), mu)
    return p if cut is None else p._replace(b=direction(N, 1) + p.a, c=cut * np.sqrt(p.delta))


def assert_right(result, p):
    right = minimum(p.A.diagonal(), p.a, np.sqrt(p.delta), p.b, p.c).value
    assert result.fun == pytest.approx(float(right), rel=1e-9)


def products_of_cg(p, mu):
    """What a solver would take if it were told μ."""
    shifted = Counted(p.A + mu * scipy.sparse.eye_array(len(p.a)))
    cg(LinearOperator(p.A.shape, shifted, dtype=float), p.a, rtol=1e-8)
    return shifted.count


@pytest.mark.parametrize("eigensolver", ["auto", "scipy", "davidson"])
@pytest.mark.parametrize("mu", [10, 2, 1.3])
def test_one_run_solves_a_short_problem_at_the_cost_of_cg_with_the_true_multiplier(mu, eigensolver):
    p = even(mu)
    result = solved(p, certify=False, eigensolver=eigensolver)
    assert_right(result, p)
    assert result.matvecs <= products_of_cg(p, mu)
    assert len(result.history) == 2
    assert eigensolver in ("auto", result.eigensolver)


def test_primme_is_the_outer_iteration_unless_davidson_is_chosen(monkeypatch):
    primme, p, inside = require("primme"), even(2), []
    A, eigsh = Counted(p.A), primme.eigsh

    def spy(D, **settings):
        assert D.shape == (N + 1, N + 1)
        assert settings["v0"].shape == (N + 1, 1)
        before = A.count
        try:
            return eigsh(D, **settings)
        finally:
            inside.append(A.count - before)

    monkeypatch.setattr(primme, "eigsh", spy)
    result = etrs.solve(A, p.a, delta=p.delta, certify=False)
    assert inside == [result.matvecs - 1]
    etrs.solve(A, p.a, delta=p.delta, eigensolver="davidson")
    assert len(inside) == 1


@pytest.mark.parametrize("cut", [-0.2, 0.3, 0.6, 0.9])
def test_a_cut_costs_a_few_products_and_no_second_solve(cut):
    p = even(2, cut)
    result = solved(p, certify=False)
    assert_right(result, p)
    assert result.matvecs <= products_of_cg(p, result.mu) + 5


def test_equalities_cost_one_product_more():
    p, row = even(2), direction(N, 1)
    result = etrs.solve(
        p.A, p.a, constraints=LinearConstraint(row, 0, 0), delta=p.delta, certify=False
    )
    assert_right(result, p._replace(b=row * np.sign(row @ (p.a / (SPECTRUM + 2))), c=0.0))
    assert result.matvecs <= products_of_cg(p, 2) + 1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("budget", [1, 2, 3, 4, 9])
def test_a_budget_that_ends_in_a_run_loses_at_most_two_products(budget, dtype):
    p, d = even(1.3), SPECTRUM.astype(dtype)
    result = etrs.solve(lambda v: d * v.astype(dtype), p.a, delta=p.delta, max_matvecs=budget)
    assert (result.status, result.matvecs) == ("max_matvecs", budget)
    assert_solves(result, *p, rounding=1e-6)
    Q = np.linalg.qr(p.a[:, None] * np.vander(SPECTRUM, max(budget - 2, 1)))[0]
    theta, U = np.linalg.eigh(Q.T @ (p.A @ Q))
    assert result.fun <= minimum(theta, p.a @ Q @ U, np.sqrt(p.delta)).value * (1 - 1e-6)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_device_takes_the_same_run(library):
    p = even(2, 0.3)
    host = solved(p, certify=False)
    with rerouted(library):
        device = solved(p, certify=False)
    assert (device.matvecs, len(device.history)) == (host.matvecs, len(host.history))
    assert_right(device, p)


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers_with_the_runs_of_long_vectors(name, monkeypatch):
    monkeypatch.setattr(inner, "LARGE", 0)
    p = buried(KNOWN[name].problem, 60)
    assert solved(p).fun == pytest.approx(KNOWN[name].optimum, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", [10013, 10220])
def test_a_run_that_exhausts_its_krylov_space_gives_the_eigensolver_no_zero(seed, monkeypatch):
    monkeypatch.setattr(inner, "LARGE", 0)
    assert all(result.success for result in constrained.solve_and_check(seed))


@pytest.mark.parametrize("mu", [10, 1.3, 1.02])
def test_twenty_vectors_prove_a_solve_in_a_ball(mu):
    p = even(mu)
    with pytest.raises(ValueError, match="max_memory") as refusal:
        etrs.solve(p.A.dot, p.a, delta=p.delta, max_memory=1)
    least, free = int(re.search(r"(\d+) bytes", str(refusal.value))[1]), solved(p)
    tracemalloc.start()
    try:
        tight = etrs.solve(p.A.dot, p.a, delta=p.delta, max_memory=least)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert tight.status == "optimal"
    assert_right(tight, p)
    assert peak <= least <= 20 * 8 * N
    assert tight.matvecs <= 1.5 * free.matvecs


def test_a_large_basis_grows_by_blocks_and_finds_each_outlier_once():
    p = with_multiplier(np.pad(np.geomspace(1e-6, 1, 300), (900, 0)), direction(1200, 2), 1e-7)
    result = solved(p, certify=False, eigensolver="davidson")
    assert_right(result, p)
    assert result.matvecs <= 310
    assert len(result.history) <= 100
