"""Complex data: the forms of a Hermitian operator, and what is refused."""

import numpy as np
import pylops
import pytest
from numpy.linalg import norm
from optional import require
from other_forms import Problem, draw, with_eigenvalues
from scipy.optimize import LinearConstraint

import etrs

RNG = np.random.default_rng(0)
A, _ = with_eigenvalues(RNG, np.linspace(-1, 2, 24), True)
a = draw(RNG, 24, True)


def verify(result, A, a, radius, single=False):
    assert result.status == "optimal"
    assert result.x.dtype == np.complex128
    none = np.zeros((1, len(a))), np.array([-np.inf]), np.array([np.inf])
    Problem(A, a.astype(complex), *none, radius, np.eye(len(a)), False).verify(result, single)


def test_either_an_explicit_A_or_a_makes_x_complex():
    verify(etrs.solve(A, a.real, radius=2), A, a.real, 2)
    verify(etrs.solve(A.real, a, radius=2), A.real, a, 2)


def test_a_callable_gets_flat_complex_vectors_of_its_own():
    def product(v):
        assert (v.dtype, v.shape) == (np.complex128, (24,))
        v[:] = A @ v
        return v

    given = np.asfortranarray(a.reshape(4, 6))
    result = etrs.solve(product, given, radius=2)
    assert result.x.shape == (4, 6)
    assert np.array_equal(result.x.ravel(), etrs.solve(A.__matmul__, a, radius=2).x)
    assert np.array_equal(given.ravel(), a)


def test_a_real_operator_cannot_drop_imaginary_parts():
    D = pylops.FirstDerivative(24, kind="forward")
    shifted = D.H @ D - pylops.Identity(24)
    verify(etrs.solve(shifted, a, radius=2), shifted.todense(), a, 2)
    verify(etrs.solve(lambda v: A.real @ v.real, a, radius=2), A.real, a, 2)


def test_tensors_and_single_precision():
    torch = require("torch")
    verify(etrs.solve(torch.tensor(A).conj(), torch.tensor(a), radius=2), A.conj(), a, 2)
    single = torch.tensor(A, dtype=torch.complex64)
    result = etrs.solve(lambda v: single @ torch.tensor(v, dtype=single.dtype), a, radius=2)
    verify(result, A, a, 2, single=True)


def test_a_solver_reuses_its_work_and_takes_real_data_again():
    d, g = np.linspace(-1, 2, 400), draw(np.random.default_rng(1), 400, True)
    solver = etrs.Solver(lambda v: d * v)
    first, second = (solver.solve(g, radius=radius) for radius in (20, 10))
    assert second.matvecs < first.matvecs / 4
    assert norm((d + second.mu) * second.x - g) <= 1e-7 * norm(g)
    real = solver.solve(np.abs(g), radius=10)
    assert real.x.dtype == np.float64
    assert real.fun == pytest.approx(second.fun)  # the phases do not matter for a diagonal A


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"constraints": LinearConstraint(np.ones(24), 0)}, ValueError, "constraints .* complex x"),
        ({"bounds": (0, 1)}, ValueError, "bounds .* complex x"),
        ({"a": a.real}, TypeError, "a product with A is complex.* pass a as complex"),
        ({"A": A.real, "a": a.real, "metric": A @ A}, TypeError, "metric is complex.* pass a as"),
        ({"A": A.real, "a": a.real, "x0": a}, TypeError, "x0 is complex.* pass a as complex"),
        ({"b": a, "c": 1j}, TypeError, "c is complex"),
        ({"A": A + A.T * 1j}, ValueError, "A is not (Hermitian|symmetric)"),
        ({"A": A, "a": a[:5]}, ValueError, r"a has shape \(5,\).* length 24"),
        ({"b": a[:5], "c": 0}, ValueError, r"b has shape \(5,\).* length 24"),
        ({"metric": np.eye(5)}, ValueError, "metric is 5 by 5, but the vectors have length 24"),
        ({"A": lambda v: v[:5]}, ValueError, r"A has shape \(5,\); expected length 24"),
        ({"a": np.full(24, complex(0, np.inf))}, ValueError, "a contains NaN or inf"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        etrs.solve(**{"A": A.__matmul__, "a": a, "radius": 1} | change)


def test_what_is_real_only_still_refuses_complex_data():
    with pytest.raises(TypeError, match="A is complex"):
        etrs.BorderedOperator(A, a.real)
    with pytest.raises(TypeError, match="hess is complex"):
        etrs.minimize(lambda x: x @ x, a.real, jac=lambda x: 2 * x, hess=lambda x: A)
