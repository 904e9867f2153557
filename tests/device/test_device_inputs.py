"""What `on_device` takes, what it gives back, and what it refuses."""

import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from devices import LIBRARIES, place
from optional import require
from other_forms import tikhonov
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import etrs

A, VECTOR = np.diag([-2.0, 1, 3, 4, 5, 6]) + 0.25, np.array([1.0, -2, 3, 1, 0, 2])
B = np.ones(6)


@pytest.fixture(params=LIBRARIES)
def where(request):
    return place(request.param)


def solve(*arguments, **options):
    return etrs.solve(*arguments, **{"radius": 1, "on_device": True, **options})


def test_operators_get_the_devices_float64_and_x_has_a_s_shape(where):
    xp, matrix, seen = where.xp, where.there(A), []

    def product(v):
        seen.append((where.back(v).shape, v.dtype == xp.float64))
        v[...] = matrix @ v  # the argument is its own to overwrite
        return v

    a, b, x0 = (where.there(v.reshape(3, 2).T.astype(np.float32)).T for v in (VECTOR, B, -B))
    result = solve(product, a, b, where.there(-0.5), x0=x0, radius=where.there([1.0]))
    right = etrs.solve(A, VECTOR, B, -0.5, radius=1)
    assert set(seen) == {((6,), True)}
    assert where.back(result.x) == pytest.approx(right.x.reshape(3, 2), abs=1e-9)
    assert (type(result.fun), type(result.mu), type(result.lam)) == (float,) * 3
    assert "n=6" in repr(result)


def test_arguments_are_left_alone_and_may_be_on_the_host(where):
    data = {"A": A, "b": B, "x0": -B, "metric": np.eye(6) + 0.1}
    right = etrs.solve(a=VECTOR, c=-0.5, radius=1, **data)
    for convert in (where.there, np.array, np.ndarray.tolist):
        given, a = {name: convert(v) for name, v in data.items()}, where.there(VECTOR)
        assert where.back(solve(a=a, c=-0.5, **given).x) == pytest.approx(right.x, abs=1e-7)
        assert (where.back(a) == VECTOR).all()
        for name, v in given.items():
            assert np.array_equal(where.back(v) if convert is where.there else v, data[name])


def test_forms_of_bounds(where):
    lower, upper = np.full(6, -0.25), np.full(6, 0.375)
    right = etrs.solve(A, VECTOR, radius=1, bounds=(lower, upper))
    there = where.there
    for bounds in (Bounds(lower, upper), there([lower, upper]), (there(-0.25), there(upper))):
        result = solve(there(A), there(VECTOR), bounds=bounds)
        assert where.back(result.x) == pytest.approx(right.x, abs=1e-7)
        w = where.back(result.bound_multipliers)
        assert w == pytest.approx(right.bound_multipliers, abs=1e-6)


def test_least_squares_takes_matmul_and_dims(where):
    G = np.vstack([A, B]) + 1j * np.eye(7, 6)
    d = np.append(VECTOR, 1) + 0j

    class Matmul:
        dims = (2, 3)

        def __init__(self, matrix):
            self.matrix, self.shape = matrix, matrix.shape

        def __matmul__(self, v):
            return self.matrix @ v

        T = property(lambda self: Matmul(self.matrix.T))

    result = etrs.solve_least_squares(
        Matmul(where.there(G)), where.there(d), radius=0.5, on_device=True
    )
    x = np.linalg.solve(G.conj().T @ G + result.mu * np.eye(6), G.conj().T @ d)
    assert np.linalg.norm(x) == pytest.approx(0.5)
    assert where.back(result.x) == pytest.approx(x.reshape(2, 3), abs=1e-8)


def test_numpy_stays_numpy_with_the_same_bits():
    require("array_api_compat")
    assert (solve(A, VECTOR).x == etrs.solve(A, VECTOR, radius=1).x).all()


def test_without_the_option_tensors_give_numpy():
    there = place("torch").there
    assert type(etrs.solve(there(A), there(VECTOR), radius=1).x) is np.ndarray


def test_the_seed_alone_decides_and_global_generators_stay():
    torch, there, back = place("torch")
    d, a = there(np.linspace(-1, 1, 200)), there(np.zeros(200))

    def x(seed):
        torch.rand(1)
        before = torch.get_rng_state()
        result = solve(lambda v: d * v, a, seed=seed)
        assert torch.equal(before, torch.get_rng_state())
        return back(result.x).tobytes()

    assert x(1) == x(1) != x(2)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("form", ["to_sparse", "to_sparse_csr", "requires_grad_", "float"])
def test_kinds_of_tensor(form):
    _, there, back = place("torch")
    M, a = np.diag([1.0, 2, 3, 4, 5, 6]) + 0.5, there(VECTOR).requires_grad_()
    result = solve(getattr(there(A), form)(), a, metric=getattr(there(M), form)())
    assert not result.x.requires_grad
    assert back(result.x) == pytest.approx(etrs.solve(A, VECTOR, radius=1, metric=M).x, abs=1e-7)
    G = np.triu(A)[:4]
    fit = etrs.solve_least_squares(getattr(there(G), form)(), a[:4], radius=0.5, on_device=True)
    assert back(fit.x) == pytest.approx(tikhonov(G, VECTOR[:4], 0.5)[0], abs=1e-5)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_torch_hessian_stays_on_its_parameters_device(dtype):
    torch, there, back = place("torch")
    w, matrix = (there(v.astype(dtype)) for v in (VECTOR, A))
    w.requires_grad_()
    hessian = etrs.adapters.torch_hessian(torch.cos(matrix @ w).sum(), [w])
    right, fetched, numpy = etrs.solve_step(hessian, hessian.grad, radius=1), [], torch.Tensor.numpy

    def fetch(tensor, **keywords):
        fetched.append(tensor.ndim)  # the layout fetches only matrices of inner products
        return numpy(tensor, **keywords)

    with mock.patch.object(torch.Tensor, "numpy", fetch):
        step = etrs.solve_step(hessian, hessian.grad, radius=1, on_device=True)
        damped = etrs.solve_step(
            lambda v: hessian.matvec(v) + v, there(hessian.grad), radius=1, on_device=True
        )
        (change,) = hessian.unflatten(step.x)
    assert set(fetched) == {2}
    assert (step.status, change.dtype) == ("optimal", w.dtype)
    assert back(change) == pytest.approx(right.x, abs=1e-4)
    assert damped.fun == pytest.approx(right.fun + 0.5, rel=1e-5)
    assert type(hessian.matvec(step.x)) is np.ndarray


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"A": lambda v: VECTOR}, TypeError, "a product with A must be an array of .* ndarray"),
        ({"A": lambda v: v[:3]}, ValueError, r"a product with A has shape \(3,\)"),
        ({"A": lambda v: v * float("nan")}, ValueError, "a product with A contains NaN"),
        ({"A": lambda v: v * 1j}, TypeError, "pass a as complex"),
        ({"A": np.triu(A)}, ValueError, "A is not symmetric"),
        ({"A": A[:3]}, ValueError, r"A must be square, but has shape \(3, 6\)"),
        ({"A": "matrix"}, TypeError, "A must hold real numbers"),
        ({"A": scipy.sparse.csr_array(A)}, TypeError, "A is SciPy's csr_array"),
        ({"metric": aslinearoperator(A)}, TypeError, "metric is SciPy's"),
        ({"metric": -np.eye(6)}, ValueError, "metric is not positive definite"),
        ({"b": B[:5], "c": 0}, ValueError, r"b has shape \(5,\)"),
        ({"x0": np.inf * B}, ValueError, "x0 contains NaN or inf"),
        ({"bounds": (VECTOR, 2.5)}, ValueError, "lower > upper at entry 2: 3.0 > 2.5"),
        ({"eigensolver": "scipy"}, ValueError, "eigensolver.* not with on_device"),
        ({"on_device": "cuda"}, TypeError, "on_device must be True or False"),
    ],
)
def test_bad_input(where, change, error, message):
    with pytest.raises(error, match=message):
        solve(**{"A": A, "a": where.there(VECTOR), **change})


def test_a_wrong_adjoint_is_named(where):
    matrix = where.there(np.triu(A))
    G = SimpleNamespace(matvec=lambda v: matrix @ v, rmatvec=lambda u: matrix @ u)
    with pytest.raises(ValueError, match="G has a wrong adjoint"):
        etrs.solve_least_squares(G, where.there(VECTOR), radius=1, on_device=True)


def test_many_sparse_rows_are_refused(where):
    rows = LinearConstraint(scipy.sparse.eye_array(5000, 10_000), 0, 0)
    with pytest.raises(ValueError, match=r"5000 sparse rows of constraints\[0\]"):
        solve(lambda v: v, where.there(np.ones(10_000)), constraints=rows)


@pytest.mark.parametrize("name", ["A", "b", "x0", "metric", "bounds"])
def test_mixed_devices_and_libraries_are_refused(name):
    (xp, there, _), tensor = place("strict"), place("torch").there
    value = {"A": A, "metric": np.eye(6), "bounds": [-B, B]}.get(name, B)
    for a, other, message in (
        (there(VECTOR), tensor(value), f"{name} must be .*device1.* torch on cpu"),
        (there(VECTOR), xp.asarray(value), f"{name} must be .*device1.*CPU_DEVICE"),
        (VECTOR, there(value), f"on the host, but {name} is .*device1"),
    ):
        with pytest.raises(TypeError, match=message):
            solve(**{"A": A, "a": a, "b": B, "c": 1, name: other})


def test_a_device_without_float64_is_refused():
    xp = place("strict").xp
    devices = [d for d in xp.__array_namespace_info__().devices() if "no_float64" in repr(d)]
    if not devices:
        pytest.skip("this array-api-strict has no such device")
    with pytest.raises(TypeError, match="needs float64, but grad is"):
        etrs.solve_step(lambda v: v, xp.ones(3, device=devices[0]), radius=1, on_device=True)


def test_jax_is_refused():
    require("array_api_compat")
    with pytest.raises(TypeError, match=r"updated in place, but a is an array of jax"):
        solve(lambda v: v, require("jax.numpy").ones(3))


def test_the_missing_extra_is_named():
    with (
        mock.patch.dict(sys.modules, array_api_compat=None),
        pytest.raises(ImportError, match=r"etrs\[device\]"),
    ):
        solve(A, VECTOR)
