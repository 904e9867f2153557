"""PRIMME does the work when it is there, cannot spoil an answer, and is not needed."""

import sys

import numpy as np
import pytest
import threadpoolctl
from checks import Counted, solved
from known import random_problem
from optional import require
from scipy.sparse.linalg import LinearOperator

import etrs

PROBLEM = random_problem()


@pytest.fixture
def primme():
    return require("primme")


@pytest.mark.parametrize("method", ["subspace", "alternating"])
def test_primme_runs_warm_on_the_lazy_bordered_operator(primme, monkeypatch, method):
    eigsh, product, inside = primme.eigsh, Counted(PROBLEM.A), []

    def spy(D, v0, **settings):
        assert isinstance(D, LinearOperator)
        assert (D.shape, v0.shape) == ((201, 201), (201, 1))
        before = product.count
        eigsh(D, v0=v0, **settings)
        inside.append(product.count - before)

    monkeypatch.setattr(primme, "eigsh", spy)
    warm = etrs.solve(product, *PROBLEM[1:4], delta=1, certify=False, method=method)
    assert warm.eigensolver == "primme"
    assert sum(inside) >= warm.matvecs - 2  # all but a and b

    rng = np.random.default_rng(0)
    monkeypatch.setattr(
        primme,
        "eigsh",
        lambda D, v0, **settings: eigsh(D, v0=rng.normal(size=v0.shape), **settings),
    )
    cold = etrs.solve(PROBLEM.A, *PROBLEM[1:4], delta=1, certify=False, max_matvecs=500)
    assert cold.matvecs > 3 * warm.matvecs


@pytest.mark.parametrize("failure", ["empty", "zeros", "error", "nan", "endless"])
def test_a_failing_primme_cannot_spoil_the_answer(primme, monkeypatch, failure):
    expected = solved(PROBLEM, eigensolver="scipy").fun

    def broken(D, v0, **settings):
        try:
            while failure in ("nan", "endless"):
                D @ (v0 * np.nan if failure == "nan" else v0)
        except Exception as error:
            raise primme.PrimmeError(-41) from error
        if failure == "error":
            raise primme.PrimmeError(-3)
        return np.zeros(int(failure == "zeros")), np.zeros((201, int(failure == "zeros")))

    monkeypatch.setattr(primme, "eigsh", broken)
    assert solved(PROBLEM, eigensolver="primme").fun == pytest.approx(expected, rel=1e-10)


def test_only_primmes_own_threads_are_limited(primme):
    def threads():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    seen = []
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        etrs.solve(lambda v: (seen.append(threads()), PROBLEM.A @ v)[1], PROBLEM.a, radius=1)
        assert threads() == before
    limited = {path for during in seen for path in before if during[path] != before[path]}
    assert not any("numpy" in path for path in limited)
    assert {path for path in before if "scipy_openblas32" in path} <= limited


def test_without_primme(monkeypatch):
    monkeypatch.setitem(sys.modules, "primme", None)
    assert solved(PROBLEM).eigensolver == "scipy"
    with pytest.raises(ImportError, match="etrs install-primme"):
        solved(PROBLEM, eigensolver="primme")
