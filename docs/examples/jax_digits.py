"""The steps of torch_digits.py, on a pytree in JAX."""

import jax
import numpy as np
from sklearn.datasets import load_digits

import etrs

images, labels = load_digits(return_X_y=True)
new, old = ((images[rows] / 16, np.eye(10)[labels[rows]]) for rows in (labels >= 5, labels < 5))
rng = np.random.default_rng(0)
params = {"hidden": rng.normal(0, 0.1, (64, 16)), "output": rng.normal(0, 0.1, (16, 10))}


def loss(params, images, targets):
    logits = jax.nn.tanh(images @ params["hidden"]) @ params["output"]
    return -(jax.nn.log_softmax(logits) * targets).sum(axis=1).mean()


first = loss(params, *new)
for _ in range(10):
    hessian = etrs.adapters.jax_hessian(loss, params, *new)
    b = hessian.flatten(jax.grad(loss)(params, *old))

    step = etrs.solve_step(hessian, hessian.grad, b, 0, radius=0.5)

    assert step.success
    assert b @ step.x <= 1e-12
    params = jax.tree.map(jax.numpy.add, params, hessian.unflatten(step.x))
    print(f"new {loss(params, *new):.3f}  old {loss(params, *old):.3f}  products {step.matvecs}")
assert loss(params, *new) < first / 2
