"""Draw a duality gap in two dimensions. Saves gap.png."""

import numpy as np
from matplotlib.figure import Figure

import etrs

A, a, b, c = np.diag([-2.0, 1.0]), np.array([0.6, 0.5]), np.array([1.0, 0.3]), 0.2
ball = etrs.solve(A, a, radius=1)
result = etrs.solve(A, a, b, c, radius=1)
assert result.case == "gap"


def f(x, y):
    return A[0, 0] * x**2 + A[1, 1] * y**2 - 2 * (a[0] * x + a[1] * y)


figure = Figure((9, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)

x, y = np.mgrid[-1.2:1.2:500j, -1.2:1.2:500j]
feasible = (x**2 + y**2 <= 1) & (b[0] * x + b[1] * y <= c)
left.contourf(x, y, feasible, levels=[0.5, 1.5], colors="0.88")
left.contour(x, y, f(x, y), levels=18, colors="0.55", linewidths=0.6, linestyles="solid")
left.contour(x, y, x**2 + y**2, levels=[1], colors="k")
left.contour(x, y, b[0] * x + b[1] * y, levels=[c], colors="k")
left.plot(*ball.x, "X", color="C3", markersize=10, label="the ball's minimiser, cut off")
left.plot(*result.x, "o", color="C0", markersize=10, label="the global minimiser")
left.set(aspect="equal", title="contours of f, and the feasible set")
left.legend(loc="lower left", framealpha=1)

lams = np.linspace(0, 2.6, 105)
dual = [etrs.solve(A, a - lam / 2 * b, radius=1).fun - lam * c for lam in lams]
right.plot(lams, dual, color="C1", label="max over t of k(t,λ)")
right.axhline(result.fun, color="C0", label="fun")
right.axhline(result.dual_bound, color="C1", linestyle="--", label="dual_bound")
right.set(xlabel="λ", title="the dual peaks at a kink, below the optimum")
right.legend(loc="lower center")
figure.savefig("gap.png", dpi=100)
