"""Every error, floor and slack, and the rule for `optimal`.

The ball has radius one, and with a metric all the sizes here are in its norms. Write ρ for the norm
of the true residual at x. If the Lagrangian's curvature is at least -τ, then a feasible point at a
distance d from x is lower by at most

    2ρd + τd².

The rule allows a loss of 100·tol·max(|f|, μ), or else of 4·eps·‖A‖·‖x*‖², where ‖x*‖ ≥ d - ‖x‖.
This module trades ρ against τ within that allowance. It starts from a worst-case guess at the error
in the stored products, and asks for a measurement only when that guess is in the way.
"""

import enum
import math
import sys
from typing import NamedTuple

import numpy as np

from ._options import TOL_DOUBLE, TOL_SINGLE
from ._problem.workspace import Workspace
from ._vectors.short import EPS, Vector, length_of

# The loss, in units of tol·max(|f|, μ): what a solve aims at, what it takes from a proof that it
# already has, and what it takes rather than fail. The rule allows 100.
_AIM, _KNOWN, _LAST_RESORT = 10, 20, 90
# The curvature that rounding excuses, in units of eps·‖A‖. The rule allows 4.
_EXCUSE = 3
# No residual counts as converged above √(this·tol), relative to its terms.
_CEILING = 100
# Rounding in the residual's terms other than Ax, in units of their size (empirical).
_ROUNDING = 16 * EPS
# CG converges quickly on a singular A only with a slack of this many times the error of a product.
# A ball this many times wider than x gets that slack, but the probe's Ritz values must then stay
# above this many times the excuse (all empirical).
_WIDE, _FAR, _WATCH = 16, 30, 4
# A projection's eigenvalues are within this many times the error of a product (empirical).
_FLAT = 1.25
# A spoilt probe is run again with this many times the slack, this many times at most.
_WIDENING, _WIDENINGS = 4, 4
# Measurements between two failed proofs, after which the error is taken as it stands.
_MEASUREMENTS = 10
# Stands in for the error of a zero operator, so that nothing is divided by zero.
_LEAST_ERROR = sys.float_info.min**0.25

_BEYOND_THE_ARITHMETIC = (
    "A's spectrum is beyond the arithmetic, so rounding in its products hides the minimum. If "
    "penalty rows make A's norm so large, remove them or pass them as equalities. Otherwise use "
    "float64, rescale the variables with a metric, or pass a looser tol"
)
_TOO_NOISY = (
    "the products are too noisy for this tol. Pass a looser tol or a more accurate operator"
)


class Stalled(Exception):
    """More products would not help. The argument gives the cause and a cure."""


class Slow(Stalled):
    """A larger basis might still succeed."""


class Doubt(enum.Enum):
    """Why a proof failed, other than by a direction or a rival."""

    flat = enum.auto()  # the Lagrangian may have no curvature to spare
    negative = enum.auto()  # curvature that was taken for rounding may be real
    spoilt = enum.auto()  # rounding kept the probe from converging


class Sizes(NamedTuple):
    """What the rule needs to know about a point."""

    length: float  # ‖x‖
    reach: float  # no feasible point is further from x
    slope: float  # f/‖x‖. In a vast ball, f itself could underflow.
    mu: float
    a: float  # ‖a‖
    pull: float  # the size of the constraints' terms in the residual

    @property
    def scale(self) -> float:
        """What `tol` is relative to."""
        return max(self.a, self.mu * self.length)

    @property
    def root(self) -> float:
        """√|f|."""
        return math.sqrt(abs(self.slope)) * math.sqrt(self.length)


class Standard(NamedTuple):
    """What a point's residual is held to."""

    target: float  # for the true residual
    uncertainty: float  # by how much that may differ from the computed one
    excused: float  # the part of it that is rounding in the data or in A
    ceiling: float  # the largest that any success may have


class Accuracy:
    """It lasts as long as the basis, and `begin` starts each solve."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._basis, self._operator = space, space.basis, space.operator
        self._size = 0.0  # the largest Ritz value in magnitude
        self._measured = math.inf  # the error of the latest fresh product
        self._settled = False  # whether that has stopped falling
        self.begin(None)

    def begin(self, tol: float | None) -> None:
        self._tol = tol
        self._doubts: set[Doubt] = set()
        self._widenings = self._measurements = 0

    @property
    def tol(self) -> float:
        space = self._space
        eps = space.metric_eps if space.metric is None else space.metric.operator.eps
        return self._tol or (TOL_SINGLE if max(eps, self._operator.eps) > EPS else TOL_DOUBLE)

    @property
    def error(self) -> float:
        """The worst-case error in the product with a unit vector of the basis."""
        return max(self._operator.error * self._basis.stretch, _LEAST_ERROR)

    @property
    def excuse(self) -> float:
        """The curvature that the operator's own rounding can hide."""
        operator, metric = self._operator, self._space.metric
        if operator.noisy:
            return _EXCUSE * self.error
        size = max(self._size, operator.norm / (1 if metric is None else metric.operator.norm))
        return _EXCUSE * max(operator.eps * size, _LEAST_ERROR)

    @property
    def flat(self) -> float:
        """The model takes eigenvalues down to -flat for rounding."""
        careful = Doubt.negative in self._doubts or self.anchored
        rounding = 0.8 * self.excuse
        return max(rounding, _FLAT * (self._operator.noise if careful else self.error))

    @property
    def anchored(self) -> bool:
        """Whether one of the basis's products has been measured afresh."""
        return self._measured < math.inf

    @property
    def settled(self) -> bool:
        """Whether another measurement would not lower the error."""
        return self._settled or self._measurements >= _MEASUREMENTS

    def observe(self, size: float) -> None:
        """Take note of the largest Ritz value in magnitude."""
        self._size = max(self._size, size)
        self._operator.norm = max(self._operator.norm, size / self._basis.stretch)

    def measure(self, y: Vector) -> None:
        """Take a fresh product along y, which becomes the basis's first row."""
        self._measurements += 1
        factor = 1 + (0.6180339887 * self._operator.count) % 1 / 2
        change = self._basis.refresh(y, factor) * math.sqrt(self._basis.stretch)
        self._basis.marks["anchor"] = np.ones(int(y.any()))
        self._settled, self._measured = change > self._measured / 2, change

    def doubt(self, doubt: Doubt) -> None:
        """Hold the next proof to another standard, or raise Stalled if none is left."""
        self._measurements = 0
        if doubt is Doubt.spoilt:
            self._widenings += 1
            if self._widenings > _WIDENINGS:
                raise Stalled(self.cause())
        self._doubts.add(doubt)

    def doubts(self, doubt: Doubt) -> bool:
        return doubt in self._doubts

    def cause(self) -> str:
        return _TOO_NOISY if self._operator.noisy else _BEYOND_THE_ARITHMETIC

    def standard(
        self, y: Vector, sizes: Sizes, defect: float, curvature: float, known: bool, share: float
    ) -> Standard:
        """The standard for a point whose proof is expected to show this curvature.

        `known` says that it needs no probe. `defect` is the model's own residual, and `share`
        tightens `tol`.
        """
        error, length = self.error, sizes.length
        drift, noise = error * length, 0.0
        if self.anchored:
            drift, noise = error * self._from_anchor(y), self._measured * length
        uncertainty = drift + noise
        ceiling = self._ceiling(sizes, curvature, uncertainty)
        excused = _ROUNDING * (sizes.scale + sizes.pull)
        if (metric := self._space.metric) is not None:
            excused += sizes.mu * length * metric.operator.error * self._basis.stretch
        target = max(self.tol * sizes.scale * share, min(3 * error * length, ceiling / 2))
        target = min(target, self._needed(sizes, curvature, _KNOWN if known else _AIM) + excused)
        floor = excused + 2 * min(defect, error * length)
        floor += min(uncertainty, floor)
        excused += min(2 * defect, (self.excuse if ceiling < math.inf else error) * length)
        if (self._settled and drift <= noise) or self._measurements >= _MEASUREMENTS or not y.any():
            floor += 3 * uncertainty
            excused += 3 * min(uncertainty, self.excuse * length)
        return Standard(max(target, floor), uncertainty, excused, ceiling)

    def resolved(self, sizes: Sizes, residual: float, standard: Standard) -> bool:
        """Whether a point with this true residual counts as a KKT point."""
        noisy = self._operator.noisy and 3 * standard.uncertainty > self.tol * sizes.scale
        return not noisy and residual <= min(
            standard.ceiling, max(standard.target, self.tol * sizes.scale)
        )

    def negligible(self, sizes: Sizes) -> float:
        """A curvature that is too small to tell a gap or a hard case from an easy one."""
        return max(self.tol * max(sizes.mu, min(sizes.root**2, sizes.a)) / 4, self.flat)

    def tie(self, sizes: Sizes) -> float:
        """A rival must be lower than x by this much to count."""
        data = _ROUNDING * (sizes.a + sizes.pull)  # it can pull along a flat direction
        rounding = (self.excuse + _ROUNDING * sizes.mu) * sizes.length**2
        return max(self.tol * sizes.root**2, rounding + data * min(sizes.reach, data / self.excuse))

    def accepts(self, sizes: Sizes, residual: float, curvature: float) -> bool:
        """Whether x is optimal if this curvature is proven. `residual` is less what is excused."""
        slack = self._affordable(sizes, residual, _KNOWN)
        return -curvature <= slack or (slack >= 0 and -curvature <= self.unseen(sizes))

    def unseen(self, sizes: Sizes) -> float:
        """The negative curvature that may go unseen whatever `tol` is."""
        return self.excuse * (_WATCH if self._lenient(sizes) else 1)

    def slack(self, sizes: Sizes, residual: float, curvature: float) -> tuple[float, bool]:
        """The τ to probe at, given the model's curvature, and whether the rule does not cover it.

        A negative τ asks for curvature to spare, which makes up for a larger residual.
        """
        wide = _WIDE * self.error * _WIDENING ** max(self._widenings - 1, 0)
        plain = self._affordable(sizes, residual, _AIM, excuse=False)
        margin = max(-plain, self.error)
        hopeful = sizes.a > 0 and Doubt.flat not in self._doubts
        if plain < self.excuse and margin <= curvature / 4 and hopeful:
            return -margin, False
        slack = self._affordable(sizes, residual, _AIM)
        if slack < wide:
            slack = self._affordable(sizes, residual, _LAST_RESORT)
        if slack < 0:
            return slack, False
        if slack < wide and self._lenient(sizes) and Doubt.negative not in self._doubts:
            # A preconditioner blinds the watch, and so does a basis that holds only a part of the
            # flattest direction. The probe then proves what the watch would look for.
            sharp = self._space.preconditioner is None and curvature <= wide
            if sharp or Doubt.spoilt in self._doubts:
                return wide, True
            return max(slack, self.unseen(sizes)), False
        return min(max(slack, self.excuse), max(self.negligible(sizes), wide)), False

    def loss(
        self, sizes: Sizes, residual: float, standard: Standard, slack: float
    ) -> tuple[float, float]:
        """The most by which the minimum can be below the computed f, as two factors."""
        rounding = standard.uncertainty + self.excuse * sizes.length + standard.excused
        residual += standard.excused
        d = sizes.reach if slack * sizes.reach >= -residual else residual / -slack
        slope = 2 * residual + slack * d if d == sizes.reach else residual
        length = max(d, sizes.length) or 1.0
        return slope * (d / length) + rounding * (sizes.length / length), length

    def _ceiling(self, sizes: Sizes, curvature: float, uncertainty: float) -> float:
        """The largest residual that any success may have.

        With a = 0, and either μ or the value zero, there is nothing for it to be relative to. It is
        relative to the constraints' terms if a is lost in them, or if the value needs no excuse.
        """
        if sizes.a == 0 and (sizes.mu == 0 or abs(sizes.slope) <= self.excuse * sizes.length):
            return math.inf
        share, hidden = math.sqrt(_CEILING * self.tol), math.sqrt(self.excuse) * sizes.reach
        if curvature > self.error:
            hidden = math.sqrt(uncertainty) * math.sqrt(sizes.length)
        lost = sizes.scale <= _ROUNDING * (self._operator.eps / EPS) * sizes.pull
        harmless = hidden <= share * max(sizes.root, math.sqrt(sizes.mu))
        return share * max(sizes.scale, sizes.pull * (lost or harmless))

    def _lenient(self, sizes: Sizes) -> bool:
        """Whether the wide slack is allowed: in a far larger ball, or once nothing less will do."""
        return _FAR * sizes.length <= 1 or Doubt.spoilt in self._doubts

    def _from_anchor(self, y: Vector) -> float:
        anchor = self._basis.mark("anchor")
        return length_of(y - math.fsum((y * anchor).tolist()) * anchor)

    def _allowance(self, sizes: Sizes, share: float, excuse: bool) -> tuple[float, float]:
        """The root of the allowed loss, and the distance beyond which rounding allows more."""
        grain = math.sqrt(self.excuse)
        root = math.sqrt(share * self.tol) * max(sizes.root, math.sqrt(sizes.mu))
        root = max(root, grain * sizes.length)
        return root, min(sizes.reach, sizes.length + root / grain) if excuse else sizes.reach

    def _affordable(
        self, sizes: Sizes, residual: float, share: float, excuse: bool = True
    ) -> float:
        """The largest τ whose loss is allowed."""
        root, d = self._allowance(sizes, share, excuse)
        if residual > 0:
            d = min(d, root * (root / residual))
        if d == 0:
            return -math.inf if residual > 0 else self.excuse
        return (root / d) * (root / d) - 2 * residual / d

    def _needed(self, sizes: Sizes, curvature: float, share: float) -> float:
        """The largest ρ whose loss is allowed at this curvature, with a little to spare."""
        root, d = self._allowance(sizes, share, True)
        if curvature > 0:
            d = min(d, root / math.sqrt(curvature))
        return 0.8 * (root * (root / d) + max(curvature, 0.0) * d) / 2 if d else 0.0
