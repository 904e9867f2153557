"""Conjugate gradients on an operator that may be indefinite: as a proof, and as a rough solve."""

import itertools
from collections.abc import Callable

import numpy as np

from .vectors import Product, Vector


class _Iteration:
    """The state of CG on Bz = r, less z. It overwrites r and B's products."""

    def __init__(self, B: Product, r: Vector, precondition: Product | None = None) -> None:
        self._B, self._precondition = B, precondition
        self.r = r
        self.p = np.zeros_like(r)
        self._energy = 1.0

    def step(self, flat: float = 0.0) -> float:
        """Take a step along a new p and return its length, or zero if CG breaks down there.

        A Rayleigh quotient up to `flat` counts as zero.
        """
        z = self.r if self._precondition is None else self._precondition(self.r)
        energy = float(self.r @ z)
        self.p *= energy / self._energy
        self.p += z
        self._energy = energy
        if energy <= 0:
            return 0.0
        Bp = self._B(self.p)
        curvature = float(self.p @ Bp)
        if curvature <= (flat and flat * float(self.p @ self.p)):
            return 0.0
        Bp *= energy / curvature
        self.r -= Bp
        return energy / curvature


def probe(
    B: Product,
    g: Vector,
    risk: float,
    precondition: Product | None = None,
    *,
    max_steps: int | None = None,
    flat: Callable[[], float] = lambda: 0.0,
) -> Vector | None:
    """Prove B positive definite and return None, or return the direction where the proof ended.

    g is standard normal, and is overwritten. While every direction has positive curvature, CG's
    residual is r = p(B)g for a polynomial with p(0) = 1 and only positive roots. So if B has a unit
    eigenvector v with an eigenvalue ≤ 0, then ‖r‖ ≥ |v'r| ≥ |v'g|, and ‖r‖ reaches `risk` with
    probability below 0.8·risk. This needs no norm of B. It holds with any positive definite
    preconditioner, and for any average of residuals, which gets small sooner than they do.
    """
    average = g.copy()
    cg = _Iteration(B, g, precondition)
    steps = itertools.count()
    while average @ average > risk**2:
        if next(steps) == max_steps or not cg.step(flat()):
            return cg.p
        towards = cg.r - average
        gain = -float(average @ towards)
        if gain > 0:
            towards *= min(1.0, gain / float(towards @ towards))
            average += towards
    return None


def rough_solve(B: Product, r: Vector, reduction: float, max_steps: int) -> Vector:
    """An approximation to B⁻¹r, or a direction of nonpositive curvature if CG meets one."""
    cg = _Iteration(B, r.copy())
    z = np.zeros_like(r)
    enough = reduction**2 * (r @ r)
    for _ in range(max_steps):
        length = cg.step()
        if not length:
            return cg.p
        z += length * cg.p
        if cg.r @ cg.r <= enough:
            break
    return z
