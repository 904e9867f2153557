"""Prove an operator positive definite, or find a direction that shows it is not."""

from .cg import ConjugateGradients

# A probe has broken down when its steps' relative errors add up to this. One that converges on an
# operator within three times its rounding of singular stays well below (empirical).
_BREAKDOWN = 30


class Probe:
    """CG on B from a standard normal vector g.

    While every direction has positive curvature, CG's residual is r = p(B)g for a polynomial with
    p(0) = 1 and only positive roots, so that p(λ) ≥ 1 for λ ≤ 0. If B has a unit eigenvector v with
    such an eigenvalue, then ‖r‖ ≥ |v'r| ≥ |v'g|. Since v'g is standard normal, ‖r‖ then reaches
    `risk` with probability below 0.8·risk. This needs no norm of B. It holds with any positive
    definite preconditioner P too, with v an eigenvector of PB.

    That argument is in exact arithmetic. In floating point, CG acts as it would on a matrix whose
    eigenvalues lie in tiny intervals around B's (Greenbaum, 1989). So a pass allows an eigenvalue
    within rounding of zero, and the caller must count that.
    """

    def __init__(self, cg: ConjugateGradients, risk: float) -> None:
        self.cg, self.risk = cg, risk
        self.least_residual = cg.residual
        self._amplification = 0.0  # Σ‖αp‖/‖r‖ over the steps

    @property
    def passed(self) -> bool:
        return self.least_residual <= self.risk

    def broken_down(self, error: float) -> bool:
        """Whether to give up, if B's product with a unit vector errs by this much.

        A step αp puts an error of error·‖αp‖ into r. On an operator that is singular to within its
        errors, that undoes each step's gain, and CG would wander without end.
        """
        return error * self._amplification > _BREAKDOWN

    def step(self) -> float:
        """Take one product, and return p'Bp/p'p for its direction p, or zero if that is lower.

        The probe proves nothing once this has been zero.
        """
        cg, residual = self.cg, self.cg.residual
        alpha = cg.step()
        if not alpha:
            return 0.0
        self._amplification += alpha * cg.p_norm / residual
        self.least_residual = min(self.least_residual, cg.residual)  # this order drops a NaN
        return cg.pBp / cg.p_norm / cg.p_norm
