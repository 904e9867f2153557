"""Decide whether a stationary point is a global minimiser.

A Krylov space grown from a and b never sees an eigenvector orthogonal to both, and a warm-started
eigensolver accepts any eigenvector as the smallest. So the model's minimiser proves nothing until a
random probe has bounded A's curvature on the whole space.
"""

import math
from collections.abc import Callable

from .._constraints.workspace import Workspace
from .._endings import Reason, Stalled
from .._linalg.short import Spectrum, Vector, norm
from .._model.lower import shifts
from .._model.model import CutSet, Model
from . import targets
from .competitors import (
    Claim,
    Finding,
    find_competitor,
    find_competitor_in_whole_space,
    residual_gram,
)
from .errors import CLEARLY, DATA_ROUNDING, ErrorModel
from .floors import Evidence, Floor
from .objections import LowCurvature, Objection, Reassess, Slow
from .residual import Forecast, Iterate
from .rule import Certificate

# The work of all of a solve's searches over faces.
_TOTAL_WORK = 30_000
# In exact arithmetic a probe ends within the dimensions outside the basis. It gets this many more.
_EXTRA_STEPS = 10
# Without a proof in a gap, a floor is sought at these multiples of the least Ritz value.
_FLOOR_FACTORS = (1.2, 2.4, 4.8, 9.6)

Verdict = Certificate | Objection | Slow


class Prover:
    """Proves that a stationary point is a global minimiser, or finds a reason why it may not be.

    It lasts for one solve, and changes neither the point nor the basis. When a proof fails, it may
    make the error model strict, which changes what the search takes for rounding.
    """

    def __init__(
        self,
        space: Workspace,
        errors: ErrorModel,
        evidence: Evidence,
        given_floor: float,
        on_step: Callable[[], None],
    ) -> None:
        """`given_floor` is the user's bound on λ₁. `on_step` hears of each product of a probe."""
        self._space, self._errors, self._evidence = space, errors, evidence
        self._given_floor, self._on_step = given_floor, on_step
        self._expect_spare = True  # whether A + μM may still prove to have curvature to spare
        # A σ that has proved too large is not tried again, until a probe has found more of A.
        self._highest_sigma, self._work = math.inf, 0.0
        self.least_curvature = math.inf  # of A + μM, as the last probe to pass has seen it

    def forecast(self, lowest: float, certify: bool) -> Forecast:
        """What the proof is expected to show, given the least Ritz value."""
        share = targets.SPARE_SHARE if self._expect_spare else 0.0
        return Forecast(lowest, self.floor(lowest), share if certify else 1.0)

    def floor(self, lowest: float) -> float:
        """The best floor under λ₁ so far, given the least Ritz value."""
        return max(floor.value for floor in self._floors(lowest))

    def examine(
        self, x: Iterate, model: Model, cuts: CutSet, hints: list[Vector], deadline: float
    ) -> Verdict:
        """A certificate that meets the rule, or else the reason why there is none yet.

        The basis holds the normals of `cuts`, and `hints` are earlier competitors. A finite
        `deadline` is the count of products at which filling the space becomes the better way.
        """
        if not x.rule.is_met(Certificate(0.0, 0.0, root_margin=self._root_metric_loss(x))):
            raise Stalled(Reason.metric_error)
        ritz = self._space.layout.agreed(lambda: model.spectrum)
        if x.in_gap:
            verdict = self._examine_gap(x, model, ritz, cuts, hints, deadline)
        else:
            verdict = self._examine_lagrangian(x, ritz, deadline)
        if isinstance(verdict, Certificate) and not x.rule.is_met(verdict):
            raise Stalled(self._errors.cause)  # each kind of proof checks this before it starts
        return verdict

    def test_given_floor(self, x: Iterate, lowest: float) -> bool:
        """Whether the user's bound on λ₁ survives the least Ritz value. It may take products."""

        def refuted() -> bool:
            doubt = max(x.negligible_curvature, CLEARLY * self._errors.product_error)
            return lowest < self._given_floor - doubt

        if refuted():
            self._space.operator.explore()  # the error is in proportion to the norm seen so far
        return not refuted()

    def abandon_outdated_probe(self) -> None:
        """Free an unfinished probe's vectors, if the basis has changed."""
        if self._evidence.resumable(self._space) is None:
            self._evidence.drop_probe()

    def take_stock(self) -> None:
        """Raise the floor by what an unfinished probe has shown."""
        self._evidence.take_stock()

    def best_effort(self, x: Iterate, lowest: float) -> Certificate:
        """What the best floor says of a point that is not proven."""
        return self._certificates(x, lowest)[0]

    def _floors(self, lowest: float) -> list[Floor]:
        """The user's, the probes', and the least Ritz value if the basis is the whole space."""
        floors = [
            Floor(self._given_floor, 0.0),
            Floor(self._evidence.floor, self._errors.hidden_error),
        ]
        if self._space.basis.whole:
            floors.append(Floor(lowest, self._errors.product_error))
        return floors

    def _certificates(self, x: Iterate, lowest: float) -> list[Certificate]:
        """One for each floor, the strongest first. λ₁ ≥ floor gives A + μM ⪰ floor + μ."""
        floors = sorted(self._floors(lowest), key=lambda floor: floor.error - floor.value)
        return [
            self._certificate(x, -(floor.value + x.point.mu), floor.error)
            for floor in floors
            if floor.value > -math.inf
        ]

    def _certificate(self, x: Iterate, slack: float, error: float | None = None) -> Certificate:
        """x's certificate if A + μM ⪰ -slack is proven with this error, or else by a probe."""
        error = self._errors.hidden_error if error is None else error
        if in_metric := self._errors.metric_error(anywhere=True):
            error += (x.scales.mu + abs(slack)) * in_metric
        return x.certificate(slack, error).with_margin(self._root_metric_loss(x))

    def _root_metric_loss(self, x: Iterate) -> float:
        """The root of what the metric's error can change the minimum by.

        A relative error e in x'Mx acts like that change in R², which moves a point's value by μR²e.
        In a gap that holds for a competitor too, with its own μ. If the radius is one, that μ is at
        most ‖a‖ - λ₁ plus the constraints' terms, and the least Ritz value stands in for λ₁.
        """
        scales, mu = x.scales, x.scales.mu
        if x.in_gap:
            mu += scales.a_norm + scales.constraint_terms - x.curvature
        return math.sqrt(mu * self._errors.metric_error(anywhere=x.in_gap))

    def _examine_lagrangian(self, x: Iterate, ritz: Spectrum, deadline: float) -> Verdict:
        """Prove A + μM ⪰ -τ: by a floor that is known, or else by a probe at the shift μ + τ."""
        operator, mu = self._space.operator, x.point.mu
        lowest = float(ritz.values.min(initial=math.inf))
        if operator.norm == 0 and self.floor(lowest) < 0:
            operator.explore()
            if operator.norm > 0:
                return Reassess()
            self._evidence.raise_floor(0.0)  # only a zero operator maps a random vector to zero
        for certificate in self._certificates(x, lowest):
            known = targets.tightened(x.rule, targets.KNOWN, rounding_share=1.0)
            if known.is_met(certificate._replace(root_margin=0.0)) and x.rule.is_met(certificate):
                return certificate

        expected = x.curvature if self._expect_spare and x.scales.a_norm > 0 else 0.0
        shift = self._shift(x, self._slack(x, expected))
        slack = shift - mu
        # The probe covers what lies outside the basis. Inside, E = H + shift·I must be definite.
        # A probe for curvature to spare is only tried if E has as much again.
        if lowest + shift <= max(0.0, -slack) or not x.rule.is_met(self._certificate(x, slack)):
            return self._reassess(slack)
        if (objection := self._probe(ritz, shift, slack, deadline)) is not None:
            return objection
        return self._certificate(x, slack)

    def _examine_gap(
        self,
        x: Iterate,
        model: Model,
        ritz: Spectrum,
        cuts: CutSet,
        hints: list[Vector],
        deadline: float,
    ) -> Verdict:
        """Prove that x minimises the lower model, and then by a probe that A is nowhere lower."""
        slack, root_in_data = self._slack(x, 0.0), _root_rounding_in_data(x)
        root_margin = math.sqrt(x.rule.tol) * min(x.scales.root_value, x.rule.root_size)
        certificate = self._certificate(x, slack).with_margin(root_margin)
        if slack < 0 or not len(model.c) or not x.rule.is_met(certificate):
            return self._reassess(0.0)

        claim = Claim(x.point, slack, math.hypot(root_margin, root_in_data))
        found = self._search_lower_model(model, ritz, cuts, claim, hints)
        self._highest_sigma, self._work = found.sigma, self._work + found.work
        if not found.complete or (found.competitor is not None and self._work > _TOTAL_WORK):
            self._find_floor(ritz)
            raise Stalled(Reason.too_many_faces)
        if found.competitor is not None:
            y = found.competitor.y
            if self._space.layout.agreed(lambda: _taken_for_rounding(model, x.point.y, y)):
                self._errors.strict = True  # or else the search would never move there
            return found.competitor
        if not self._space.basis.whole:
            # σ is at most μ + τ/2, so that is all the room that a singular A leaves the probe.
            if (objection := self._probe(ritz, found.sigma, slack / 2, deadline)) is not None:
                self._highest_sigma = math.inf
                return objection
            # Now A ⪰ Ã, so λ₁ is at least Ã's least eigenvalue, less the error in that.
            self._evidence.raise_floor(found.floor - self._errors.product_error)
        return certificate.with_value_rounding(root_in_data)

    def _search_lower_model(
        self, model: Model, ritz: Spectrum, cuts: CutSet, claim: Claim, hints: list[Vector]
    ) -> Finding:
        space = self._space
        if space.basis.whole:
            return space.layout.agreed(lambda: find_competitor_in_whole_space(model, claim, hints))
        gram, unfinished = residual_gram(space, ritz), self._evidence.resumable(space)

        def search() -> Finding:
            # Above μ + τ, a step out of the basis along the sphere would beat x itself.
            sigmas = shifts(model, claim.x.mu + claim.slack / 2, cuts, claim.slack)
            sigmas = [sigma for sigma in sigmas if sigma <= self._highest_sigma] or sigmas[-1:]
            if unfinished is not None:  # any σ will do, so the one that has a start comes first
                sigmas = [unfinished.shift, *(s for s in sigmas if s < unfinished.shift)]
            return find_competitor(model, gram, cuts, sigmas, claim, hints)

        return space.layout.agreed(search)

    def _slack(self, x: Iterate, expected: float) -> float:
        """The τ to probe at. Noise adds to it in the certificate, and so is taken off here."""
        (residual, noise, *_), error = self._certificate(x, 0.0), self._errors.product_error
        slack = targets.choose_slack(x.rule, residual, error, expected, x.negligible_curvature)
        return slack - noise

    def _shift(self, x: Iterate, slack: float) -> float:
        """μ + τ, rounded down; or the shift of an unfinished probe that would prove as much."""
        mu, unfinished = x.point.mu, self._evidence.resumable(self._space)
        if unfinished is not None and unfinished.definite:
            its_slack = unfinished.shift - mu
            near = abs(its_slack - slack) <= abs(slack)
            if near and x.rule.is_met(self._certificate(x, its_slack)):
                return unfinished.shift
        shift = mu + slack
        return shift if shift - mu <= slack else math.nextafter(shift, -math.inf)

    def _probe(
        self, ritz: Spectrum, shift: float, slack: float, deadline: float
    ) -> Objection | Slow | None:
        """Run a probe at this shift. None is a pass.

        `slack` is the curvature that A + shift·M should have at least. It does not bear on the
        proof, but only on how to run it.
        """
        space, errors, evidence = self._space, self._errors, self._evidence
        probe, resolution = evidence.probe_at(space, shift, ritz, slack), errors.resolution
        most_steps = space.basis.dimension - space.basis.size + _EXTRA_STEPS
        # No smaller curvature counts as positive, since it may be an error.
        least = errors.product_error if slack <= 0 else min(errors.product_error, slack / 4)
        objection: Objection | Slow | None = None
        while not probe.passed and objection is None:
            if deadline < math.inf and (
                probe.steps > most_steps or space.operator.count >= deadline
            ):
                objection = Slow(Reason.slow_proof)
            elif probe.broken_down(errors.resolution):
                # A slack that rests on ‖A‖ is chosen again if the probe has found that larger.
                again = slack < 0 or errors.resolution > 2 * resolution
                objection = Reassess() if again else Slow(errors.cause)
            elif probe.step() <= least:
                evidence.drop_probe()  # what it has shown ends with this step
                objection = LowCurvature(probe.direction)
            else:
                self._on_step()
        evidence.take_stock()
        evidence.drop_probe()
        if objection is None:
            self.least_curvature = probe.least_curvature
        else:
            self._expect_spare = False
            errors.note_failed_proof()
        return objection

    def _find_floor(self, ritz: Spectrum) -> None:
        """Prove some floor under λ₁, for the sake of `lower_bound`."""
        for factor in () if self._space.basis.whole else _FLOOR_FACTORS:
            shift = -factor * float(ritz.values[0])
            if self._probe(ritz, shift, shift, math.inf) is None:
                return

    def _reassess(self, slack: float) -> Reassess:
        """The basis itself denies this slack. Give up one assumption, or else raise Stalled."""
        errors = self._errors
        if slack < 0 and self._expect_spare:
            self._expect_spare = False
        elif slack >= 0 and not errors.strict:
            errors.strict = True
        elif not self._space.operator.explore():  # a larger ‖A‖ would allow more rounding
            if errors.exhausted:
                raise Stalled(errors.cause)
            return Reassess(replace_product=True)
        errors.note_failed_proof()
        return Reassess()


def _root_rounding_in_data(x: Iterate) -> float:
    """The root of what rounding in a, the rows and the radius can change a value by.

    An error e in the gradient moves the value by e times the distance. It can pull a point along a
    flat direction only until the hidden curvature holds it, at e over that curvature.
    """
    scales = x.scales
    error = DATA_ROUNDING * (scales.gradient + scales.constraint_terms)
    distance = 2 * scales.length + min(scales.diameter, error / x.rule.hidden_curvature)
    return math.sqrt(error) * math.sqrt(distance)


def _taken_for_rounding(model: Model, x: Vector, competitor: Vector) -> bool:
    """Whether the competitor is lower in the basis, but by too little for the search to move."""
    gain = model.value(x) - model.value(competitor)
    return 0 < gain <= 2 * model.curvature_tol * max(norm(x), norm(competitor)) ** 2
