"""The metric M: its diagonal, the proof that it is positive definite, and solves with it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._endings import Stopped
from .cg import ConjugateGradients
from .layout import LongVector, Product
from .operator import Operator
from .preconditioner import Preconditioner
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
_UNDECIDED_WITH_INVERSE = (
    f"metric_inverse is far from the metric's inverse, or the metric is not definite. {_CURE}"
)
_SINGULAR_INVERSE = "metric_inverse is not positive definite: it is singular to within rounding"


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
    """Solves with M by CG, which the user's `inverse` preconditions if there is one.

    `project` restricts the solves to a subspace. `on_step` hears of each step of CG, and may raise
    `Stopped`. Below, P is the inverse, or else the identity.
    """

    def __init__(
        self, operator: Operator, rng: np.random.Generator, inverse: Preconditioner | None = None
    ) -> None:
        self.operator, self.inverse = operator, inverse
        self.project: Product | None = None
        self.on_step: Callable[[], None] | None = None
        self._proven = False
        self._lowest = math.inf  # the least Ritz value of PM in any run of CG so far
        if not operator.unit:
            operator(operator.layout.random(rng))

    @property
    def inverse_norm(self) -> float:
        """An estimate of ‖M⁻¹‖ from the runs of CG so far, or zero before the first."""
        return (1.0 if self.inverse is None else self.inverse.operator.norm) / self._lowest

    def prove(self, rng: np.random.Generator, take_risk: Callable[[], float]) -> None:
        """Raise ValueError unless the metric is positive definite. It errs with the risk taken.

        A pass shows that PM has only positive eigenvalues, so that M is definite exactly if P is.
        It has also brought the least Ritz value near the least of them, however poor P is.
        """
        if self._proven:
            return
        operator, layout, inverse = self.operator, self.operator.layout, self.inverse
        cg = ConjugateGradients(operator, layout.random(rng), layout, inverse)
        probe = Probe(cg, take_risk())
        while not probe.passed:
            if probe.broken_down(operator.rounding) or cg.steps == _MOST_STEPS:
                raise ValueError(_UNDECIDED if inverse is None else _UNDECIDED_WITH_INVERSE)
            if inverse and cg.next_direction() <= EPS * inverse.operator.norm * cg.residual**2:
                raise ValueError(_SINGULAR_INVERSE)
            if probe.step() <= operator.rounding:
                raise ValueError(_NOT_DEFINITE)
            self._note_step()
        self._lowest, self._proven = min(self._lowest, cg.lowest()), True

    def solve(self, r: LongVector, accuracy: float = EPS, residual: float = 0.0) -> LongVector:
        """M⁻¹r, to this relative accuracy in M's norm or to this Euclidean residual."""
        layout = self.operator.layout
        size, z = layout.norm(r), layout.zeros()
        if size:
            cg = self._start(r / size)
            for alpha in self._steps(cg, max(accuracy, self.operator.eps), 0.0, residual / size):
                layout.add_multiple(z, alpha, cg.p)
            z *= size
        return z

    def dual_norm(self, r: LongVector, enough: float) -> float:
        """An upper estimate of √(r'M⁻¹r), which is not refined once it is below `enough`.

        CG's iterate z is M-orthogonal to its error e, so the square is ‖z‖² + ‖e‖² in M's norm.
        That holds after any step, so a request to stop only makes the estimate rougher.
        """
        if not (size := self.operator.layout.norm(r)):
            return 0.0
        cg = self._start(r / size)
        try:
            for _ in self._steps(cg, 0.5, enough / size, 0.0):
                pass
        except Stopped:
            if not self._proven:  # no Ritz value can be trusted, but no usable M has a lower one
                error = cg.residual / math.sqrt(self.operator.rounding)
                return size * math.hypot(math.sqrt(-cg.value), error)
        return size * math.hypot(math.sqrt(-cg.value), self._error(cg))

    def _start(self, r: LongVector) -> ConjugateGradients:
        P = None if self.inverse is None else self._precondition
        return ConjugateGradients(self.operator, r, self.operator.layout, P, self.project)

    def _precondition(self, r: LongVector) -> LongVector:
        """P on the subspace. No eigenvalue of the restricted PM is below the least of PM."""
        assert self.inverse is not None
        return self.inverse(r) if self.project is None else self.project(self.inverse(r))

    def _steps(
        self, cg: ConjugateGradients, accuracy: float, enough: float, residual: float
    ) -> Iterator[float]:
        """The length of each step, until one of the limits of `solve` or `dual_norm` is met."""
        checked = 0
        while cg.steps < 2 * _MOST_STEPS:
            solved = cg.steps > 0 and cg.residual <= max(residual, EPS**2)
            if solved and self._lowest < math.inf:
                return
            error, length = self._error(cg), math.sqrt(-cg.value)
            accurate = error <= accuracy * length or math.hypot(length, error) <= enough
            if (accurate or self._lowest == math.inf) and checked < cg.steps:
                self._lowest, checked = min(self._lowest, cg.lowest()), cg.steps
            elif accurate:
                return
            elif alpha := cg.step():
                yield alpha
                self._note_step()
            else:
                raise ValueError(_NOT_DEFINITE)

    def _error(self, cg: ConjugateGradients) -> float:
        """CG's error in M's norm, from ‖e‖² = r'M⁻¹r ≤ r'Pr/λ_min(PM) for its residual r.

        The least Ritz value stands in for λ_min.
        """
        if self._lowest == math.inf:
            return math.inf
        square = cg.residual**2 if self.inverse is None else max(cg.next_direction(), 0.0)
        return math.sqrt(square / self._lowest)

    def _note_step(self) -> None:
        if self.on_step is not None:
            self.on_step()
