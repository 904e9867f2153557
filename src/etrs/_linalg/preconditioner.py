"""An approximate inverse of the user's: the `preconditioner` or the `metric_inverse`."""

import numpy as np

from .cg import ConjugateGradients
from .layout import LongVector
from .operator import Operator
from .probe import Probe

# A good preconditioner is as ill-conditioned as A, so proving it definite would cost as much as
# doing without it. This many CG steps find the negative eigenvalue of a wrongly shifted inverse.
_SEARCH_STEPS = 40
# The search ends sooner if it becomes a proof, with this risk.
_RISK = 1e-8


class Preconditioner:
    """Applies a positive definite operator, and refuses it once it shows a negative direction."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._searched = False

    def __call__(self, r: LongVector, length: float | None = None) -> LongVector:
        operator, layout = self.operator, self.operator.layout
        length = length or layout.norm(r)
        z = operator(r, length)
        if length and (curvature := layout.dot(r, z) / length / length) <= 0:
            if curvature <= -operator.error:
                raise ValueError(f"{operator.source.name} is not positive definite")
            layout.add_multiple(z, operator.error - curvature, r)  # rounding has lost the sign
        return z

    def search(self, rng: np.random.Generator) -> None:
        """Search once for a negative direction, since a proof rests on there being none."""
        if not self._searched:
            layout = self.operator.layout
            probe = Probe(ConjugateGradients(self, layout.random(rng), layout), _RISK)
            for _ in range(_SEARCH_STEPS):
                if probe.passed or not probe.step():
                    break
            self.operator.norm = max(self.operator.norm, probe.cg.highest())
            self._searched = True
