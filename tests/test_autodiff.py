"""The PyTorch and JAX adapters, against a Hessian worked out by hand."""

import sys

import numpy as np
import pytest
import reference
from conftest import require

import etrs

W, BIAS = np.linspace(-1, 2, 60).reshape(6, 10), np.array([0.3, -0.2])
X = np.r_[W.ravel(), BIAS]
# The loss is Σ sin(x) + (Σ x)²/100.
GRADIENT = np.cos(X) + X.sum() / 50
HESSIAN = np.diag(-np.sin(X)) + 1 / 50
each_precision = pytest.mark.parametrize(("dtype", "rtol"), [("float32", 1e-5), ("float64", 1e-9)])


def checked_step(hessian, rtol):
    np.testing.assert_allclose(hessian.grad, GRADIENT, rtol=0, atol=rtol)
    assert hessian.value == pytest.approx(np.sin(X).sum() + X.sum() ** 2 / 100, rel=rtol)
    step = etrs.solve_step(hessian, hessian.grad, X, -8, radius=2)
    assert step.status == "optimal"
    assert step.fun == pytest.approx(
        reference.optimum(HESSIAN / 2, -GRADIENT / 2, X, -8, 4), rel=rtol
    )
    pieces = hessian.unflatten(step.x)
    np.testing.assert_allclose(hessian.flatten(pieces), step.x, rtol=rtol)
    return pieces


@each_precision
def test_torch(dtype, rtol):
    torch = require("torch")
    dtype = getattr(torch, dtype)
    w, bias = (torch.tensor(v, dtype=dtype, requires_grad=True) for v in (W, BIAS))
    frozen = torch.ones(3, dtype=dtype)
    loss = w.sin().sum() + bias.sin().sum() + (w.sum() + bias.sum()) ** 2 / 100
    pieces = checked_step(etrs.adapters.torch_hessian(loss, iter([w, frozen, bias])), rtol)
    assert [(p.shape, p.dtype) for p in pieces] == [(t.shape, dtype) for t in (w, frozen, bias)]
    assert not pieces[1].any()
    assert w.grad is None


def test_torch_with_linear_and_unused_parameters():
    torch = require("torch")
    used, unused = torch.ones(2, requires_grad=True), torch.ones(3, requires_grad=True)
    for loss, expected in [(used.sum(), 0), ((used**2).sum(), 2)]:
        hessian = etrs.adapters.torch_hessian(loss, [used, unused])
        assert hessian.matvec(np.ones(5)).tolist() == [expected] * 2 + [0] * 3
    with pytest.raises(ValueError, match="loss must be a scalar"):
        etrs.adapters.torch_hessian(used, [used])
    with pytest.raises(ValueError, match="v has length 4"):
        hessian.unflatten(np.ones(4))


@each_precision
def test_jax(dtype, rtol):
    jax = require("jax")
    traces = []

    def loss(params, divisor):
        traces.append(1)
        w, (bias,) = params["w"], params["z"]
        sines = jax.numpy.sin(w).sum() + jax.numpy.sin(bias).sum()
        return sines + (w.sum() + bias.sum()) ** 2 / divisor

    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", dtype == "float64")
    try:
        for _ in range(2):
            pieces = checked_step(
                etrs.adapters.jax_hessian(loss, {"w": W, "z": [BIAS]}, 100.0), rtol
            )
    finally:
        jax.config.update("jax_enable_x64", before)
    assert (pieces["w"].shape, pieces["z"][0].dtype) == (W.shape, dtype)
    assert len(traces) == 2  # the gradient and the product, once each


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("torch", "torch", lambda: etrs.adapters.torch_hessian(None, [])),
        ("jax", "jax", lambda: etrs.adapters.jax_hessian(sum, [])),
        ("pylops_mpi", "mpi", lambda: etrs.adapters.mpi_run(None, print, partition="scatter")),
    ],
)
def test_a_missing_library_names_its_extra(module, extra, call, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"etrs\[{extra}\]"):
        call()
