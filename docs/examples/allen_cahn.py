"""A Newton step for the Allen-Cahn energy, in the L² norm and with a limit on the volume.

The number of products does not grow as the mesh is refined.
"""

import numpy as np
import pyamg
import skfem
from skfem.helpers import dot, grad

import etrs

EPSILON = 0.1  # the energy is the integral of ε²|∇u|²/2 + (1 - u²)²/4


@skfem.LinearForm
def gradient(v, w):
    return EPSILON**2 * dot(grad(w.u), grad(v)) + (w.u**2 - 1) * w.u * v


@skfem.BilinearForm
def hessian(p, v, w):
    return EPSILON**2 * dot(grad(p), grad(v)) + (3 * w.u**2 - 1) * p * v


@skfem.BilinearForm
def mass(p, v, w):
    return p * v


products = []
for refinements in (4, 5, 6, 7):
    basis = skfem.Basis(skfem.MeshTri().refined(refinements), skfem.ElementTriP1())
    x, y = basis.doflocs
    u = 0.1 + 0.3 * np.cos(np.pi * x) * np.cos(2 * np.pi * y)
    H, g, M = hessian.assemble(basis, u=u), gradient.assemble(basis, u=u), mass.assemble(basis)
    volume = M @ np.ones(basis.N)  # volume @ p is the integral of p
    multigrid = pyamg.ruge_stuben_solver(H + 1.5 * M).aspreconditioner()

    step = etrs.solve_step(H, g, volume, 0.02, radius=0.3, metric=M, preconditioner=multigrid)

    print(step)
    assert step.status == "optimal"
    assert np.isclose(volume @ step.x, 0.02)
    products.append(step.matvecs)
assert max(products) <= 1.3 * products[0]
