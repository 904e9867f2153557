"""The PyTorch and JAX adapters, against a Hessian worked out by hand."""

import functools
import sys

import numpy as np
import pylops
import pytest
import reference
from optional import require
from scipy.sparse.linalg import aslinearoperator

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


def dense(hessian):
    return np.array([hessian.matvec(e) for e in np.eye(hessian.shape[0])])


def custom(forward, backward, keep=lambda x: x):
    """A PyTorch function of x and constants. `backward` gets the gradient and `keep(x)`."""
    torch = require("torch")

    class Custom(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x, *constants):
            ctx.save_for_backward(keep(x))
            return forward(x)

        @staticmethod
        def backward(ctx, g):
            return backward(g, *ctx.saved_tensors), *[None] * (len(ctx.needs_input_grad) - 1)

    return Custom.apply


def without_second_derivative(torch):
    once = torch.autograd.function.once_differentiable

    def cos(backward, keep=lambda x: x):
        return custom(torch.cos, backward, keep)

    def through_numpy(t):
        return torch.from_numpy(t.detach().numpy())

    return {
        "compiled": torch.compile(lambda x: x.cos(), backend="aot_eager"),
        "once": cos(once(lambda g, x: -g * x.sin())),
        "once and linear": custom(lambda x: 2 * x, once(lambda g, x: 2 * g)),
        "numpy": cos(lambda g, x: through_numpy(-g * x.sin())),
        "numpy and linear": custom(lambda x: 2 * x, lambda g, x: through_numpy(2 * g)),
        "numpy with no detach": cos(lambda g, x: torch.from_numpy(-g.numpy()) * x.sin()),
        "detached input": cos(lambda g, x: -g * x.detach().sin()),
        "detached with a constant": lambda x: cos(lambda g, x: -g * through_numpy(x).sin())(x, 3),
        "kept slope": cos(lambda g, slope: -g * slope, keep=torch.sin),
    }


@pytest.mark.parametrize(
    "kind",
    [
        *("compiled", "once", "once and linear", "numpy", "numpy and linear"),
        *("numpy with no detach", "detached input", "detached with a constant", "kept slope"),
    ],
)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_torch_refuses_a_missing_second_derivative(kind, dtype):
    torch = require("torch")
    f = without_second_derivative(torch)[kind]
    cause = "torch.compile" if kind == "compiled" else "through Custom"
    for start in (np.zeros(5), X):
        w = torch.tensor(start, dtype=getattr(torch, dtype), requires_grad=True)
        for loss in (f(w).square().sum(), f(3 * w).sum() + w.exp().sum()):
            with pytest.raises(ValueError, match=f"no second derivative .*{cause}"):
                etrs.adapters.torch_hessian(loss, [w])


def with_second_derivative(torch):
    """Pairs of a function, and the same in PyTorch's own operations."""
    once = torch.autograd.function.once_differentiable
    sin = custom(torch.sin, once(lambda g, x: g * x.cos()))
    checkpoint = functools.partial(torch.utils.checkpoint.checkpoint, use_reentrant=False)
    return {
        "smooth": (custom(torch.cos, lambda g, x: -g * x.sin()), torch.cos),
        "only twice": (custom(torch.cos, lambda g, x: -g * sin(x)), torch.cos),
        "linear": (custom(lambda x: 2 * x, lambda g, x: 2 * g), lambda x: 2 * x),
        "relu": (custom(torch.relu, lambda g, x: g * (x > 0)), torch.relu),
        "mask": (custom(torch.relu, torch.mul, lambda x: (x > 0).to(x.dtype)), torch.relu),
        "flat": (custom(torch.round, lambda g, x: torch.zeros_like(g)), torch.round),
        "checkpoint": (functools.partial(checkpoint, torch.cos), torch.cos),
    }


@pytest.mark.parametrize(
    "kind", ["smooth", "only twice", "linear", "relu", "mask", "flat", "checkpoint"]
)
@each_precision
def test_torch_accepts_a_whole_second_derivative(kind, dtype, rtol):
    torch = require("torch")
    require("torch.utils.checkpoint")
    f, native = with_second_derivative(torch)[kind]
    for start in (np.zeros(5), X[::6], np.array([-1e-3, -2e-3, 1])):
        w = torch.tensor(start, dtype=getattr(torch, dtype), requires_grad=True)
        for outer in (torch.sum, lambda y: (y.sum() - 1) ** 2):
            expected = torch.autograd.functional.hessian(lambda w, o=outer: o(native(3 * w)), w)
            hessian = etrs.adapters.torch_hessian(outer(f(3 * w)), [w])
            np.testing.assert_allclose(dense(hessian), expected, rtol=rtol, atol=rtol)


def test_torch_does_not_check_what_lies_behind_other_tensors():
    torch = require("torch")
    w, other = (torch.ones(2, requires_grad=True) for _ in range(2))
    features = without_second_derivative(torch)["once"](other - 1)
    assert dense(etrs.adapters.torch_hessian(features @ w**2, [w])).tolist() == [[2, 0], [0, 2]]


def test_torch_names_the_cure_for_attention():
    torch = require("torch")
    attention = require("torch.nn.attention")
    q = torch.linspace(-1, 1, 24).reshape(1, 1, 3, 8).requires_grad_()

    def loss(q):
        return torch.nn.functional.scaled_dot_product_attention(q, q, q).sin().sum()

    with pytest.raises(ValueError, match=r"sdpa_kernel\(SDPBackend.MATH\)"):
        etrs.adapters.torch_hessian(loss(q), [q])
    with attention.sdpa_kernel(attention.SDPBackend.MATH):
        cured, expected = loss(q), torch.autograd.functional.hessian(loss, q).reshape(24, 24)
    np.testing.assert_allclose(dense(etrs.adapters.torch_hessian(cured, [q])), expected, atol=1e-5)


def test_torch_counts_a_tied_weight_once():
    torch = require("torch")
    w, bias = (torch.tensor(v, requires_grad=True) for v in (W, BIAS))
    loss = w.sin().sum() + bias.sin().sum() + (w.sum() + bias.sum()) ** 2 / 100
    hessian = etrs.adapters.torch_hessian(loss, [w, w, bias, w])
    assert [bool(piece.any()) for piece in checked_step(hessian, 1e-9)] == [1, 0, 1, 0]
    assert np.array_equal(hessian.flatten(torch.autograd.grad(loss, [w, w, bias, w])), hessian.grad)


def test_torch_refuses_the_wrong_parameters():
    torch = require("torch")
    w, twin = (torch.ones(2, 2, requires_grad=True) for _ in range(2))
    with pytest.raises(ValueError, match="uses none of the parameters"):
        etrs.adapters.torch_hessian(w.square().sum(), [twin])
    view = w.T
    with pytest.raises(ValueError, match="computed from another"):
        etrs.adapters.torch_hessian((w * view).sum(), [w, view])
    assert etrs.adapters.torch_hessian(view.square().sum(), [view]).grad.tolist() == [2] * 4


@each_precision
def test_jax(dtype, rtol):
    jax = require("jax")

    def loss(params, divisor):
        w, (bias,) = params["w"], params["z"]
        sines = jax.numpy.sin(w).sum() + jax.numpy.sin(bias).sum()
        return sines + (w.sum() + bias.sum()) ** 2 / divisor

    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", dtype == "float64")
    try:
        pieces = checked_step(etrs.adapters.jax_hessian(loss, {"w": W, "z": [BIAS]}, 100.0), rtol)
    finally:
        jax.config.update("jax_enable_x64", before)
    assert (pieces["w"].shape, pieces["z"][0].dtype) == (W.shape, dtype)


@pytest.mark.parametrize(
    "place", ["number", "array", "in place", "branch", "inner jit", "rule", "callback"]
)
def test_jax_sees_captured_state_change(place):
    jax = require("jax")
    jnp = jax.numpy
    buffer = np.ones(3, np.float32)

    def scaled_by_rule(p):
        f = jax.custom_vjp(lambda p: p)
        f.defvjp(lambda p: (p, None), lambda _, g: (weight * g,))
        return f(p)

    def loss(p):
        array = np.full(3, weight, np.float32)
        terms = {
            "number": lambda: weight * p**2,
            "array": lambda: jnp.asarray(array) * p**2,
            "in place": lambda: jnp.multiply(buffer, p**2),
            "branch": lambda: jax.lax.cond(p[0] > 0, lambda: weight * p**2, lambda: p),
            "inner jit": lambda: jax.jit(lambda p: array * p**2)(p),
            "rule": lambda: scaled_by_rule(p**2),
            "callback": lambda: jax.pure_callback(lambda: array, array) * p**2,
        }
        return terms[place]().sum()

    weights, hessians = [1.0, 10.0, 10.00001, 1.0], []
    for weight in weights:
        buffer[:] = weight
        hessians.append(etrs.adapters.jax_hessian(loss, np.ones(3)))
    for hessian, expected in zip(hessians, weights, strict=True):
        assert np.array_equal(dense(hessian), 2 * np.float32(expected) * np.eye(3))


def test_jax_compiles_a_training_loop_once(caplog):
    jax = require("jax")
    rng = np.random.default_rng(0)

    def loss(params, batch, scale):
        layer = jax.checkpoint(lambda h, row: (jax.nn.relu(h + row * params["w"]), None))
        hidden, _ = jax.lax.scan(layer, params["w"], batch)
        return scale * jax.nn.logsumexp(hidden + offset)

    compilations = []
    for count in range(3):
        offset, w, batch = rng.normal(size=4), rng.normal(size=4), rng.normal(size=(5, 4))
        caplog.clear()
        with jax.log_compiles():
            hessian = etrs.adapters.jax_hessian(loss, {"w": w, "n": count}, batch, 1.0 + count)
            hessian.unflatten(hessian.matvec(w))
        compilations.append(caplog.text.count("Finished XLA compilation"))
        assert hessian.value == pytest.approx(float(loss({"w": w}, batch, 1.0 + count)), rel=1e-5)
    assert compilations[0] > 0
    assert compilations[1:] == [0, 0]


@pytest.mark.parametrize("kind", ["calls itself", "jitted", "loop"])
def test_jax_custom_vjp(kind):
    jax = require("jax")
    sin = jax.custom_vjp(jax.numpy.sin)

    def looped_cos(x):  # reverse mode cannot pass this
        return jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (1, jax.numpy.cos(s[1])), (0, x))[1]

    if kind == "loop":
        sin.defvjp(lambda x: (jax.numpy.sin(x), x), lambda x, g: (g * looped_cos(x),))
    else:
        sin.defvjp(lambda x: (sin(x), x), lambda x, g: (g * jax.numpy.cos(x),))

    def loss(x):
        return sin(x).sum() + x.sum() ** 2 / 100

    checked_step(etrs.adapters.jax_hessian(jax.jit(loss) if kind == "jitted" else loss, X), 1e-5)


def test_jax_gives_leaves_that_are_not_floats_a_zero_step():
    jax = require("jax")
    params = {"count": 100, "key": jax.random.key(1), "mask": np.ones(62, bool), "x": X}

    def loss(p):
        return (jax.numpy.sin(p["x"]) * p["mask"]).sum() + p["x"].sum() ** 2 / p["count"]

    hessian = etrs.adapters.jax_hessian(loss, params)
    step = checked_step(hessian, 1e-5)
    assert (step["count"].dtype, step["count"], step["mask"].any()) == ("int32", 0, False)
    gradient = jax.grad(loss, allow_int=True)(params)
    np.testing.assert_allclose(hessian.flatten(gradient), GRADIENT, atol=1e-5)
    with pytest.raises(TypeError, match="params must be float32 or float64, not int32"):
        etrs.adapters.jax_hessian(sum, [1, 2])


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


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("form", ["dense", "rows", "coo", "csr", "product"])
def test_tensors_that_require_grad_are_data(form):
    torch = require("torch")
    A, a, b, c, radius = (
        torch.tensor(v, dtype=torch.float64, requires_grad=True)
        for v in (HESSIAN, GRADIENT, X, -8, 2)
    )
    forms = {
        "dense": lambda: torch.nn.Parameter(A),
        "rows": lambda: list(A),
        "coo": A.to_sparse,
        "csr": A.to_sparse_csr,
        "product": lambda: lambda v: A @ torch.as_tensor(v),
    }
    result = etrs.solve(forms[form](), a, list(b), c, radius=radius, x0=a / 100)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(reference.optimum(HESSIAN, GRADIENT, X, -8, 4), rel=1e-9)
    assert np.array_equal(a.detach(), GRADIENT)


def test_a_tensor_that_numpy_cannot_hold_is_named():
    torch = require("torch")
    with pytest.raises(TypeError, match=r"a is a tensor .*BFloat16"):
        etrs.solve(np.eye(2), torch.ones(2, dtype=torch.bfloat16), radius=1)


def test_a_conjugated_tensor_is_data():
    torch = require("torch")
    x = etrs.solve(torch.eye(2, dtype=torch.complex64).conj(), np.ones(2), radius=1).x
    assert x.dtype.kind == "c"
    np.testing.assert_allclose(x, [0.5**0.5] * 2, rtol=1e-5)


@each_precision
@pytest.mark.filterwarnings("ignore:numpy backend always returns")
def test_a_declared_complex_type_is_judged_by_the_products(dtype, rtol):
    F = pylops.signalprocessing.FFT(62, real=True, dtype=dtype)
    A = F.H @ pylops.Diagonal(np.linspace(-1, 2, 32, dtype=dtype), dtype=dtype) @ F
    assert A.dtype.kind == "c"
    matrix = dense(A).astype(float)
    result = etrs.solve(A, GRADIENT, X, -8, radius=2)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(reference.optimum(matrix, GRADIENT, X, -8, 4), rel=rtol)


@pytest.mark.parametrize("form", [aslinearoperator, pylops.MatrixMult])
@pytest.mark.filterwarnings("ignore:Matrix A is a complex object")
def test_a_complex_operator_is_refused(form):
    with pytest.raises(TypeError, match="A is complex"):
        etrs.solve(form(np.array([[1, 1j], [-1j, 1]])), np.ones(2), radius=1)
