"""The two operators that must be positive definite: a metric and a preconditioner."""

import math

import numpy as np

from .._krylov.cg import Iteration
from .._krylov.probe import Probe
from .._vectors.kernels import add_multiple
from .._vectors.layout import Product
from .._vectors.short import EPS, Vector
from .operator import Operator

# The chance that an indefinite metric passes its check.
_METRIC_RISK = 1e-8
# CG steps on the metric before it is refused: enough for a condition number near 1e7.
_METRIC_MAX_STEPS = 50_000
# A good preconditioner is as ill-conditioned as A, so proving it definite would cost as much as
# doing without it. This many CG steps find the negative eigenvalue of a wrongly shifted inverse.
_PRECONDITIONER_STEPS = 40


def _not_definite(operator: Operator) -> ValueError:
    return ValueError(f"{operator.source.name} is not positive definite")


def diagonal_of(operator: Operator, rng: np.random.Generator) -> tuple[Vector | None, bool]:
    """A metric's diagonal if it can be had, and whether that is all of the metric.

    A product with random signs gives a diagonal operator's entries, and a second one confirms them.
    """
    layout, explicit = operator.layout, operator.source.diagonal
    if explicit is None:
        signs = rng.choice([-1.0, 1.0], layout.length)
        diagonal = operator(signs) * signs * operator.unit
    else:
        diagonal = np.array(explicit())
    if not layout.everywhere((diagonal > 0).all()):
        if explicit is not None:
            raise _not_definite(operator)
        return None, False
    # These entries are exact in float32, and even out the entries of a graded metric.
    g = rng.standard_normal(layout.length).astype(np.float32) * np.exp2(-np.frexp(diagonal)[1] // 2)
    image, expected = operator(g) * operator.unit, diagonal * g
    whole = layout.everywhere(
        (np.abs(image - expected) <= 4 * operator.eps * np.abs(expected)).all()
    )
    return diagonal if whole or explicit is not None else None, whole


class Metric:
    """A metric M, and solves with it that use only products.

    `project` restricts the solves to a subspace.
    """

    def __init__(self, operator: Operator, rng: np.random.Generator) -> None:
        self.operator = operator
        self.project: Product | None = None
        self._proven = False
        self._lowest = math.inf  # the least Ritz value of any CG run so far
        if not operator.unit:
            operator(rng.standard_normal(operator.layout.length))

    def prove(self, rng: np.random.Generator) -> None:
        """Raise ValueError unless the metric is positive definite."""
        if self._proven:
            return
        operator, layout = self.operator, self.operator.layout
        probe = Probe(operator, rng.standard_normal(layout.length), _METRIC_RISK, layout, None)
        while not probe.passed:
            if probe.spoilt or probe.cg.steps == _METRIC_MAX_STEPS:
                raise ValueError("metric is not positive definite, or too ill-conditioned to tell")
            if not probe.step(operator.rounding):
                raise _not_definite(operator)
        self._lowest, self._proven = min(self._lowest, probe.cg.lowest()), True

    def solve(self, r: Vector, share: float = EPS, residual: float = 0.0) -> Vector:
        """M⁻¹r, with an error of this share in the M-norm, or to this Euclidean residual."""
        return self._run(r, max(share, self.operator.eps), 0.0, residual)[0]

    def dual_norm(self, r: Vector, enough: float) -> float:
        """An upper estimate of √(r'M⁻¹r), which is not refined once it is below `enough`."""
        return self._run(r, 0.5, enough, 0.0)[1]

    def _run(self, r: Vector, share: float, enough: float, residual: float) -> tuple[Vector, float]:
        """CG's steps add up to ‖z‖² in the M-norm, and its error is at most ‖residual‖/√λ_min."""
        size, z = self.operator.layout.norm(r), np.zeros_like(r)
        if size == 0:
            return z, 0.0
        cg, checked = Iteration(self.operator, r / size, self.operator.layout), 0
        while True:
            error = cg.residual / math.sqrt(self._lowest) if self._lowest < math.inf else math.inf
            bound = math.hypot(math.sqrt(-cg.value), error)
            done = error <= share * math.sqrt(-cg.value) or bound * size <= enough
            if (done or self._lowest == math.inf) and checked < cg.steps:
                self._lowest, checked = min(self._lowest, cg.lowest()), cg.steps
                continue
            exact = cg.residual <= max(residual / size, EPS**2)
            if done or (exact and cg.steps) or cg.steps == 2 * _METRIC_MAX_STEPS:
                z *= size
                return z, bound * size
            length = cg.step()
            if not length:
                raise _not_definite(self.operator)
            if self.project is not None:
                cg.r = self.project(cg.r)
                cg.residual = self.operator.layout.norm(cg.r)
            add_multiple(z, length, cg.p)


class Preconditioner:
    """A user's preconditioner, refused as soon as it shows a negative direction."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._examined = False

    def __call__(self, r: Vector, length: float | None = None) -> Vector:
        operator = self._operator
        length = length or operator.layout.norm(r)
        z = operator(r, length)
        if length and (energy := operator.layout.dot(r, z) / length / length) <= 0:
            if energy <= -operator.error:
                raise _not_definite(operator)
            add_multiple(z, operator.error - energy, r)  # the sign was lost to rounding
        return z

    def examine(self, rng: np.random.Generator) -> None:
        """Search once for such a direction, since a proof is about to rest on there being none."""
        if not self._examined:
            layout = self._operator.layout
            probe = Probe(self, rng.standard_normal(layout.length), _METRIC_RISK, layout, None)
            while not probe.passed and probe.cg.steps < _PRECONDITIONER_STEPS and probe.step(0.0):
                pass
            self._examined = True
