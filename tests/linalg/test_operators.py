"""Every form of operator, well behaved or not."""

from types import SimpleNamespace

import numpy as np
import pylops
import pytest
import reference
import scipy.sparse
from checks import Counted, assert_solves
from known import KNOWN, buried, random_problem
from scipy.sparse.linalg import aslinearoperator

import etrs

PROBLEM = A, a, b, c, delta = random_problem()
OPTIMUM = reference.optimum(*PROBLEM)
BUFFER = np.empty(len(a))


def overwriting(v):
    v[:] = A @ v
    return v


FORMS = {
    "dense": A,
    "nested lists": A.tolist(),
    "np.matrix": scipy.sparse.csr_matrix(A).todense(),
    "csr_matrix": scipy.sparse.csr_matrix(A),
    "lil_array": scipy.sparse.lil_array(A),
    "SciPy": aslinearoperator(A),
    "PyLops": pylops.MatrixMult(A),
    "shape and matvec": SimpleNamespace(shape=A.shape, matvec=lambda v: A @ v),
    "returns a column": lambda v: (A @ v)[:, None],
    "returns a list": lambda v: list(A @ v),
    "overwrites and returns its argument": overwriting,
    "reuses a buffer": lambda v: np.matmul(A, v, out=BUFFER),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, eigensolver):
    result = etrs.solve(FORMS[form], a, b, c, delta=delta, eigensolver=eigensolver)
    assert result.fun == pytest.approx(OPTIMUM, rel=1e-9)
    assert_solves(result, *PROBLEM)


def test_a_callable_gets_flat_float64_vectors_of_its_own(options):
    seen = []
    etrs.solve(lambda v: (seen.append(v), A @ v)[1], a[:, None], b, c, delta=delta, **options)
    assert all(v.shape == a.shape and v.dtype == np.float64 and v.flags.owndata for v in seen)
    assert len({id(v) for v in seen}) == len(seen)


def test_pylops_dims():
    dims = (6, 7)
    gradient = pylops.Gradient(dims, kind="forward")
    operator = gradient.H @ gradient - pylops.Identity(dims)
    load, weights = np.random.default_rng(0).standard_normal((2, *dims))
    result = etrs.solve(operator, np.asfortranarray(load), weights, -1, radius=2)
    assert result.x.shape == dims
    expected = reference.optimum(operator.todense(), load.ravel(), weights.ravel(), -1, 4)
    assert result.fun == pytest.approx(expected, rel=1e-9)
    with pytest.raises(ValueError, match=r"a has shape \(7, 6\)"):
        etrs.solve(operator, load.T, radius=1)


@pytest.mark.parametrize("returned", [np.float32, np.float64])
@pytest.mark.parametrize("tol", [None, 1e-12])
@pytest.mark.parametrize("name", KNOWN)
def test_float32(name, tol, returned, eigensolver):
    problem = buried(KNOWN[name].problem, 100)
    single = (problem.A @ np.eye(100)).astype(np.float32)
    result = etrs.solve(
        lambda v: (single @ v.astype(np.float32)).astype(returned),
        *problem[1:4],
        delta=problem.delta,
        tol=tol,
        eigensolver=eigensolver,
    )
    assert result.status == "optimal"
    assert result.fun == pytest.approx(KNOWN[name].optimum, rel=1e-5, abs=1e-5)
    assert_solves(result, *problem, tol=1e-5, rounding=2e-6)


def finite_difference(step):
    """Forward differences of a quartic's gradient, where its Hessian is A."""
    at = np.linspace(-1, 1, len(a))

    def gradient(x):
        return A @ x + x**3 - 3 * at**2 * x

    return lambda v: (gradient(at + step * v) - gradient(at)) / step


def with_noise(matrix, level):
    rng = np.random.default_rng(1)
    return lambda v: matrix @ v + level * np.linalg.norm(v) * rng.normal(0, len(v) ** -0.5, len(v))


@pytest.mark.parametrize("make", [lambda: finite_difference(1e-5), lambda: with_noise(A, 1e-6)])
def test_noise_limits_the_tolerance(make, options):
    loose = etrs.solve(make(), a, b, c, delta=delta, tol=1e-4, **options)
    assert loose.status == "optimal"
    assert_solves(loose, *PROBLEM, tol=1e-4, rounding=1e-6)

    tight = etrs.solve(make(), a, b, c, delta=delta, tol=1e-11, **options)
    assert (tight.status, tight.success, tight.dual_bound) == ("stalled", False, None)
    assert tight.matvecs < 3 * loose.matvecs
    claimed = float(tight.message.split(" of ")[1].split(":")[0])
    residual = np.linalg.norm(A @ tight.x + tight.mu * tight.x - a + tight.lam / 2 * b)
    assert residual / max(np.linalg.norm(a), tight.mu) <= claimed < 1e-4


def test_noise_is_not_negative_curvature(options):
    singular = np.diag(np.r_[np.zeros(20), np.linspace(0.5, 1, 40)])
    result = etrs.solve(with_noise(singular, 1e-7), np.zeros(60), radius=1, tol=1e-4, **options)
    assert (result.status, result.case, result.fun) == ("optimal", "interior", 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [2, 200])
def test_unsymmetric(n, dtype, options):
    skewed = A[:n, :n].astype(dtype)
    skewed[0, 1] += 0.5
    with pytest.raises(ValueError, match="A is not symmetric"):
        etrs.solve(lambda v: skewed @ v.astype(dtype), a[:n], radius=1, **options)


def test_rounding_in_the_null_space_is_not_asymmetry(options):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]
    singular = (Q * np.r_[0, 0, 0, 1:6]) @ Q.T
    result = etrs.solve(singular, Q[:, 0], Q[:, 1], -0.6, radius=1, **options)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(-1.6, rel=1e-9)


def failing_at(call, fault):
    product = Counted(A)
    return product, lambda v: fault(v) if product.count == call else product(v)


@pytest.mark.parametrize("call", [0, 1, 4, 30])
@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        (lambda v: v * np.nan, ValueError, "A contains NaN or inf"),
        (lambda v: np.r_[np.inf, v[1:]], ValueError, "A contains NaN or inf"),
        (lambda v: v[1:], ValueError, "expected length 200"),
        (lambda v: v + 0j, TypeError, "A is complex"),
        (lambda v: None, TypeError, "A must hold real numbers"),
    ],
)
def test_a_bad_product_raises_at_once(call, fault, error, message, eigensolver):
    product, operator = failing_at(call, fault)
    with pytest.raises(error, match=message):
        etrs.solve(operator, a, b, c, delta=delta, eigensolver=eigensolver)
    assert product.count == call


@pytest.mark.parametrize("call", [0, 1, 4, 30])
@pytest.mark.parametrize("kind", [KeyError, KeyboardInterrupt, StopIteration, SystemExit])
def test_exceptions_come_out_as_themselves(call, kind, eigensolver, capfd):
    error = kind("mine")

    def fault(v):
        raise error

    with pytest.raises(kind) as caught:
        etrs.solve(failing_at(call, fault)[1], a, b, c, delta=delta, eigensolver=eigensolver)
    assert caught.value is error
    assert capfd.readouterr() == ("", "")


def test_bordered_operator():
    product = Counted(A)
    D = etrs.BorderedOperator(product, a, b, t=0.7, lam=0.4)
    g = a - 0.2 * b
    dense = np.block([[0.7, -g], [-g[:, None], A]])
    X = np.random.default_rng(0).standard_normal((201, 3))
    assert product.count == 0
    np.testing.assert_allclose(D @ X, dense @ X, atol=1e-13)
    np.testing.assert_allclose(D.T @ X[:, 0], dense @ X[:, 0], atol=1e-13)
    assert product.count == 4
