"""Loss functions as JAX's users write them, and programs that differ only in small ways."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest
from optional import require

from etrs.adapters import jax_hessian

ONES = np.ones(3, np.float32)


@pytest.fixture
def jax():
    return require("jax")


def curvature(fun, *args):
    """For a Hessian that is a multiple of the identity."""
    (multiple,) = set(jax_hessian(fun, ONES, *args).matvec(ONES).tolist())
    return multiple


def test_jax_static_arguments_reach_the_loss(jax, caplog):
    def loss(w, step, train, settings):
        square = settings["power"](w.astype(settings["dtype"])).sum()
        return step * square * (3 if train else 1) * {"sum": 1, "half": 0.5}[settings["reduce"]]

    settings = {"power": jax.numpy.square, "dtype": np.float32, "reduce": "sum", "mask": None}
    assert curvature(loss, 1, True, settings) == 6
    assert curvature(loss, 1, False, settings) == 2
    assert curvature(loss, 1, True, settings | {"reduce": "half"}) == 3
    with jax.log_compiles():
        assert curvature(loss, 5, True, settings) == 30
    assert "Finished XLA compilation" not in caplog.text


def test_jax_flags_are_arrays_where_they_can_be(jax):
    def loss(w, frozen):
        return (~frozen).astype(w.dtype) * (w**2).sum()

    assert [curvature(loss, flag) for flag in (True, False)] == [0, 2]
    jitted = jax.jit(lambda w, train: (w**2).sum() * (3 if train else 1), static_argnums=1)
    assert [curvature(jitted, flag) for flag in (True, False)] == [6, 2]


@pytest.mark.parametrize("use", ["loop", "branch", "shape", "slice", "list"])
def test_jax_names_the_cure_for_a_static_number(jax, use):
    def loss(w, k):
        return (w**2).sum() * {
            "loop": lambda: len(range(k)),
            "branch": lambda: 2 if k > 1 else 1,
            "shape": lambda: jax.numpy.ones(k).sum(),
            "slice": lambda: len(w[:k]),
            "list": lambda: [0, 1, 2][k],
        }[use]()

    with pytest.raises(TypeError, match=r"static argument.*functools\.partial"):
        jax_hessian(loss, ONES, 2)
    assert curvature(functools.partial(loss, k=2)) == 4


def test_jax_names_the_cure_for_aux_and_keywords(jax):
    def fun(w, train=False):
        return (w**2).sum(), {"accuracy": 1.0}

    for keywords in ({}, {"has_aux": True}):
        with pytest.raises(TypeError, match=r"lambda \*args: fun\(\*args\)\[0\]"):
            jax_hessian(fun, ONES, **keywords)
    with pytest.raises(TypeError, match=r"no keyword train.*functools\.partial"):
        jax_hessian(fun, ONES, train=True)
    assert jax_hessian(fun=lambda *args: fun(*args)[0], params=ONES).value == 3


def test_jax_leaves_the_losss_own_errors_alone(jax):
    with pytest.raises(TypeError, match="incompatible shapes"):
        jax_hessian(lambda w, train: (w * jax.numpy.ones(4)).sum(), ONES, True)


def test_jax_tells_apart_losses_that_use_different_arguments(jax):
    found = [curvature(lambda w, *k, i=i: k[i] * (w**2).sum(), 1.0, 5.0) for i in (0, 1)]
    assert found == [2, 10]


def test_jax_compiles_a_jitted_loss_with_its_own_data_once(jax, caplog):
    data = np.linspace(0, 1, 3000, dtype=np.float32).reshape(-1, 3)
    loss = jax.jit(lambda w, key: jax.numpy.tanh(data @ w + jax.random.normal(key)).mean())
    keys = list(jax.random.split(jax.random.key(0), 3))
    values = {jax_hessian(loss, ONES, keys[0]).value}
    with jax.log_compiles():
        values |= {jax_hessian(loss, ONES, key).value for key in keys[1:]}
    assert len(values) == 3
    assert "Finished XLA compilation" not in caplog.text


def test_jax_sees_one_entry_change_in_a_large_inner_constant(jax):
    for entry in (1.0, 2.0):
        table = np.linspace(0, 1, 10**5, dtype=np.float32)
        table[54321] = entry
        look_up = jax.jit(lambda i, table=table: jax.numpy.asarray(table)[i])
        assert curvature(lambda w, i, f=look_up: f(i) * (w**2).sum(), 54321) == 2 * entry


@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_jax_names_the_cure_for_half_precision(jax, dtype):
    with pytest.raises(TypeError, match="Use float32 for the Hessian"):
        jax_hessian(jax.numpy.sum, jax.numpy.ones(3, dtype))


def test_jax_names_the_cure_for_two_devices(jax):
    code = (
        "import jax, etrs; "
        "etrs.adapters.jax_hessian(sum, [jax.device_put(1.0, d) for d in jax.devices()])"
    )
    two = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    job = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | two, capture_output=True, text=True
    )
    assert "Move them to one with jax.device_put" in job.stderr


@pytest.mark.parametrize("wrap", ["plain", "jit", "checkpoint", "custom_vjp"])
def test_every_matrix_product_asks_for_full_precision(jax, wrap, monkeypatch):
    """A CPU ignores the request, so this reads the program that a GPU would be given."""
    from etrs.adapters import _jax_cache

    programs, exported = [], _jax_cache._exported
    monkeypatch.setattr(
        _jax_cache, "_exported", lambda *given: programs.append(exported(*given)) or programs[-1]
    )
    X = jax.numpy.eye(3) + 1

    def layer(w):
        return jax.numpy.convolve(X @ w, w, "same")

    custom = jax.custom_vjp(layer)
    custom.defvjp(lambda w: (layer(w), w), lambda w, g: jax.vjp(layer, w)[1](g))
    forms = {"jit": jax.jit(layer), "checkpoint": jax.checkpoint(layer), "custom_vjp": custom}
    wrapped, before = forms.get(wrap, layer), jax.config.jax_default_matmul_precision
    wrapped(ONES)  # a trace at the default precision must not be reused
    jax_hessian(lambda w: jax.numpy.tanh(wrapped(w)).sum(), ONES)
    for operation in ("stablehlo.dot_general", "stablehlo.convolution"):
        lines = [line for line in programs[-1].splitlines() if operation in line]
        assert lines
        assert all("HIGHEST" in line for line in lines)
    assert jax.config.jax_default_matmul_precision == before
