"""Conjugate gradients on an operator that may be indefinite, and what its coefficients tell."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .layout import Layout, LongVector, Product
from .short import Vector

# A product that is also told its argument's norm, if that is known.
Multiply = Callable[[LongVector, float | None], LongVector]

# A Ritz value at the top of the spectrum has converged when its residual is this share of it. On a
# spectrum without outliers, a few dozen steps stay well above that (empirical).
CONVERGED = 3e-3
# This many converged Ritz values mark a spectrum with outliers.
OUTLIERS = 3


def count_outliers(values: Vector, residuals: Vector) -> int:
    """How many of the upper half of these Ritz pairs have converged, or zero if too few have."""
    converged = residuals <= CONVERGED * (values - values[0])
    count = int(converged[len(values) // 2 :].sum())
    return count if count >= OUTLIERS else 0


class ConjugateGradients:
    """The state of CG on Bz = r, less z itself. It overwrites r and B's products.

    With `project`, B is restricted to the subspace on which that projects. If a product raises, the
    step can be taken again.
    """

    def __init__(
        self,
        B: Multiply,
        r: LongVector,
        layout: Layout,
        precondition: Product | None = None,
        project: Product | None = None,
    ) -> None:
        self._B, self._layout, self._precondition, self._project = B, layout, precondition, project
        self.r, self.residual = r, layout.norm(r)
        self.p = layout.zeros()  # the search direction
        self.p_norm = self.pBp = 0.0
        self.value = 0.0  # of z'Bz - 2z'r, for the first r
        self._rho = 1.0  # r'P·r, for the residual that made p
        self._alphas: list[float] = []
        self._betas: list[float] = []

    @property
    def steps(self) -> int:
        return len(self._alphas)

    def next_direction(self) -> float:
        """Make the next step's p, unless that has been done, and return r'P·r for the current r."""
        layout = self._layout
        if len(self._betas) == self.steps:
            z = self._preconditioned()
            rho = self.residual**2 if z is self.r else layout.dot(self.r, z)
            self._betas.append(rho / self._rho if self.steps else 0.0)
            self.p *= self._betas[-1]
            self.p += z
            self._rho, self.p_norm = rho, layout.norm(self.p)
        return self._rho

    def step(self) -> float:
        """Take a step α·p along a new p and return α, or zero if p has no positive curvature."""
        layout = self._layout
        self.next_direction()
        Bp = self._B(self.p, self.p_norm)
        self.pBp = layout.dot(self.p, Bp)
        if not (self._rho > 0 and self.pBp > 0):
            return 0.0
        alpha = self._rho / self.pBp
        self._alphas.append(alpha)
        self.value -= alpha * self._rho
        layout.add_multiple(self.r, -alpha, Bp)
        del Bp
        self.residual = layout.norm(self.r)
        if self._project is not None:
            self._project_residual(self._project)
        return alpha

    def lowest(self) -> float:
        """The least Ritz value of the preconditioned B."""
        return self._ritz_value(0) if self.steps else math.inf

    def highest(self) -> float:
        """The largest one."""
        return self._ritz_value(self.steps - 1) if self.steps else 0.0

    def _ritz_value(self, index: int) -> float:
        def compute() -> float:
            if self.steps == 1:  # SciPy 1.12 cannot select from one eigenvalue
                return 1 / self._alphas[0]
            return float(eigh_tridiagonal(*self._tridiagonal(), True, "i", (index, index))[0])

        return self._layout.agreed(compute)

    def outliers(self) -> int:
        """How many Ritz values at the top have converged, or zero if too few to be outliers.

        The run must have no preconditioner. A Ritz pair's residual is its vector's last entry
        times the next off-diagonal entry.
        """

        def compute() -> int:
            values, vectors = eigh_tridiagonal(*self._tridiagonal())
            off_diagonal = self.residual / math.sqrt(self._rho) / self._alphas[-1]
            return count_outliers(values, off_diagonal * np.abs(vectors[-1]))

        return self._layout.agreed(compute) if self.steps > OUTLIERS else 0

    def shifted_log_gains(self, shifts: Vector) -> Vector:
        """The log of how much smaller the residual would be on B + shift·I, for shifts above zero.

        The Krylov space is the same, so that residual is this one divided by p(-shift), where p is
        CG's residual polynomial. The loop is CG's own recurrence for p, on ratios of its terms.
        """
        gains, lag, last_alpha = np.zeros_like(shifts), np.zeros_like(shifts), 1.0
        with np.errstate(all="ignore"):
            for alpha, beta in zip(self._alphas, self._betas, strict=False):
                growth = alpha * (shifts + (beta / last_alpha) * lag)
                gains += np.log1p(growth)
                lag, last_alpha = growth / (1 + growth), alpha
        return gains

    def _preconditioned(self) -> LongVector:
        return self.r if self._precondition is None else self._precondition(self.r)

    def _project_residual(self, project: Product) -> None:
        """A projection leaves eps times what it removes, so one that cancels much is repeated."""
        for _ in range(2):
            before, self.r = self.residual, project(self.r)
            self.residual = self._layout.norm(self.r)
            if 16 * self.residual >= before:
                return

    def _tridiagonal(self) -> tuple[Vector, Vector]:
        """The Lanczos matrix's diagonal and off-diagonal."""
        inverse, betas = 1 / np.array(self._alphas), np.array(self._betas[1 : self.steps])
        return inverse + np.append(0, betas * inverse[:-1]), np.sqrt(betas) * inverse[:-1]
