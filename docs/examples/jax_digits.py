"""Train on the digits 5 to 9 (new) while a cut protects the loss on 0 to 4 (old).

The cut b'x ≤ 0, where b is the old loss's gradient, keeps a step x from raising that loss to first
order. Curvature still raises it a little, so a run without the cut is printed beside it.
"""

import jax
import numpy as np
from sklearn.datasets import load_digits

import etrs

images, labels = load_digits(return_X_y=True)
new, old = ((images[rows] / 16, np.eye(10)[labels[rows]]) for rows in (labels >= 5, labels < 5))
rng = np.random.default_rng(0)
start = {"hidden": rng.normal(0, 0.1, (64, 16)), "output": rng.normal(0, 0.1, (16, 10))}


def loss(params, images, targets):
    logits = jax.nn.tanh(images @ params["hidden"]) @ params["output"]
    return -(jax.nn.log_softmax(logits) * targets).sum(axis=1).mean()


def train(params, cut):
    """The new and the old loss, at the start and after each of ten steps."""
    losses = [(loss(params, *new), loss(params, *old))]
    for _ in range(10):
        hessian = etrs.adapters.jax_hessian(loss, params, *new)
        b = hessian.flatten(jax.grad(loss)(params, *old))

        step = etrs.solve_step(hessian, hessian.grad, b, 0 if cut else np.inf, radius=0.5)

        assert step.success
        params = jax.tree.map(jax.numpy.add, params, hessian.unflatten(step.x))
        losses.append((loss(params, *new), loss(params, *old)))
    return np.array(losses)


protected, free = train(start, cut=True), train(start, cut=False)
print("       with the cut     without it\nstep    new     old     new     old")
for i, row in enumerate(np.hstack([protected, free])):
    print(f"{i:4}", *(f"{value:6.2f} " for value in row))

assert protected[-1, 0] < protected[0, 0] / 2
assert protected[-1, 1] - protected[0, 1] < (free[-1, 1] - free[0, 1]) / 5
