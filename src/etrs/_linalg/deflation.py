"""Deflate CG on B = A + shift·M by Ritz vectors of a basis.

Let Z hold those vectors, and E = Z·B·Z'. CG whose residuals are orthogonal to Z, and whose
directions are B-orthogonal to it, runs on the Schur complement of E in B. That has lost B's extreme
eigenvalues, so CG is shorter. E need only be nonsingular. If it is definite, B is so exactly when
the complement is.

Z may leave out Ritz vectors of positive curvature. A definite complement stays definite when more
of it is eliminated, so a probe that passes with Z also holds for the whole basis.
"""

import numpy as np

from .basis import Basis
from .cg import ConjugateGradients, Multiply
from .layout import LongVector, Product
from .short import Spectrum, Vector, length_of

# The share of r that may lie along Z, over the condition number of E, which magnifies it. Leaving
# so little spares a pass over the basis in most steps (empirical).
_DRIFT = 1e-9


class DeflatedCG(ConjugateGradients):
    """CG on Bz = g. The basis must not change while it runs."""

    def __init__(
        self,
        B: Multiply,
        g: LongVector,
        basis: Basis,
        shift: float,
        ritz: Spectrum,
        P: Product | None = None,
    ) -> None:
        """`ritz` holds the eigenpairs of H to deflate. P is the preconditioner of the rest."""
        self._basis, self._shift = basis, shift
        self._E, self._vectors = ritz.values + shift, ritz.vectors
        sizes = np.abs(self._E)
        self._harmless = _DRIFT * sizes.min(initial=1.0) / sizes.max(initial=1.0)
        super().__init__(B, self._first_residual(g), basis.layout, P, basis.project)

    def _first_residual(self, g: LongVector) -> LongVector:
        """g - BZ'·E⁻¹·Z·g, which is orthogonal to Z.

        Its product with any v that is B-orthogonal to Z is v'g, as a probe's argument needs.
        """
        basis, layout = self._basis, self._basis.layout
        y = self._solve(layout.overlaps(basis.V, g))
        r = layout.combine(-y, basis.AV, onto=g)
        layout.subtract_combination(r, self._shift * y, basis.MV)
        return r if basis.project is None else basis.project(r)

    def _preconditioned(self) -> LongVector:
        """z - Z'·E⁻¹·Z·B·z for z = P·r, which is B-orthogonal to Z.

        In exact arithmetic Z·r = 0. What rounding puts there is looked for in every step: CG
        could never reduce it, and on a nearly singular B one step can make it as large as r.
        """
        basis, layout, Y = self._basis, self._basis.layout, self._vectors
        drift = layout.overlaps(basis.V, self.r)
        if Y.shape[1] < basis.size:
            drift = layout.agreed(lambda: Y @ (drift @ Y))
        if length_of(drift) > self._harmless * self.residual:
            layout.subtract_combination(self.r, drift, basis.MV)
        z = super()._preconditioned()
        VBz = layout.overlaps(basis.AV, z)
        if z is not self.r:  # or else M = I, and Z·M·z = Z·r = 0
            VBz += self._shift * layout.overlaps(basis.MV, z)
        return layout.combine(-self._solve(VBz), basis.V, onto=z)

    def _solve(self, overlaps: Vector) -> Vector:
        """The coordinates of Z'·E⁻¹·Z·v, given V·v."""
        Y = self._vectors
        return self._basis.layout.agreed(lambda: Y @ ((overlaps @ Y) / self._E))
