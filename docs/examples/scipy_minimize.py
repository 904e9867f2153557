"""Rosenbrock's function under a limit on the sum of x, through `scipy.optimize.minimize`."""

import numpy as np
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der, rosen_hess_prod

import etrs

result = minimize(
    rosen,
    np.zeros(20),
    jac=rosen_der,
    hessp=rosen_hess_prod,
    constraints=LinearConstraint(np.ones(20), ub=10),
    method=etrs.minimize,
)

print(result)
assert result.success
assert np.isclose(result.x.sum(), 10)
assert np.abs(rosen_der(result.x) + result.lam).max() <= 1e-8
