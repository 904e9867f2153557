"""Changes to the source that would let a false claim through. `mutations.py` applies them."""

from typing import NamedTuple


class Change(NamedTuple):
    name: str
    file: str  # in src/etrs
    old: str
    new: str
    tests: str  # in tests, which must catch it


SHARP, RISK = "box/test_bounds_proof_is_sharp.py", "pipeline/test_shared_risk.py"
REPORT, RUN = "pipeline/test_report.py", "pipeline/test_run.py"
MISFIT, SPHERE = "input/test_misfit_and_center.py", "input/test_sphere.py"
PARTS, ANSWERS = "box/test_interior_parts.py", "box/test_interior_answers.py"
RESCALING, NOISE = "input/test_rescaling.py", "proof/test_noise_and_metric_errors.py"

CHANGES = [
    # The core
    Change(
        "short-probe",
        "_proof/curvature.py",
        "ConjugateGradients(self._B, g, space",
        "ConjugateGradients(self._B, g / space.layout.n, space",
        RISK,
    ),
    Change(
        "root-of-metric-error",
        "_constraints/verify.py",
        "4 * (norm.error * norm.magnification)",
        "4 * (norm.error * norm.magnification) ** 0.5",
        "constraints/test_verify.py",
    ),
    # Bounds
    Change("large-risk", "_box/curvature.py", "products.state.risks.take()", "1e-2", RISK),
    Change("no-residual", "_box/curvature.py", "2 * residual * d + min(", "min(", SHARP),
    Change(
        "no-residual-if-convex", "_box/curvature.py", "(2 * residual + tau * d) * d", "0.0", SHARP
    ),
    Change("double-pull", "_box/curvature.py", "self._pulls = 2 *", "self._pulls = 4 *", SHARP),
    Change(
        "short-box-probe",
        "_box/curvature.py",
        "layout.random(products.space.rng)",
        "layout.random(products.space.rng) / layout.n",
        RISK,
    ),
    Change(
        "failed-probe-passes",
        "_box/curvature.py",
        "probe.cg.p))\n                return False",
        "probe.cg.p))\n                return True",
        SHARP,
    ),
    Change(
        "floor-ignored",
        "_box/curvature.py",
        "-(floor + self._point.mu)",
        "-abs(floor + self._point.mu)",
        SHARP,
    ),
    Change(
        "relaxation-is-exact",
        "_box/lower_bound.py",
        "outcome.value - assessment.loss",
        "outcome.value",
        SHARP,
    ),
    Change(
        "no-rise",
        "_box/lower_bound.py",
        "moved(distance, rise - rounding,",
        "moved(distance, 0.0,",
        SHARP,
    ),
    Change(
        "cut-into-the-box",
        "_box/cuts.py",
        "xp.where(normal > 0, box.upper,",
        "xp.where(normal > 0, box.lower,",
        SHARP,
    ),
    Change(
        "ball-cuts-the-corner",
        "_box/cuts.py",
        "_BEYOND_THE_CORNER = 1.001",
        "_BEYOND_THE_CORNER = 0.9",
        SHARP,
    ),
    Change(
        "pressing-entries-count",
        "_proof/objective.py",
        "self.free_share * scales.a_norm",
        "scales.a_norm",
        RUN,
    ),
    Change(
        "measured-residual-ignored",
        "_box/lower_bound.py",
        "max(measured - tolerances.hidden_residual(best), 0.0)",
        "0.0",
        SHARP,
    ),
    # The certificate of infeasibility
    Change(
        "conflict-by-rounding",
        "_box/interior/feasibility.py",
        "_CONFLICT = 1024 * EPS",
        "_CONFLICT = 0.0",
        PARTS,
    ),
    Change(
        "small-normal-is-zero",
        "_box/interior/feasibility.py",
        "rounding = 16 * EPS *",
        "rounding = EPS**0.5 *",
        PARTS,
    ),
    Change(
        "limit-of-the-wrong-side",
        "_box/interior/feasibility.py",
        "np.where(both > 0, program.upper,",
        "np.where(both > 0, 0.0,",
        PARTS,
    ),
    Change(
        "infeasible-in-a-smaller-ball",
        "_box/interior/feasibility.py",
        "if distance > radius * (1 + MET):",
        "if distance > radius * 0.999:",
        PARTS,
    ),
    Change(
        "certificate-without-the-metric",
        "_box/interior/points.py",
        "find_feasible(program, self._dual_norm)",
        "find_feasible(program)",
        ANSWERS,
    ),
    Change(
        "giving-up-is-infeasible",
        "_box/region.py",
        "polyhedron.dual(z, lam) <= farthest * farthest:",
        "False:",
        ANSWERS,
    ),
    # The report and the rule
    Change(
        "rule-not-asked",
        "_report.py",
        "outcome.stationary and outcome.assessment.meets_rule",
        "outcome.stationary",
        REPORT,
    ),
    Change(
        "not-stationary",
        "_report.py",
        "outcome.stationary and outcome.assessment.meets_rule",
        "outcome.assessment.meets_rule",
        REPORT,
    ),
    Change(
        "half-the-loss",
        "_report.py",
        "fun - weight * assessment.loss",
        "fun - weight * assessment.loss / 2",
        REPORT,
    ),
    Change(
        "no-last-check",
        "_report.py",
        "problem, space)) is not None:",
        "problem, space)) is False:",
        REPORT,
    ),
    Change(
        "moved-without-anchor",
        "_proof/rule.py",
        "anchor=self.anchor + distance,",
        "anchor=self.anchor,",
        REPORT,
    ),
    Change(
        "slack-not-scaled",
        "_proof/rule.py",
        "factors = (gradient, curvature,",
        "factors = (gradient, 1.0,",
        REPORT,
    ),
    Change(
        "rule-beside-the-data",
        "_proof/objective.py",
        "if scales.value_per_length >= 0 or not added:",
        "if True:",
        REPORT,
    ),
    Change(
        "risk-starts-afresh", "_pipeline.py", "self._rng, self._risks)", "self._rng, Risks())", RISK
    ),
    Change(
        "same-random-vectors",
        "_pipeline.py",
        "self._rng or layout.generator",
        "layout.generator",
        RISK,
    ),
    # The sphere, least squares, a misfit and a centre
    Change("floor-not-shifted", "_method.py", " - self.objective.shift\n", "\n", SPHERE),
    Change(
        "floor-outlives-a-shift",
        "_state.py",
        "        self.space.forget(shift)\n        self._floor = -math.inf\n",
        "        self._floor = self.floor\n        self.space.forget(shift)\n",
        SPHERE,
    ),
    Change(
        "shift-not-in-the-rule",
        "_proof/objective.py",
        "math.sqrt(self.shift) * scales.radius",
        "0.0",
        REPORT,
    ),
    Change(
        "misfit-without-doubt",
        "_input/least_squares.py",
        "math.sqrt(doubt) / unit",
        "0.0",
        "input/test_measured_misfit.py",
    ),
    Change(
        "misfit-is-zero",
        "_input/least_squares.py",
        "of_distance_to_bound(misfit / unit)",
        "of_distance_to_bound(0.0)",
        "input/test_measured_misfit.py",
    ),
    Change(
        "rough-radius-accepted", "_input/discrepancy.py", "_WITHIN = 1e-4", "_WITHIN = 1e-2", MISFIT
    ),
    Change(
        "infeasible-by-rounding",
        "_input/discrepancy.py",
        "self._eta**2 > assessment.allowed_loss",
        "self._eta**2 > 0",
        MISFIT,
    ),
    Change(
        "center-rounds-off-bounds",
        "_input/center.py",
        "        if box is None:\n            return x\n",
        "        return x\n",
        MISFIT,
    ),
    # Rounding, noise and the metric's error
    Change(
        "any-dual-confirms",
        "_input/rescaling.py",
        "dual.is_proven and -visible / 2 <= first.value - dual.value <= visible",
        "True",
        RESCALING,
    ),
    Change(
        "rescaled-outside-the-ball",
        "_input/rescaling.py",
        "if dual.is_inside else None\n"
        "        if second is None or not self._replaces(second, first):",
        "\n        if second is None:",
        RESCALING,
    ),
    Change(
        "likely-loss-ignored",
        "_input/rescaling.py",
        "min(outcome.likely_loss, outcome.assessment.loss)",
        "0.0",
        RESCALING,
    ),
    Change(
        "noise-is-rounding",
        "_proof/errors.py",
        "self.rounding if scales.a_norm or scales.length else self.resolution",
        "self.resolution",
        NOISE,
    ),
    Change(
        "exact-metric",
        "_proof/errors.py",
        "metric.operator.asymmetry * magnification",
        "0.0",
        NOISE,
    ),
    Change(
        "own-multiplier-in-a-gap",
        "_proof/prover.py",
        "mu += scales.a_norm + scales.constraint_terms - x.curvature",
        "pass",
        NOISE,
    ),
]
