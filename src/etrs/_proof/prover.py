"""Decide whether a stationary point is a global minimiser.

A Krylov space grown from a and b never sees an eigenvector orthogonal to both, and a warm-started
eigensolver accepts any eigenvector as the smallest. So the model's minimiser proves nothing until a
random probe has bounded A's curvature on the whole space.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .._accuracy import Doubt, Slow, Stalled
from .._model.model import Model, Rows
from .._vectors.short import Matrix, Vector
from .iterate import Curvatures, Iterate, Lifter
from .rivals import find_rival, outside, outside_gram
from .trial import Trial

# The work of all of a solve's searches over faces, in tiny faces.
_TOTAL_WORK = 30_000
# In exact arithmetic a probe ends within the dimensions outside the basis. It gets this many more.
_GRACE = 10
# A slack near rounding is only usable if a product's error is below the worst case. A probe then
# divides the slack by the first of these for its least curvature, and by the second for the error.
_CLEAR, _SPOILING = 16, 3
# Below this share of ‖A‖, the least curvature makes a probe use all of those dimensions.
_HARD = 1e-6
# Without a proof, a bound is sought at shifts from this many times -θ₁, doubling this many times.
_BOUNDING_SHIFT = 1.2
_BOUNDING_TRIES = 4

# A slack that rests on A's norm is chosen again if the probe finds it this many times larger.
_SURPRISE = 8

_TOO_MANY_FACES = (
    "too many constraints meet in a duality gap for the search over their faces to end. Use a "
    "smaller radius or fewer constraints, or accept this point with certify=False"
)


@dataclass
class Evidence:
    """What is known about A's least eigenvalue λ₁, in the operator's unit. It outlives a solve."""

    floor: float = -math.inf  # λ₁ is no lower, as far as the rule for `optimal` is concerned
    bound: float = -math.inf  # λ₁ is no lower, rounding included
    probes: int = 0
    pending: Trial | None = None  # a probe that was cut short


class Objection(NamedTuple):
    """Why a point is not yet proven."""

    doubt: Doubt | None = None
    direction: Vector | None = None  # one to add to the basis
    gradient: Vector | None = None  # one to add after preconditioning
    rival: Vector | None = None  # the coordinates of a point that may be lower
    cuts: Rows = ()  # whose normals the basis needs
    measure: bool = False  # whether the product along x should be taken afresh


class Prover:
    """Changes neither the point nor the basis."""

    def __init__(
        self, lifter: Lifter, evidence: Evidence, given: float, pulse: Callable[[int], None]
    ) -> None:
        """`given` is the user's lower bound on λ₁."""
        self._space, self._accuracy = lifter.space, lifter.accuracy
        self._evidence, self.given, self._pulse = evidence, given, pulse
        self._ceiling, self._work = math.inf, 0.0  # on σ; and of the searches so far
        self.impatient = False  # whether to give up a probe that costs more than the whole space
        self.flattest = math.inf  # the least curvature that a successful probe met
        self.gap_slack: float | None = None  # the τ of a proof in a gap, once there is one

    def floor(self, lowest: float) -> float:
        """The best floor under λ₁ that needs no probe, given the least Ritz value."""
        return max(
            self.given, self._evidence.floor, lowest if self._space.basis.whole else -math.inf
        )

    def bound(self, lowest: float) -> float:
        """The same with rounding allowed for, and with what an unfinished probe has shown."""
        evidence, accuracy = self._evidence, self._accuracy
        if evidence.pending is not None:
            evidence.bound = max(evidence.bound, -evidence.pending.proven_shift() - accuracy.excuse)
        whole = lowest - accuracy.error if self._space.basis.whole else -math.inf
        return max(self.given, evidence.bound, whole)

    def abandon_probe(self) -> None:
        """Free an unfinished probe's vectors, since the basis is about to change."""
        self._evidence.pending = None

    def in_gap(self, best: Iterate, lowest: float) -> bool:
        """Whether A + μM is seen to be indefinite, which at a minimiser is a duality gap."""
        return lowest + best.point.mu < -self._accuracy.negligible(best.sizes)

    def examine(
        self, best: Iterate, model: Model, curvatures: Curvatures, cuts: Rows, hints: list[Vector]
    ) -> Objection | None:
        """None if the point is proven. `cuts` have their normals in the basis."""
        space, accuracy, evidence = self._space, self._accuracy, self._evidence
        mu, curvature = best.point.mu, curvatures.lowest + best.point.mu
        if self.in_gap(best, curvatures.lowest):
            return self._examine_gap(best, model, cuts, hints)
        if space.operator.norm == 0 and curvatures.floor < 0:
            space.operator.explore()
            if space.operator.norm == 0:  # only a zero operator maps a random vector to zero
                evidence.floor = evidence.bound = 0.0
        if accuracy.accepts(best.sizes, best.unexcused, self.floor(curvatures.lowest) + mu):
            return None
        slack, wide = accuracy.slack(best.sizes, best.unexcused, curvature)
        unseen = accuracy.unseen(best.sizes)
        if curvature + (unseen if wide else slack) <= max(0.0, -slack):
            return self._first(Doubt.flat if slack < 0 else Doubt.negative)
        trial = self._probe(model, mu + slack, slack, watched=wide)
        if isinstance(trial, Objection):
            return trial
        evidence.bound = max(evidence.bound, -trial.shift - accuracy.excuse)
        if wide and trial.sees_below(slack - unseen):
            return self._first(Doubt.negative)
        evidence.floor = max(evidence.floor, -mu - unseen / 2 if wide else -trial.shift)
        self.flattest = trial.flattest
        return None

    def _examine_gap(
        self, best: Iterate, model: Model, cuts: Rows, hints: list[Vector]
    ) -> Objection | None:
        space, accuracy, evidence = self._space, self._accuracy, self._evidence
        slack = min(
            accuracy.slack(best.sizes, best.unexcused, 0.0)[0], accuracy.negligible(best.sizes)
        )
        if slack < 0 or not len(model.c):
            return self._first(Doubt.negative)
        whole = space.basis.whole
        gram = None if whole else outside_gram(space, self._spectrum(model))
        found = space.layout.agreed(
            lambda: find_rival(
                model,
                best.point,
                gram,
                cuts=tuple(range(len(model.c))) if whole else cuts,
                hints=hints,
                slack=slack,
                tie=accuracy.tie(best.sizes),
                ceiling=self._ceiling,
            )
        )
        self._ceiling, self._work = found.sigma, self._work + found.work
        if not found.complete or self._work > _TOTAL_WORK:
            self._find_bound(model)
            raise Stalled(_TOO_MANY_FACES)
        if found.rival is not None:
            gradient = None if found.source is None else space.project(outside(space, found.source))
            return Objection(gradient=gradient, rival=found.rival, cuts=found.cuts)
        if not whole:
            trial = self._probe(model, found.sigma, slack)
            if isinstance(trial, Objection):
                self._ceiling = math.inf
                return trial
            evidence.floor = max(evidence.floor, found.floor)
            evidence.bound = max(evidence.bound, found.floor - accuracy.error)
        self.gap_slack = slack
        return None

    def _probe(
        self, model: Model, shift: float, slack: float, watched: bool = False
    ) -> Trial | Objection:
        """A trial that has passed at this shift or a smaller one, or else why none has."""
        space, accuracy, evidence = self._space, self._accuracy, self._evidence
        basis = space.basis
        nearly_singular = (
            self._spectrum(model)[0].min(initial=math.inf) + shift < _HARD * space.operator.norm
        )
        if self.impatient and nearly_singular and 2 * basis.size >= basis.dimension:
            raise Slow("the proof would take as many products as the rest of the space")
        trial = evidence.pending
        # Rounding moves μ a little when the model is solved again.
        same = trial is not None and (trial.version, trial.watched) == (basis.version, watched)
        if trial is None or not same or trial.shift > shift + abs(slack) / 100:
            trial = evidence.pending = None
            spectrum = self._spectrum(model)
            trial = evidence.pending = Trial(space, shift, spectrum, evidence.probes, watched)
            evidence.probes += 1
        error = accuracy.error if slack <= 0 else min(accuracy.error, slack / _CLEAR)
        norm = space.operator.norm

        def outdated() -> bool:
            return space.operator.norm > _SURPRISE * norm and 0 < slack < _SURPRISE * accuracy.error

        def go_on(steps: int) -> bool:
            self._pulse(steps)
            if self.impatient and steps > basis.dimension - basis.size + _GRACE:
                if 0 < slack < accuracy.error and not accuracy.doubts(Doubt.spoilt):
                    return False  # a wider slack is the cheaper cure
                raise Slow("the proof is slow")
            return not outdated()

        rounding = min(space.operator.error, slack / _SPOILING if slack > 0 else error)
        passed = trial.run(error, rounding, go_on)
        if not passed and trial.direction is None:
            self.bound(-math.inf)  # keeps what the spoilt run has shown
        evidence.pending = None
        if passed:
            return trial
        if outdated():
            return Objection()
        if trial.direction is None:
            return Objection(Doubt.spoilt if slack > 0 else Doubt.flat)
        return Objection(Doubt.flat, trial.direction)

    def _find_bound(self, model: Model) -> None:
        """Prove some floor under λ₁, for the sake of `lower_bound`."""
        shift = -_BOUNDING_SHIFT * self._spectrum(model)[0][0]
        for _ in range(_BOUNDING_TRIES * (not self._space.basis.whole)):
            if isinstance(trial := self._probe(model, shift, shift), Trial):
                self._evidence.bound = max(
                    self._evidence.bound, -trial.shift - self._accuracy.excuse
                )
                return
            shift *= 2

    def _first(self, doubt: Doubt) -> Objection:
        """A doubt that takes no product, and so must not be raised twice."""
        accuracy = self._accuracy
        if not accuracy.doubts(doubt) or self._space.operator.explore():
            return Objection(doubt)
        if accuracy.settled:
            raise Stalled(accuracy.cause())
        return Objection(measure=True)

    def _spectrum(self, model: Model) -> tuple[Vector, Matrix]:
        return self._space.layout.agreed(lambda: (model.whole.theta, model.whole.N))
