"""One random probe of A + shift·M, deflated by the basis. It can be interrupted and resumed."""

import functools
import math

import numpy as np

from .._constraints.workspace import Workspace
from .._linalg.cg import ConjugateGradients
from .._linalg.deflation import DeflatedCG
from .._linalg.kernels import LARGE
from .._linalg.layout import LongVector, Product
from .._linalg.metric import Metric
from .._linalg.probe import Probe
from .._linalg.short import Spectrum
from .._linalg.switch import Switch

# A positive eigenvalue of E is deflated only if it is this many times the error of a product.
_OVER_ERROR = 1000
# Deflation is skipped when n is large and E's eigenvalues are above this share of ‖A + shift·M‖. It
# would save few products, and costs three passes over the basis in each step (empirical).
_WELL_CONDITIONED = 0.01
# The larger shifts that an unfinished probe is tested at, relative to ‖A‖ + |shift|.
_LARGER_SHIFTS = np.geomspace(1e-16, 1e4, 161)


class Risks:
    """Shares out one chance of error among all the probes of one `Solver`, in whatever method.

    The first run of CG on A has a risk of 1e-6, and the j-th after it 1e-7/j². The j-th on a metric
    has 1e-8/j². A run errs with 0.8 of its risk at most, so all of them together err with
    probability below 0.8·(1e-6 + 1.1e-7·π²/6) < 1e-6.
    """

    def __init__(self) -> None:
        self._taken = self._taken_for_metric = 0

    def take(self) -> float:
        earlier, self._taken = self._taken, self._taken + 1
        return 1e-7 / earlier**2 if earlier else 1e-6

    def take_for_metric(self) -> float:
        self._taken_for_metric += 1
        return 1e-8 / self._taken_for_metric**2


class CurvatureProbe:
    """A probe of A's curvature outside the basis.

    If it passes, the Schur complement of E = H + shift·I in A + shift·M is positive definite.
    With the user's preconditioner, CG runs both with it and without, by turns. Either run is a
    proof, the first one on trust that the preconditioner is positive definite. The basis must not
    change between steps.
    """

    def __init__(
        self, space: Workspace, shift: float, ritz: Spectrum, risks: Risks, slack: float = 0.0
    ) -> None:
        """`ritz` holds H's eigenpairs. A + shift·M may be within `slack` of singular."""
        self._slack = abs(slack)
        self._space, self._ritz, self.shift, self._risks = space, ritz, shift, risks
        self.version = space.basis.version
        self.definite = bool((ritz.values + shift > 0).all())  # whether E is
        self.least_curvature = math.inf  # of A + shift·M, over CG's directions
        self._B = _Shifted(space, shift)
        self._switch = None
        if space.preconditioner is not None:
            space.preconditioner.search(space.rng)
            self._switch = Switch(space.preconditioner_helps)
        self._runs: dict[bool, Probe] = {}  # by whether they have the user's preconditioner
        self._run = self._choose_run()

    @property
    def passed(self) -> bool:
        return self._run.passed

    @property
    def steps(self) -> int:
        return sum(run.cg.steps for run in self._runs.values())

    @property
    def direction(self) -> LongVector:
        """That of the last step."""
        return self._run.cg.p

    def broken_down(self, error: float) -> bool:
        return self._run.broken_down(error)

    def step(self) -> float:
        """Take one product, and return the curvature of A + shift·M along `direction`."""
        self._run = self._choose_run()
        if self._run.passed:
            return math.inf
        curvature = self._run.step() / self._B.metric_ratio
        self.least_curvature = min(self.least_curvature, curvature)
        return curvature

    def proven_shift(self) -> float:
        """A shift at which the steps so far prove A + shift·M definite. It may be infinite.

        Raising the shift by s raises a definite E's Schur complement by at least s·M. CG on that
        sum would have had smaller residuals by a known factor, unless it had the user's
        preconditioner.
        """
        if not self.definite:
            return math.inf
        if self.passed:
            return self.shift
        if (plain := self._runs.get(False)) is None:
            return math.inf
        cg, raises = plain.cg, _LARGER_SHIFTS * self._norm()
        needed = math.log(max(cg.residual / plain.risk, 1.0))
        least = self._space.layout.agreed(
            lambda: raises[cg.shifted_log_gains(raises) >= needed].min(initial=math.inf)
        )
        return self.shift + float(least)

    def _choose_run(self) -> Probe:
        switch = self._switch
        if switch is not None and switch.on in self._runs:
            cg, residual = self._runs[switch.on].cg, self._runs[switch.on].least_residual
            least = np.abs(self._ritz.values + self.shift).min(initial=math.inf)
            switch.observe(cg.steps, residual, cg.value, (least, self._norm()))
        preconditioned = switch is not None and switch.on
        if preconditioned not in self._runs:
            risk = self._risks.take()
            self._runs[preconditioned] = Probe(self._start(preconditioned, risk), risk)
        return self._runs[preconditioned]

    def _norm(self) -> float:
        return self._space.operator.norm + abs(self.shift)

    def _start(self, preconditioned: bool, risk: float) -> ConjugateGradients:
        space, basis, g = self._space, self._space.basis, self._space.random()
        P: Product | None = None
        if preconditioned:
            P = space.precondition
        elif space.metric is not None:
            P = functools.partial(_inverse, space.metric, risk)
        E = self._ritz.values + self.shift
        benign = E.min(initial=math.inf) > _WELL_CONDITIONED * self._norm()
        if benign and space.layout.n >= LARGE and not space.outliers:
            return ConjugateGradients(self._B, g, space.layout, P, basis.project)
        used = np.array([self._is_deflated(i) for i in range(len(E))], dtype=bool)
        ritz = Spectrum(self._ritz.values[used], self._ritz.vectors[:, used])
        return DeflatedCG(self._B, g, basis, self.shift, ritz, P)

    def _is_deflated(self, i: int) -> bool:
        """Whether CG leaves out this Ritz pair. It must if E is negative there.

        Otherwise it is a choice. Deflation divides the pair's residual c by E, and so magnifies the
        rounding in a product by ‖c‖/E. That is allowed while it stays within the slack.
        """
        space, E = self._space, float(self._ritz.values[i]) + self.shift
        if E < 0:
            return True
        if _OVER_ERROR * space.operator.error >= E:
            return False
        longest = E * max(self._slack / (space.operator.error or math.inf), 1.0)
        if longest >= self._norm():  # which no residual exceeds
            return True
        return space.layout.norm(space.basis.outside(self._ritz.vectors[:, i])) <= longest


class _Shifted:
    """The product with A + shift·M."""

    def __init__(self, space: Workspace, shift: float) -> None:
        self._A, self._metric, self._shift = space.operator, space.metric, shift
        self.metric_ratio = 1.0  # z'Mz/z'z for the last z

    def __call__(self, z: LongVector, length: float | None) -> LongVector:
        layout, image, Mz = self._A.layout, self._A(z, length), z
        if self._metric is not None and length:
            Mz = self._metric.operator(z, length)
            self.metric_ratio = layout.dot(z, Mz) / length / length
        layout.add_multiple(image, self._shift, Mz)
        return image


def _inverse(metric: Metric, risk: float, r: LongVector) -> LongVector:
    """M⁻¹r. An error well below the risk cannot cancel a part of g that is above it."""
    return metric.solve(r, residual=min(risk / 10, metric.operator.layout.norm(r) / 1000))
