"""One random probe of A + shift·M, which can be interrupted and taken up again."""

import functools
import math
from collections.abc import Callable

import numpy as np

from .._krylov.probe import Probe
from .._krylov.switch import State, Switch
from .._operators.definite import Metric
from .._problem.workspace import Workspace
from .._vectors.layout import Product
from .._vectors.short import Vector
from .deflation import Deflated

# The risk of the first probe on an operator and, over j², of the j-th after it. A probe errs with
# 0.8 of its risk at most, so all of them together err with probability below 1e-6.
_FIRST_RISK = 1e-6
_LATER_RISK = 1e-7
# A solve with the metric must leave a residual below the risk, and below this share.
_METRIC_SHARE = 1e-3
# Steps past a proof, in which a faint eigenvector near zero grows until it shows (empirical).
_CLOSER_LOOK = 3
# The larger shifts that an unfinished probe is tested at, relative to ‖A‖ + |shift|.
_LARGER = np.geomspace(1e-16, 1e4, 161)


class Trial:
    """Runs CG from one random vector with the user's preconditioner and without, by turns.

    Either run is a proof. Both can err only on the same unlucky vector, so their risks do not add.
    """

    def __init__(
        self,
        space: Workspace,
        shift: float,
        spectrum: tuple[Vector, Vector],
        earlier: int,
        watched: bool,
    ) -> None:
        """`spectrum` holds H's eigenvalues and eigenvectors. `earlier` counts the probes so far.

        A `watched` trial leaves the preconditioner out, as it would hide A's own Ritz values.
        """
        self._space, self._spectrum, self.shift = space, spectrum, shift
        self.version, self.watched = space.basis.version, watched
        self._risk = _LATER_RISK / earlier**2 if earlier else _FIRST_RISK
        self._runs: dict[bool, tuple[Probe, Deflated]] = {}
        self._preconditioner = None if watched else space.preconditioner
        self._switch = Switch(self._preconditioner is not None and space.preconditioned)
        if self._preconditioner is not None:
            self._preconditioner.examine(space.rng)
        self._g: Vector | None = space.random()
        self.direction: Vector | None = None  # one without positive curvature, once it is found
        self.flattest = math.inf  # the least curvature of A + shift·M that was met

    def run(self, error: float, rounding: float, go_on: Callable[[int], bool]) -> bool:
        """Go on to a proof, a direction or a spoilt run, and say whether it was a proof.

        No curvature below `error` counts as positive, and `rounding` is what spoils a run. `go_on`
        is asked after each step, with their count.
        """
        space, switch = self._space, self._switch
        while True:
            probe, B = self._runs.get(switch.on) or self._start(switch.on)
            if probe.passed or probe.spoilt:
                return probe.passed
            if self._preconditioner is not None:
                least = np.abs(self._spectrum[0] + self.shift).min(initial=math.inf)
                size = space.operator.norm + abs(self.shift)
                side = switch.on
                switch.observe(State(probe.cg.steps, probe.least, probe.cg.value), least, size)
                if switch.on != side:
                    continue
            positive = probe.step(rounding)
            curvature = probe.cg.curvature / (B.square or 1.0)
            self.flattest = min(self.flattest, curvature)
            if not positive or curvature <= error:
                self.direction = probe.cg.p
                return False
            if not go_on(sum(run.cg.steps for run, _ in self._runs.values())):
                return probe.passed

    def sees_below(self, curvature: float) -> bool:
        """Whether a watched trial shows a curvature this low, in its steps or in a few more."""
        probe, B = self._runs[False]
        for _ in range(int(min(_CLOSER_LOOK, self._space.operator.remaining))):
            if probe.cg.residual > 0 and probe.step(0.0):
                self.flattest = min(self.flattest, probe.cg.curvature / B.square)
        if self.flattest <= curvature:
            return True
        gains = self._space.layout.agreed(lambda: probe.cg.log_gains(np.array([-curvature])))
        return bool(np.isnan(gains[0]))

    def proven_shift(self) -> float:
        """A larger shift that the steps so far prove, if E is definite. It may be infinite.

        CG on a shifted operator has the same residuals up to a factor, unless it is preconditioned.
        """
        if False not in self._runs or not (self._spectrum[0] + self.shift > 0).all():
            return math.inf
        cg = self._runs[False][0].cg
        more = _LARGER * (self._space.operator.norm + abs(self.shift))
        needed = math.log(max(cg.residual / self._risk, 1.0))
        least = self._space.layout.agreed(
            lambda: more[cg.log_gains(more) >= needed].min(initial=math.inf)
        )
        return self.shift + float(least)

    def _start(self, preconditioned: bool) -> tuple[Probe, Deflated]:
        space, risk, g = self._space, self._risk, self._g
        assert g is not None
        P: Product | None = space.precondition if preconditioned else None
        if self._runs or self._preconditioner is None:
            self._g = None
        if not preconditioned and space.metric is not None:
            P = functools.partial(_inverse, space.metric, risk)
        B = Deflated(space, self.shift, self._spectrum, P)
        if B.idle and space.null is None and not space.outliers:
            probe = Probe(B, g if self._g is None else g.copy(), risk, space.layout, P)
        else:
            probe = Probe(B, B.residual_on_basis(g), risk, space.layout, B.precondition)
        self._runs[preconditioned] = probe, B
        return probe, B


def _inverse(metric: Metric, risk: float, r: Vector) -> Vector:
    """M⁻¹r. An error below the risk cannot cancel a part of g that is above it."""
    size = metric.operator.layout.norm(r)
    return metric.solve(r, residual=min(risk / 10, _METRIC_SHARE * size))
