"""Conjugate gradients on an operator that may be indefinite: as a proof, and as a rough solve."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .kernels import dot
from .vectors import Product, Vector, norm

# On an operator that is singular to within its errors, CG can wander without end. A probe is spoilt
# once those errors in its residual, as a share of g, times its steps exceed this (empirical).
_SPOILT = 30


class Inconclusive(Exception):
    """The probe found neither a proof nor a direction."""


class Finding(NamedTuple):
    direction: Vector | None  # one without positive curvature, or None after a proof
    flattest: float  # the least Rayleigh quotient that was met


class _Iteration:
    """The state of CG on Bz = r, less z. It overwrites r and B's products."""

    def __init__(self, B: Product, r: Vector, precondition: Product | None = None) -> None:
        self._B, self._precondition = B, precondition
        self.r = r
        self.p = np.zeros_like(r)
        self.curvature = 0.0  # p'Bp
        self._energy = 1.0

    def step(self) -> float:
        """Take a step along a new p and return its length, or zero if CG breaks down there."""
        z = self.r if self._precondition is None else self._precondition(self.r)
        energy = dot(self.r, z)
        self.p *= energy / self._energy
        self.p += z
        self._energy = energy
        Bp = self._B(self.p)
        self.curvature = dot(self.p, Bp)
        if min(energy, self.curvature) <= 0:
            return 0.0
        Bp *= energy / self.curvature
        self.r -= Bp
        return energy / self.curvature


def probe(
    B: Product,
    g: Vector,
    risk: float,
    precondition: Product | None = None,
    *,
    error: Callable[[], float] = lambda: 0.0,
    max_steps: int | None = None,
) -> Finding:
    """Prove B positive definite, or find a direction without positive curvature.

    g is standard normal, and is overwritten. While every direction has positive curvature, CG's
    residual is r = p(B)g for a polynomial with p(0) = 1 and only positive roots. So if B has a unit
    eigenvector v with an eigenvalue ≤ 0, then ‖r‖ ≥ |v'r| ≥ |v'g|, and ‖r‖ reaches `risk` with
    probability below 0.8·risk. This needs no norm of B. It holds with any positive definite
    preconditioner, and for any average of residuals, which gets small sooner than they do.

    `error()` is that of B's product with a unit vector. No less curvature counts as positive.
    """
    average = g.copy()
    cg = _Iteration(B, g, precondition)
    steps, errors, flattest = 0, 0.0, math.inf
    while not norm(average) <= risk:  # so that a NaN cannot pass for a proof
        if steps == max_steps or errors * steps > _SPOILT * math.sqrt(len(g)):
            raise Inconclusive
        steps += 1
        length = cg.step()
        size = norm(cg.p)
        flattest = min(flattest, cg.curvature / (size**2 or 1.0))
        if not length or flattest <= error():
            return Finding(cg.p, flattest)
        errors += error() * length * size
        towards = cg.r - average
        gain = -dot(average, towards)
        if gain > 0:
            towards *= min(1.0, gain / dot(towards, towards))
            average += towards
    return Finding(None, flattest)


def rough_solve(B: Product, r: Vector, reduction: float, max_steps: int, max_gain: float) -> Vector:
    """An approximation z to B⁻¹r, or a direction without positive curvature if CG meets one.

    It stops once the residual has fallen by `reduction`, or ‖z‖ has passed max_gain·‖r‖.
    """
    cg = _Iteration(B, r.copy())
    z, size = np.zeros_like(r), norm(r)
    for _ in range(max_steps):
        length = cg.step()
        if not length:
            return cg.p
        z += length * cg.p
        if norm(cg.r) <= reduction * size or norm(z) > max_gain * size:
            break
    return z
