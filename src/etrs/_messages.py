"""Each status in words, with what to try next."""

from ._result import Status

ONLY_THE_PROOF = "Only the proof is missing: x is a KKT point, but may not be global. "

_MESSAGES = {
    Status.optimal: "Proven to be a global minimiser.",
    Status.uncertified: "A KKT point, not proven to be global. Pass certify=True for a proof.",
    Status.max_matvecs: (
        "Out of products, at a relative residual of {accuracy:.1e}. Raise max_matvecs, or pass a "
        "preconditioner{or_a_bound}."
    ),
    Status.stalled: "Stalled at an accuracy (relative residual) of {accuracy:.1e}: {reason}.",
    Status.stopped: "Stopped by the callback, at a relative residual of {accuracy:.1e}.",
}
_ACCEPT = "To accept x as it is, pass certify=False. "
_BOUND_OR_ACCEPT = (
    "If you know a bound on the eigenvalues, pass eig_lower_bound; to accept x as it is, pass "
    "certify=False. "
)


def status_message(
    status: Status, accuracy: float, reason: str, *, lacks_only_proof: bool, in_gap: bool
) -> str:
    """`reason` explains a stall. In a gap, no bound on the eigenvalues can replace the proof."""
    or_a_bound = " or a looser tol" if in_gap else ", a looser tol or an eig_lower_bound"
    message = _MESSAGES[status].format(accuracy=accuracy, reason=reason, or_a_bound=or_a_bound)
    if lacks_only_proof and status not in (Status.optimal, Status.uncertified):
        return ONLY_THE_PROOF + (_ACCEPT if in_gap else _BOUND_OR_ACCEPT) + message
    return message


def infeasible_message(missed: str) -> str:
    return f"Stalled at a point that is not feasible: {missed}."
