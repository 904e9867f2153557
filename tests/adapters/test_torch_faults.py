"""Hessians that PyTorch gets wrong or cannot give, and the cures that the messages name."""

import numpy as np
import pytest
from optional import require

from etrs.adapters import torch_hessian
from etrs.adapters._symmetry import measure_symmetry


@pytest.fixture
def torch():
    torch = require("torch")
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield torch


def network(torch, first=None):
    nn = torch.nn
    return nn.Sequential(first or nn.Linear(6, 8), nn.Tanh(), nn.Linear(8, 4))


def misfit(torch, model, dtype=None):
    X = torch.linspace(0, 500, 240, dtype=dtype).sin().reshape(40, 6)
    return (model(X) - X[:, :4].cos()).square().mean()


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("api", ["hook", "parametrization"])
def test_weight_norm_is_refused(torch, api, dtype):
    utils, dtype = torch.nn.utils, getattr(torch, dtype)
    normed = utils.weight_norm if api == "hook" else utils.parametrizations.weight_norm
    model = network(torch, normed(torch.nn.Linear(6, 8))).to(dtype)
    with pytest.raises(ValueError, match=r"not symmetric.*weight_norm.*norm_except_dim"):
        torch_hessian(misfit(torch, model, dtype), model.parameters())


def test_the_cure_for_weight_norm_gives_the_gradients_derivative(torch):
    def hessian(x):
        g, v = (torch.tensor(part, requires_grad=True) for part in (x[:4, None], x[4:]))
        rows = v.reshape(4, 6)
        weight = g * rows / torch.norm_except_dim(rows)
        return torch_hessian(misfit(torch, lambda X: X @ weight.T, torch.float64), [g, v])

    x, d = np.random.default_rng(0).standard_normal((2, 28))
    difference = (hessian(x + 1e-6 * d).grad - hessian(x - 1e-6 * d).grad) / 2e-6
    np.testing.assert_allclose(hessian(x).matvec(d), difference, atol=1e-7)


def test_a_term_that_backward_hides_is_refused(torch):
    class Unit(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.save_for_backward(x)
            return x / x.norm()

        @staticmethod
        def backward(ctx, g):
            (x,) = ctx.saved_tensors
            norm = x.norm().detach()
            return g / norm - x * (x @ g) / norm**3

    w = torch.linspace(1, 2, 5, requires_grad=True)
    with pytest.raises(ValueError, match=r"not symmetric.*gradgradcheck"):
        torch_hessian(Unit.apply(w) @ torch.arange(5.0).cos(), [w])


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_symmetry_is_told_from_noise(scale):
    rng = np.random.default_rng(1)
    R = scale * rng.standard_normal((200, 200))
    H, taken = R + R.T, []

    def measured(matrix, noise):
        def product(v):
            taken.append(v)
            return (matrix @ v * (1 + noise * rng.standard_normal(200))).astype(np.float32)

        u, v = np.random.default_rng(0).standard_normal((2, 200))
        return measure_symmetry(lambda w: product(w).astype(float), u, v, 2.0**-23)

    assert not measured(H, 0).is_broken
    assert len(taken) == 2
    assert not measured(0 * H, 0).is_broken
    assert not measured(np.nan * H, 0).is_broken
    assert measured(H + 1e-2 * R, 0).is_broken
    noisy = measured(H, 1e-2)
    assert not noisy.is_broken
    assert 1e-2 < noisy.noise < 3e-2


@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_half_precision_names_its_cure(torch, dtype):
    model, dtype = network(torch), getattr(torch, dtype)
    with torch.autocast("cpu", dtype):
        loss = misfit(torch, model)
    with pytest.warns(UserWarning, match="Use float32 for the Hessian") as seen:
        torch_hessian(loss, model.parameters())
    assert seen[0].filename == __file__
    with pytest.raises(TypeError, match="Use float32 for the Hessian"):
        torch_hessian(misfit(torch, model.to(dtype), dtype), model.parameters())


def test_a_spent_graph_names_its_cure(torch):
    model = network(torch)
    loss = misfit(torch, model)
    loss.backward(retain_graph=True)
    hessian = torch_hessian(loss, model.parameters())
    loss.backward()
    for use in (
        lambda: torch_hessian(loss, model.parameters()),
        lambda: hessian.matvec(hessian.grad),
    ):
        with pytest.raises(RuntimeError, match=r"freed, as loss\.backward\(\) does.*retain_graph"):
            use()

    hessian = torch_hessian(misfit(torch, model), model.parameters())
    torch.optim.SGD(model.parameters(), lr=0.1).step()
    with pytest.raises(RuntimeError, match="Finish the solve before"):
        hessian.matvec(hessian.grad)


def test_two_devices_name_their_cure(torch):
    here, there = (torch.ones(2, device=d, requires_grad=True) for d in ("cpu", "meta"))
    with pytest.raises(ValueError, match=r"devices: cpu, meta.*model\.to\(device\)"):
        torch_hessian(here.square().sum(), [here, there])
