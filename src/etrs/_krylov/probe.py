"""Prove an operator positive definite, or find a direction that shows it is not."""

import math

from .._vectors.kernels import add_multiple
from .._vectors.layout import Layout, Product
from .._vectors.short import Vector
from .cg import Iteration, Multiply

# On an operator that is singular to within its errors, CG can wander without end. A probe is spoilt
# once those errors in its residual, as a share of g, times its steps exceed this (empirical).
_SPOILT = 30
# Averaging the residuals starts this far above the risk. Earlier ones would get little weight.
_AVERAGING = 1000


class Probe:
    """CG on B from a standard normal vector g, which it overwrites.

    While every direction has positive curvature, CG's residual is r = p(B)g for a polynomial with
    p(0) = 1 and only positive roots. So if B has a unit eigenvector v with an eigenvalue ≤ 0, then
    ‖r‖ ≥ |v'r| ≥ |v'g|, and ‖r‖ reaches `risk` with probability below 0.8·risk. This needs no norm
    of B. It holds with any positive definite preconditioner, and for any average of residuals,
    which gets small sooner than they do.
    """

    def __init__(
        self, B: Multiply, g: Vector, risk: float, layout: Layout, precondition: Product | None
    ) -> None:
        self.cg = Iteration(B, g, layout, precondition)
        self.least = self.cg.residual  # the least norm of a residual, or of an average of them
        self._layout, self._risk = layout, risk
        self._average: Vector | None = None
        self._errors = 0.0

    @property
    def passed(self) -> bool:
        return self.least <= self._risk

    @property
    def spoilt(self) -> bool:
        return self._errors * self.cg.steps > _SPOILT * math.sqrt(self._layout.n)

    def step(self, error: float) -> bool:
        """Take one product. False means that `cg.p` has no positive curvature.

        `error` is that of B's product with a unit vector. No less curvature counts as positive.
        """
        cg, layout = self.cg, self._layout
        length = cg.step()
        if not length or cg.curvature <= error * cg.size**2:
            return False
        self._errors += error * length * cg.size
        if self._average is not None:
            towards = cg.r - self._average
            gain = -layout.dot(self._average, towards)
            if gain > 0:
                add_multiple(self._average, min(1.0, gain / layout.dot(towards, towards)), towards)
                self.least = min(self.least, layout.norm(self._average))
        elif cg.residual <= _AVERAGING * self._risk:
            self._average = cg.r.copy()
        self.least = min(self.least, cg.residual)  # in this order, a NaN is not taken
        return True
