"""Conjugate gradients on an operator that may be indefinite, and what its coefficients tell."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._vectors.kernels import add_multiple
from .._vectors.layout import Layout, Product
from .._vectors.short import Vector

# A product that is also told its argument's norm.
Multiply = Callable[[Vector, float], Vector]

# A Ritz value at the top of the spectrum has converged when its residual is this share of it. On a
# spectrum without outliers, a few dozen steps stay well above that (empirical).
CONVERGED = 3e-3
# This many converged Ritz values mark a spectrum with outliers.
OUTLIERS = 3


class Iteration:
    """The state of CG on Bz = r, less z. It overwrites r and B's products.

    If a product raises, the step can be taken again.
    """

    def __init__(
        self, B: Multiply, r: Vector, layout: Layout, precondition: Product | None = None
    ) -> None:
        self._B, self._layout, self._precondition = B, layout, precondition
        self.r, self.residual = r, layout.norm(r)
        self.p = np.zeros_like(r)
        self.size = self.curvature = 0.0  # ‖p‖ and p'Bp
        self.energy = 1.0  # r'z, for the preconditioned residual z that made p
        self.value = 0.0  # of z'Bz - 2z'r, for the first r
        self._lengths: list[float] = []  # CG's α
        self._ratios: list[float] = []  # and its β

    @property
    def steps(self) -> int:
        return len(self._lengths)

    def step(self) -> float:
        """Take a step along a new p and return its length, or zero if CG breaks down there."""
        layout = self._layout
        if len(self._ratios) == self.steps:
            z = self.r if self._precondition is None else self._precondition(self.r)
            energy = self.residual**2 if z is self.r else layout.dot(self.r, z)
            self._ratios.append(energy / self.energy if self.steps else 0.0)
            self.p *= self._ratios[-1]
            self.p += z
            self.energy, self.size = energy, layout.norm(self.p)
            del z
        Bp = self._B(self.p, self.size)
        self.curvature = layout.dot(self.p, Bp)
        if not (self.energy > 0 and self.curvature > 0):
            return 0.0
        self._lengths.append(self.energy / self.curvature)
        self.value -= self._lengths[-1] * self.energy
        add_multiple(self.r, -self._lengths[-1], Bp)
        self.residual = layout.norm(self.r)
        return self._lengths[-1]

    def lowest(self) -> float:
        """The least Ritz value of the preconditioned B."""

        def compute() -> float:
            values = eigh_tridiagonal(*self._tridiagonal(), True, "i", (0, 0))
            return float(values[0])

        return self._layout.agreed(compute) if self.steps else math.inf

    def has_outliers(self) -> bool:
        """Whether several Ritz values at the top have converged. Needs no preconditioner."""

        def compute() -> bool:
            values, vectors = eigh_tridiagonal(*self._tridiagonal())
            coupling = self.residual / math.sqrt(self.energy) / self._lengths[-1]
            residuals = coupling * np.abs(vectors[-1])
            converged = residuals <= CONVERGED * (values - values[0])
            return bool(converged[self.steps // 2 :].sum() >= OUTLIERS)

        return self.steps > OUTLIERS and self._layout.agreed(compute)

    def log_gains(self, shifts: Vector) -> Vector:
        """The log of how much smaller the residual would be on B + shift·I, for each shift.

        It is NaN where B + shift·I has been seen to be indefinite.
        """
        gains, lag, last = np.zeros_like(shifts), np.zeros_like(shifts), 1.0
        with np.errstate(all="ignore"):
            for length, ratio in zip(self._lengths, self._ratios, strict=False):
                growth = length * (shifts + (ratio / last) * lag)
                gains += np.log1p(growth)
                lag, last = growth / (1 + growth), length
        return gains

    def _tridiagonal(self) -> tuple[Vector, Vector]:
        inverse, ratios = 1 / np.array(self._lengths), np.array(self._ratios[1 : self.steps])
        return inverse + np.append(0, ratios * inverse[:-1]), np.sqrt(ratios) * inverse[:-1]
