"""Operators with only `@` or `solve`, and vectors that only look whole."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from optional import require
from scipy.sparse.linalg import splu

import etrs

N = 400
A = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(N, N)).tocsc()
a = np.random.default_rng(0).standard_normal(N)


class OnlyMatmul:
    shape = (N, N)

    def __matmul__(self, v):
        return A @ v


def refuse(*arguments):
    raise AssertionError("the wrong method was used")


def test_shape_and_matmul_are_enough():
    expected = etrs.solve(A, a, radius=9).x
    assert np.array_equal(etrs.solve(OnlyMatmul(), a, radius=9).x, expected)
    with pytest.raises(ValueError, match="a has shape"):
        etrs.solve(OnlyMatmul(), a[:3], radius=9)


def test_an_operator_of_a_torch_type_gets_tensors():
    torch = require("torch")

    class Diagonal:
        shape, dtype = (3, 3), torch.float32

        def __matmul__(self, v):
            return torch.mul(torch.tensor([1.0, 2, 4]), v)

    assert etrs.solve(Diagonal(), [1, 1, 1], radius=9).x == pytest.approx([1, 0.5, 0.25], rel=1e-4)


def test_a_call_or_an_array_comes_before_matmul_and_solve():
    class Called(OnlyMatmul):
        __call__, __matmul__, solve = OnlyMatmul.__matmul__, refuse, refuse

    class Array(OnlyMatmul):
        __matmul__ = solve = refuse

        def __array__(self, dtype=None, copy=None):
            return A.toarray()

    for kind in (Called, Array):
        assert etrs.solve(kind(), a, radius=1, preconditioner=kind()).status == "optimal"


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("phase", [1, 1j])
def test_a_factorisation_is_a_preconditioner(dtype, phase):
    factors = splu((A + 1e-3 * scipy.sparse.eye_array(N)).tocsc().astype(dtype))
    result = etrs.solve(A, a * phase, radius=2000, preconditioner=factors)
    assert result.status == "optimal"
    assert result.matvecs < 60
    assert np.linalg.norm(A @ result.x + result.mu * result.x - a * phase) <= 1e-8 * N**0.5 * 2


def test_only_a_preconditioner_may_be_a_factorisation():
    inverse = SimpleNamespace(solve=splu(A).solve)
    assert etrs.solve(A, a, radius=1e5, preconditioner=inverse).matvecs < 30
    with pytest.raises(TypeError, match="metric must hold real numbers"):
        etrs.solve(A, a, radius=1, metric=inverse)


class Vec:
    """What petsc4py's vector shows of itself on one rank."""

    def __init__(self, entries, ranks, elsewhere):
        self.entries, self.ranks, self.elsewhere = np.array(entries), ranks, elsewhere

    def __array__(self, dtype=None, copy=None):
        return self.entries

    def getComm(self):
        return SimpleNamespace(getSize=lambda: self.ranks)

    def getLocalSize(self):
        return len(self.entries)

    def getSize(self):
        return len(self.entries) + self.elsewhere


@pytest.mark.parametrize("elsewhere", [2, 0])
def test_a_distributed_petsc_vector_is_refused(elsewhere):
    def spread(v):
        return Vec(v, 2, elsewhere)

    good = {"A": np.eye(2), "a": [1.0, 1], "b": [1.0, 0], "c": 0, "x0": [0.0, 0], "radius": 1}
    for name in ("a", "b", "x0"):
        with pytest.raises(TypeError, match=f"{name} is a PETSc Vec that is distributed"):
            etrs.solve(**good | {name: spread(good[name])})
    with pytest.raises(TypeError, match="a product with A is a PETSc Vec"):
        etrs.solve(**good | {"A": spread})
    with pytest.raises(TypeError, match="d is a PETSc Vec"):
        etrs.solve_least_squares(np.eye(2), spread([1.0, 1]), radius=1)


def test_a_sequential_petsc_vector_works():
    result = etrs.solve(lambda v: Vec(v, 1, 0), Vec([3.0, 4], 1, 0), radius=1)
    assert result.x == pytest.approx([0.6, 0.8])
