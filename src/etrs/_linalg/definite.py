"""The two operators that must be positive definite: a metric and a preconditioner."""

import contextlib

import numpy as np
from scipy.sparse.linalg import cg

from .cg import Inconclusive, probe
from .kernels import dot
from .operator import Operator
from .pencil import Lazy
from .vectors import EPS, Product, Vector

# The chance that an indefinite metric passes its check.
_METRIC_RISK = 1e-8
# CG steps on the metric before it is refused: enough for a condition number near 1e7.
_METRIC_MAX_STEPS = 50_000
# As a preconditioner, M⁻¹ has to be linear to about the accuracy that the probe asks for.
_INVERSE_RTOL = 1e-10
# A good preconditioner is as ill-conditioned as A, so proving it definite would cost as much as
# doing without it. This many CG steps find the negative eigenvalue of a wrongly shifted inverse.
_PRECONDITIONER_STEPS = 40


def _not_definite(operator: Operator) -> ValueError:
    return ValueError(f"{operator.source.name} is not positive definite")


class Metric:
    """A metric M, proven positive definite, and solves with it that use only products."""

    def __init__(self, operator: Operator, rng: np.random.Generator) -> None:
        self.operator = operator
        self._jacobi: Product | None = None
        if operator.source.diagonal is not None:
            diagonal = operator.source.diagonal()
            if (diagonal <= 0).any():
                raise _not_definite(operator)
            self._jacobi = lambda r: r * (operator.unit / diagonal)
        g = rng.standard_normal(operator.n)
        operator(g)  # fixes the unit
        try:
            direction, _ = probe(
                operator,
                g,
                _METRIC_RISK,
                self._jacobi,
                error=lambda: operator.error,
                max_steps=_METRIC_MAX_STEPS,
            )
        except Inconclusive:
            message = "metric is not positive definite, or too ill-conditioned to tell"
            raise ValueError(message) from None
        if direction is not None:
            raise _not_definite(operator)

    def solve(self, r: Vector, rtol: float = EPS) -> Vector:
        """M⁻¹r."""
        n = self.operator.n
        jacobi = None if self._jacobi is None else Lazy(self._jacobi, n)
        M = Lazy(self.operator, n)
        solution, _ = cg(M, r, rtol=rtol, maxiter=2 * _METRIC_MAX_STEPS, M=jacobi)
        return np.asarray(solution, dtype=np.float64)

    def precondition(self, r: Vector) -> Vector:
        """The preconditioner that costs as many products as a change of variables would."""
        return self.solve(r, _INVERSE_RTOL)


class Preconditioner:
    """A user's preconditioner, refused as soon as it shows a nonpositive direction."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._examined = False

    def __call__(self, r: Vector) -> Vector:
        z = self._operator(r)
        if dot(r, z) <= 0 and r.any():
            raise _not_definite(self._operator)
        return z

    def examine(self, rng: np.random.Generator) -> None:
        """Search once for such a direction, since a proof is about to rest on there being none."""
        if not self._examined:
            g = rng.standard_normal(self._operator.n)
            with contextlib.suppress(Inconclusive):
                probe(self, g, _METRIC_RISK, max_steps=_PRECONDITIONER_STEPS)
            self._examined = True
