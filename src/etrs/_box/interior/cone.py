"""The ball as a second-order cone, with Nesterov and Todd's scaling.

The ball's slack is s = (ρ, x), which is in the cone if ‖x‖ ≤ ρ. Its multiplier z is in the same
cone, and equals μ·(ρ, -x) at a solution. Unlike one slack for x'Mx, this keeps the constraint
linear, so that a step cannot be misled by the sphere's curvature. Inner products are M's.

A vector of the cone is one array, whose first entry is the scalar part.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._linalg.short import Vector
from .saddle import Breakdown


def reflected(u: Vector) -> Vector:
    """Ju, which has the opposite vector part."""
    mirror = -u
    mirror[0] = u[0]
    return mirror


class Cone:
    """The algebra of the cone, for the metric whose product is `weigh`."""

    def __init__(self, weigh: Callable[[Vector], Vector]) -> None:
        self._weigh = weigh

    def inner(self, u: Vector, v: Vector) -> float:
        """Of the vector parts."""
        return float(u[1:] @ self._weigh(v[1:]))

    def dot(self, u: Vector, v: Vector) -> float:
        return float(u[0] * v[0]) + self.inner(u, v)

    def determinant(self, u: Vector) -> float:
        """u'Ju, for a u inside the cone."""
        length = math.sqrt(max(self.inner(u, u), 0.0))
        if not (value := float((u[0] - length) * (u[0] + length))) > 0 < u[0]:
            raise Breakdown
        return value

    def inverse(self, u: Vector) -> Vector:
        return reflected(u) / self.determinant(u)

    def product(self, u: Vector, v: Vector) -> Vector:
        """Jordan's product u∘v."""
        result: Vector = u[0] * v + v[0] * u
        result[0] = self.dot(u, v)
        return result

    def quotient(self, v: Vector, u: Vector) -> Vector:
        """The q with u∘q = v."""
        first = (u[0] * v[0] - self.inner(u, v)) / self.determinant(u)
        result: Vector = (v - first * u) / u[0]
        result[0] = first
        return result

    def rotated(self, w: Vector, u: Vector) -> Vector:
        """u under the hyperbolic rotation that takes (1, 0) to w, whose determinant is one."""
        inner = self.inner(w, u)
        result: Vector = u + (u[0] + inner / (1 + w[0])) * w
        result[0] = w[0] * u[0] + inner
        return result

    def longest_step(self, u: Vector, du: Vector) -> float:
        """How far u can go along du within the cone."""
        root = math.sqrt(self.determinant(u))
        d = self.rotated(reflected(u) / root, du / root)
        rate = math.sqrt(max(self.inner(d, d), 0.0)) - float(d[0])
        return 1 / rate if rate > 0 else math.inf


class Scaling:
    """The symmetric W with Wz = W⁻¹s. A Newton step has dz = target - z - W⁻²ds.

    W⁻² is mu·(2·Jw·(Jw)' - J), so the ball adds mu·M and a term of rank one to the Hessian.
    """

    def __init__(self, cone: Cone, s: Vector, z: Vector) -> None:
        self._cone, self._s = cone, s
        roots = math.sqrt(cone.determinant(s)), math.sqrt(cone.determinant(z))
        s, unit_z = s / roots[0], z / roots[1]
        self.w = (s + reflected(unit_z)) / math.sqrt(2 + 2 * max(cone.dot(s, unit_z), 1.0))
        self.mu = roots[1] / roots[0]

    def second_order(self, ds: Vector, dz: Vector) -> Vector:
        """Mehrotra's correction to the target, for a predicted step."""
        cone, w, back = self._cone, self.w, reflected(self.w)
        product = cone.product(cone.rotated(back, ds), cone.rotated(w, dz))
        return cone.rotated(back, cone.quotient(product, cone.rotated(back, self._s)))

    def response(self, ds: Vector, across: float) -> Vector:
        """W⁻²ds, given `across` = -(Jw)'ds, which the Newton step knows without cancellation."""
        return -self.mu * reflected(np.asarray(2 * across * self.w + ds))
