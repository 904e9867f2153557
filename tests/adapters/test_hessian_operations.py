"""`@` and negation, against a Hessian worked out by hand."""

import numpy as np
import pytest
import reference
import scipy.optimize
from devices import place
from optional import require

import etrs

X = np.linspace(-1, 2, 8)
# The loss is Σ sin(x) + (Σ x)²/100.
VALUE, GRADIENT = np.sin(X).sum() + X.sum() ** 2 / 100, np.cos(X) + X.sum() / 50
HESSIAN = np.diag(-np.sin(X)) + 1 / 50
LARGEST_RISE = -reference.optimum(-HESSIAN / 2, GRADIENT / 2, None, None, 4)


def hessian_of(library, x=X):
    if library == "jax":
        jnp = require("jax.numpy")
        return etrs.adapters.jax_hessian(lambda w: jnp.sin(w).sum() + w.sum() ** 2 / 100, x)
    w = require("torch").tensor(x, requires_grad=True)
    return etrs.adapters.torch_hessian(w.sin().sum() + w.sum() ** 2 / 100, [w])


@pytest.fixture(params=["torch", "jax"])
def H(request):
    return hessian_of(request.param)


def test_products_with_vectors_and_matrices_from_either_side(H):
    V = np.random.default_rng(0).standard_normal((8, 3))
    for operator, dense in ((H, HESSIAN), (-H, -HESSIAN)):
        for v in (V[:, 0], V[:, :1], V):
            assert operator @ v == pytest.approx(dense @ v, abs=1e-5)
            assert operator @ v.tolist() == pytest.approx(dense @ v, abs=1e-5)
            assert v.T @ operator == pytest.approx(v.T @ dense, abs=1e-5)


@pytest.mark.parametrize("shape", [(), (7,), (2, 4), (8, 0), (8, 1, 1)])
def test_a_factor_of_another_shape_is_named(H, shape):
    with pytest.raises(ValueError, match=r"^v (has|must)"):
        H @ np.ones(shape)


def test_the_negative_belongs_to_the_negated_loss(H):
    negative = -H
    assert isinstance(negative, etrs.adapters.Hessian)
    assert (negative.value, negative.shape) == (pytest.approx(-VALUE), (8, 8))
    assert negative.grad == pytest.approx(-GRADIENT, abs=1e-6)
    assert negative.flatten(negative.unflatten(X)) == pytest.approx(X)
    assert negative.matvec(X).dtype == H.matvec(X).dtype  # which tells the solver its precision
    assert -negative is H


def test_the_worst_case_in_a_ball(H):
    worst = etrs.solve_step(-H, -H.grad, radius=2)
    assert (worst.status, -worst.fun) == ("optimal", pytest.approx(LARGEST_RISE, rel=1e-5))
    assert H.grad @ worst.x + worst.x @ H @ worst.x / 2 == pytest.approx(LARGEST_RISE, rel=1e-5)
    assert etrs.Solver(-H).solve(H.grad, radius=2).fun == pytest.approx(2 * worst.fun, rel=1e-5)


def test_the_negative_stays_on_the_parameters_device():
    H, where = hessian_of("torch"), place("torch")
    for hess, grad in (
        (-H, -H.grad),
        (lambda v: -H @ v, where.there(-H.grad)),
        (lambda v: (v[None, :] @ -H)[0], where.there(-H.grad)),
    ):
        worst = etrs.solve_step(hess, grad, radius=2, on_device=True)
        x = where.back(worst.x)
        assert GRADIENT @ x + x @ HESSIAN @ x / 2 == pytest.approx(LARGEST_RISE, rel=1e-8)


def test_the_negative_serves_scipys_minimize():
    result = scipy.optimize.minimize(
        lambda x: -hessian_of("torch", x).value,
        np.full(8, 1.5),
        jac=lambda x: -hessian_of("torch", x).grad,
        hess=lambda x: -hessian_of("torch", x),
        method=etrs.minimize,
    )
    assert result.success
    assert np.cos(result.x) + result.x.sum() / 50 == pytest.approx(0, abs=1e-5)
