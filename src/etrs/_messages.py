"""Each ending in words, with advice that can help in the user's own situation."""

import math
from typing import NamedTuple

from ._constraints.blocks import Block, name_rows
from ._constraints.verify import Missed, Violation
from ._endings import Handover, Reason
from ._method import Outcome
from ._options import Options
from ._result import Status
from ._terms import can_pass, term

_NEAREST_FITS = "The feasible point nearest the centre fits the data already, so it is the answer."
_FROM_ALTERNATING = (
    "The alternating method stalled {}, and handed over to the default subspace method."
)
_HANDOVERS = {
    Handover.to_whole_space: (
        "The iteration was slow, so it handed over to a basis of the whole space."
    ),
    Handover.ball_does_not_bind: _FROM_ALTERNATING.format("because the ball does not bind"),
    Handover.no_progress: _FROM_ALTERNATING.format("for lack of progress"),
    Handover.ridge: _FROM_ALTERNATING.format("on a ridge of k(t,λ)"),
    Handover.failed_proof: _FROM_ALTERNATING.format("at a point that failed the proof"),
}


class Situation(NamedTuple):
    """What a message depends on, beside the outcome."""

    options: Options
    fun: float
    lower_bound: float
    beyond_tol: bool  # whether those two are further apart than `tol` allows
    single: bool  # whether A works in float32
    least_squares: bool
    convex: bool  # whether that is known without a proof


def status_message(status: Status, outcome: Outcome, situation: Situation) -> str:
    """What the status means for this solve, and what to try next."""
    accuracy, sentences = f"{outcome.residual:.1e}", []
    if status is Status.optimal:
        sentences.append(_NEAREST_FITS if outcome.mu == math.inf else _optimal(situation))
    elif status is Status.uncertified:
        sentences.append(_uncertified(outcome, situation))
    elif outcome.stationary and situation.options.certify and not situation.convex:
        sentences.append(_only_the_proof(outcome))

    if status is Status.max_matvecs:
        cures = _either(_shortcuts(outcome, situation))
        advice = f"Raise {term('max_matvecs')}{f', or pass {cures}' if cures else ''}."
        sentences.append(f"Out of products, at a relative residual of {accuracy}. {advice}")
    elif status is Status.stopped:
        sentences.append(
            f"Stopped by {term('the callback')}, at a relative residual of {accuracy}."
        )
    elif status is Status.stalled:
        cause = _stall(outcome.reason, situation)
        sentences.append(f"Stalled at an accuracy (relative residual) of {accuracy}: {cause}.")
    return " ".join([*sentences, *(_HANDOVERS[handover] for handover in outcome.handovers)])


def violation_message(violation: Violation, blocks: list[Block]) -> str:
    """What a point misses of its constraints, and why."""
    if violation.missed is Missed.range:
        text = "x is outside float64's range. Rescale the problem"
    elif violation.missed is Missed.ball:
        text = (
            f"x is outside the ball by {violation.share:.1e} of the radius, which is more than "
            "rounding. Check that any metric is linear and accurate, or rescale the variables"
        )
    else:
        cause = "The rows are too nearly dependent for float64. Remove any that are redundant"
        if violation.missed is Missed.conflicting_rows:
            cause = "The rows conflict, by less than so large a radius's rounding. Correct them"
        text = (
            f"x misses {name_rows(blocks, violation.rows)} by up to {violation.share:.1e} of its "
            f"length, which is more than rounding. {cause}"
        )
    return f"Stalled at a point that is not feasible: {text}."


def _optimal(situation: Situation) -> str:
    if not situation.beyond_tol:
        return "Proven to be a global minimiser."
    gap = situation.fun - situation.lower_bound
    return (
        "Proven to be a global minimiser. That rests on the allowance for rounding in the "
        f"products, which could hide a value up to {gap:.2g} lower."
    )


def _uncertified(outcome: Outcome, situation: Situation) -> str:
    if outcome.reason is Reason.converged:
        return f"A KKT point, not proven to be global. {term('Pass certify=True')} for a proof."
    gap = situation.fun - situation.lower_bound
    share = f", which is {gap / abs(situation.fun):.2g} of |fun|" if situation.fun else ""
    bound = f"The minimum is at most {gap:.3g} below fun{share}."
    if situation.convex or outcome.case != "gap":
        return (
            f"A KKT point, not proven to be global: rounding keeps the proof from {term('tol')}. "
            f"{bound} A smaller radius or {_looser_tol()} makes a proof more likely."
        )
    return (
        "A KKT point, not proven to be global: with bounds the problem is NP-hard, and the rounds "
        f"of cuts ran out. {bound} A smaller radius makes a proof more likely, and another "
        f"{term('x0')} may end lower."
    )


def _only_the_proof(outcome: Outcome) -> str:
    finding = "Only the proof is missing: x is a KKT point, but may not be global."
    if outcome.case == "gap" or outcome.reason is Reason.metric_error:  # no floor under λ₁ helps
        return f"{finding} To accept x as it is, pass {term('certify=False')}."
    return (
        f"{finding} If you know a bound on the eigenvalues, pass {term('eig_lower_bound')}; to "
        f"accept x as it is, pass {term('certify=False')}."
    )


def _shortcuts(outcome: Outcome, situation: Situation) -> list[str]:
    """The options that could make this solve cheaper."""
    options, cures = situation.options, _preconditioner(situation)
    if not outcome.stationary and outcome.residual > outcome.assessment.rule.tol:
        cures.append(_looser_tol())
    needs_proof = options.certify and not situation.convex
    if needs_proof and options.eig_lower_bound is None and outcome.case != "gap":
        cures.append(term("eig_lower_bound"))
    return cures


def _stall(reason: Reason, situation: Situation) -> str:
    """A stall's cause, and then its cure."""
    looser = _looser_tol()
    match reason:
        case Reason.noise:
            cures = [looser, *["a more accurate operator"] * can_pass("operator")]
            return f"the products are too noisy for this {term('tol')}. Pass {_either(cures)}"
        case Reason.metric_error:
            return (
                "the metric's precision is too low for its condition number, so the ball is "
                f"uncertain. Apply the metric in float64, add damping to it, or pass {looser}"
            )
        case Reason.slow_iteration | Reason.slow_proof | Reason.level_residual:
            cures = [*_preconditioner(situation), looser]
            return f"the residual has stopped falling. Pass {_either(cures)}"
        case Reason.failing_proof:
            return f"the proof keeps failing. Pass {looser}, or {term('certify=False')}"
        case Reason.too_many_faces:
            return (
                "too many constraints meet in a duality gap for the search over their faces to "
                "end. The minimum is no lower than lower_bound"
            )
        case Reason.radius_too_large:
            return "the ball is too much larger than x for float64. Pass a smaller radius"
        case Reason.too_little_memory:
            return f"{term('max_memory')} is too small for so many binding constraints. Raise it"
        case Reason.dependent_rows:
            return (
                "the rows and the bounds are too nearly dependent to project on. Remove redundant "
                "rows, or rescale the variables with a diagonal metric"
            )
    return _rounding(situation)


def _rounding(situation: Situation) -> str:
    cures = ["use float64"] * situation.single
    sizes = "G's squared column norms" if situation.least_squares else "A's diagonal"
    cures += [f"rescale the variables (for example with {sizes} as the metric)"]
    cures += ["pass a smaller radius" if situation.convex else f"pass {_looser_tol()}"]
    if situation.least_squares:
        return (
            "the spectrum of G'G is beyond the arithmetic, so rounding in its products hides the "
            f"minimum. The usual cause is bad scaling of G's columns. For a cure, {_either(cures)}"
        )
    return (
        "A's spectrum is beyond the arithmetic, so rounding in its products hides the minimum. "
        "The usual cause is bad scaling. If penalty rows make A's norm so large, remove them or "
        "pass them as equalities. Otherwise "
        f"{_either(cures)}"
    )


def _preconditioner(situation: Situation) -> list[str]:
    """That cure, if the user can pass one and has not."""
    is_open = situation.options.preconditioner is None and can_pass("preconditioner")
    return ["a preconditioner"] if is_open else []


def _looser_tol() -> str:
    return f"a looser {term('tol')}"


def _either(items: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
