"""The metric M: its diagonal, the proof that it is positive definite, and solves with it."""

import math
from collections.abc import Callable

import numpy as np

from .cg import ConjugateGradients
from .layout import LongVector, Product
from .operator import Operator
from .probe import Probe
from .short import EPS

# CG steps on the metric before it is refused: enough for a condition number near 1e7.
_MOST_STEPS = 50_000

_CURE = (
    "If it is singular or nearly so, as a covariance or a Fisher matrix often is, add damping: a "
    "small multiple of the identity"
)
_NOT_DEFINITE = f"metric is not positive definite. {_CURE}"
_UNDECIDED = f"metric is not positive definite, or too ill-conditioned to tell. {_CURE}"


def diagonal_of(operator: Operator, rng: np.random.Generator) -> tuple[LongVector | None, bool]:
    """A metric's diagonal if it can be had, and whether that is all of the metric.

    A product with random signs gives a diagonal operator's entries, and a second one confirms them.
    """
    layout, xp, explicit = operator.layout, operator.layout.xp, operator.source.diagonal
    if explicit is None:
        signs = xp.sign(layout.random(rng))
        diagonal = operator(signs) * signs * operator.unit
    else:
        diagonal = layout.copy(explicit())
    if not layout.everywhere(xp.all(diagonal > 0)):
        if explicit is not None:
            raise ValueError(_NOT_DEFINITE)
        return None, False
    # These entries have few bits, so float32 holds them exactly. They even out a graded metric.
    g = xp.round(1024 * layout.random(rng)) * 2.0 ** xp.floor(xp.log2(diagonal) * -0.5)
    image, expected = operator(g) * operator.unit, diagonal * g
    matches = xp.abs(image - expected) <= 4 * operator.eps * xp.abs(expected)
    is_diagonal = layout.everywhere(xp.all(matches))
    return diagonal if is_diagonal or explicit is not None else None, is_diagonal


class Metric:
    """Solves with M that use only products. `project` restricts them to a subspace."""

    def __init__(self, operator: Operator, rng: np.random.Generator) -> None:
        self.operator = operator
        self.project: Product | None = None
        self._proven = False
        self.lowest = math.inf  # the least Ritz value of any CG run so far
        if not operator.unit:
            operator(operator.layout.random(rng))

    def prove(self, rng: np.random.Generator, take_risk: Callable[[], float]) -> None:
        """Raise ValueError unless the metric is positive definite. It errs with the risk taken."""
        if self._proven:
            return
        operator, layout = self.operator, self.operator.layout
        probe = Probe(ConjugateGradients(operator, layout.random(rng), layout), take_risk())
        while not probe.passed:
            if probe.broken_down(operator.rounding) or probe.cg.steps == _MOST_STEPS:
                raise ValueError(_UNDECIDED)
            if probe.step() <= operator.rounding:
                raise ValueError(_NOT_DEFINITE)
        self.lowest, self._proven = min(self.lowest, probe.cg.lowest()), True

    def solve(self, r: LongVector, accuracy: float = EPS, residual: float = 0.0) -> LongVector:
        """M⁻¹r, to this relative accuracy in M's norm or to this Euclidean residual."""
        return self._run(r, max(accuracy, self.operator.eps), 0.0, residual)[0]

    def dual_norm(self, r: LongVector, enough: float) -> float:
        """An upper estimate of √(r'M⁻¹r), which is not refined once it is below `enough`."""
        return self._run(r, 0.5, enough, 0.0)[1]

    def _run(
        self, r: LongVector, accuracy: float, enough: float, residual: float
    ) -> tuple[LongVector, float]:
        """CG's iterate z, and an upper estimate of the solution's norm in M.

        That norm squared is ‖z‖² + ‖e‖², since the error e is M-orthogonal to z. CG's value is
        -‖z‖², and ‖e‖ ≤ ‖residual‖/√λ_min, where the least Ritz value stands in for λ_min.
        """
        layout = self.operator.layout
        size, z = layout.norm(r), layout.zeros()
        if size == 0:
            return z, 0.0
        cg, checked = ConjugateGradients(self.operator, r / size, layout, None, self.project), 0
        while True:
            error = cg.residual / math.sqrt(self.lowest) if self.lowest < math.inf else math.inf
            bound = math.hypot(math.sqrt(-cg.value), error)
            accurate = error <= accuracy * math.sqrt(-cg.value) or bound * size <= enough
            if (accurate or self.lowest == math.inf) and checked < cg.steps:
                self.lowest, checked = min(self.lowest, cg.lowest()), cg.steps
                continue
            solved = cg.steps > 0 and cg.residual <= max(residual / size, EPS**2)
            if accurate or solved or cg.steps == 2 * _MOST_STEPS:
                z *= size
                return z, bound * size
            alpha = cg.step()
            if not alpha:
                raise ValueError(_NOT_DEFINITE)
            layout.add_multiple(z, alpha, cg.p)
