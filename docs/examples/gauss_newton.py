"""Fit two decays to noisy data by a trust-region Gauss-Newton method.

Each step minimises ‖Jp + r‖² in a ball, where r is the residual and J its Jacobian. The bounds on
the step keep every amplitude and rate from going negative.
"""

import numpy as np

import etrs

t = np.linspace(0, 5, 200)
truth = np.array([2.0, 1.0, 3.0, 0.4])  # two amplitudes, then their rates


def model(x):
    """The curve, and its Jacobian."""
    decays = np.exp(-np.outer(t, x[2:]))
    return decays @ x[:2], np.c_[decays, -t[:, None] * decays * x[:2]]


data = model(truth)[0] + np.random.default_rng(0).normal(0, 1e-3, len(t))
x, radius = np.array([0.5, 0.5, 8.0, 0.0]), 1.0
for iteration in range(50):
    curve, J = model(x)
    misfit = np.sum((curve - data) ** 2)
    step = etrs.solve_least_squares(J, data - curve, radius=radius, bounds=(-x, None))
    assert step.success
    print(f"{iteration:2}  squared misfit {misfit:.4e}  radius {radius:.2f}  damping {step.mu:.1e}")

    predicted = misfit - step.fun
    if predicted <= 1e-6 * misfit:
        break
    ratio = (misfit - np.sum((model(x + step.x)[0] - data) ** 2)) / predicted
    if ratio > 0.1:
        x = x + step.x
    if ratio < 0.25:
        radius = np.linalg.norm(step.x) / 4
    elif ratio > 0.75 and step.case != "interior":
        radius *= 2

print("fitted", x.round(3))
assert np.allclose(x, truth, rtol=0.01)
