"""Describe a solve's best point in the user's units."""

import dataclasses
import math

import numpy as np

from ._problem.inputs import Inputs
from ._problem.scaled import Problem
from ._problem.verify import BallNorm, violation
from ._proof.dual import gap_dual
from ._proof.iterate import Iterate
from ._result import KKT, Case, Iteration, Result, Status
from ._search.search import Search
from ._vectors.kernels import combine
from ._vectors.short import EPS, Vector

# The case is called hard when μ is within this many times a negligible curvature of -λ₁.
_HARD = 40
# Pulling x into the ball by more than this could push it over a constraint.
_HARMLESS = 256 * EPS

_MESSAGES = {
    Status.optimal: "Proven to be a global minimiser.",
    Status.uncertified: "A KKT point, not proven to be global. Pass certify=True for a proof.",
    Status.max_matvecs: (
        "Out of products, at a relative residual of {accuracy:.1e}. Raise max_matvecs, or pass a "
        "preconditioner, a looser tol or an eig_lower_bound."
    ),
    Status.stalled: "Stalled at an accuracy (relative residual) of {accuracy:.1e}: {reason}.",
    Status.stopped: "Stopped by the callback, at a relative residual of {accuracy:.1e}.",
}
_ONLY_THE_PROOF = (
    "Only the proof is missing: x is a KKT point, but may not be global. If you know a bound on "
    "the eigenvalues, pass eig_lower_bound; to accept x as it is, pass certify=False. "
)
_IN_A_GAP = "There is a duality gap here, where a bound cannot replace the proof. "


def objective(problem: Problem, best: Iterate) -> float:
    return problem.units.fun(best.sizes.slope, best.sizes.length)


def cut_multiplier(problem: Problem, best: Iterate, has_cut: bool) -> float:
    """λ, for the cut b'x ≤ c."""
    cuts, units = problem.cuts, problem.units
    for j, lam in zip(best.point.rows, best.point.lam, strict=True):
        if has_cut and cuts.origins([j]) == [0]:
            return float(lam * (units.weight * units.gradient / cuts.rows.lengths[0]))
    return 0.0


def build_result(
    search: Search,
    inputs: Inputs,
    outcome: tuple[Status, str],
    eigensolver: str,
    history: list[Iteration],
) -> Result:
    """The `Result` for the search's best point. The outcome's text explains a stall."""
    space, problem, best, (status, reason) = search.space, search.problem, search.best, outcome
    layout, units, point = space.layout, problem.units, best.point
    x, square = _full_length(search)
    beyond = problem.cuts.apply((x if problem.offset is None else x - problem.offset)[None])[:, 0]
    beyond = (beyond - problem.cuts.c)[list(point.rows)]
    kkt = KKT(
        layout.largest(best.r if space.scaling is None else best.r / space.scaling)
        * units.gradient,
        point.mu * (square - 1) * units.gradient * units.x,
        units.fun(1.0, math.fsum(point.lam * beyond)),
    )
    pull = None if space.null is None else space.null.coefficients(search.lifter.gradient(point)[0])
    cut, *multipliers = _multipliers(problem, best, inputs, pull)
    proven, fun = status is Status.optimal, objective(problem, best)
    accuracy = (
        best.worst + 2 * best.standard.uncertainty if status is Status.stalled else best.residual
    )
    message = _MESSAGES[status].format(accuracy=accuracy / (best.sizes.scale or 1.0), reason=reason)
    success = status in (Status.optimal, Status.uncertified)
    if (
        not success
        and search.certify
        and search.accuracy.resolved(best.sizes, best.worst, best.standard)
    ):
        message = _ONLY_THE_PROOF + _IN_A_GAP * search.in_gap + message
    x *= units.x
    if space.scaling is not None:
        x *= space.scaling
    missed = _violation(search, inputs, x)
    result = Result(
        x=layout.export(x, inputs.shape),
        fun=fun,
        mu=point.mu * units.mu,
        lam=float(cut.sum()),
        status=status,
        success=success,
        message=message + search.note,
        case=_case(search),
        strong_duality=not _has_gap(search) if proven else None,
        dual_bound=_dual_bound(search, fun) if proven else None,
        kkt=kkt,
        matvecs=space.operator.count,
        iterations=len(history),
        eigensolver=eigensolver,
        history=tuple(history),
        lower_bound=_lower_bound(search, fun),
        multipliers=tuple(multipliers),
    )
    if not missed:
        return result
    return dataclasses.replace(
        result,
        status=Status.stalled,
        success=False,
        message=f"Stalled at a point that is not feasible: {missed}.",
        strong_duality=None,
        dual_bound=None,
        lower_bound=-math.inf,
    )


def _violation(search: Search, inputs: Inputs, x: Vector) -> str:
    """What x, in the user's units, misses of the user's own constraints."""
    space, conflict = search.space, search.problem.feasible.conflict
    norm = BallNorm(space.scaling)
    if space.metric is not None:
        K = space.metric.operator
        norm = BallNorm(space.scaling, K, K.error, space.basis.stretch)
    a, A, radius = search.problem.a_norm, space.operator.norm, space.radius(inputs.radius)
    step = a / A if a and A else math.inf
    return violation(x, inputs.blocks, radius, space.layout, norm, conflict, step)


def users_point(search: Search) -> Vector:
    """The best point, flat and in the user's units."""
    x, scaling = _full_length(search)[0] * search.problem.units.x, search.space.scaling
    return x if scaling is None else x * scaling


def _full_length(search: Search) -> tuple[Vector, float]:
    """x, and x'Mx. The basis is orthonormal only to rounding, so x may have to shrink a little."""
    space, problem, y = search.space, search.problem, search.best.point.y
    x = Mx = combine(y, space.basis.V, onto=problem.offset)
    if space.metric is not None:
        Mx = combine(y, space.basis.U, onto=problem.M_offset)
    square = space.layout.dot(x, Mx)
    shrink = 1 / math.sqrt(max(square, 1.0))
    if problem.offset is not None or problem.feasible.start is not None:
        shrink = max(shrink, 1 - _HARMLESS)
    x *= shrink
    return x, square * shrink**2


def _multipliers(
    problem: Problem, best: Iterate, inputs: Inputs, pull: Vector | None
) -> list[Vector]:
    """An array for each block of rows. `pull` is the equalities' part in the gradient."""
    sizes = [len(block.lower) for block in inputs.blocks]
    v, cuts, chosen = np.zeros(sum(sizes)), problem.cuts, list(best.point.rows)
    unit, rows = problem.units.weight * problem.units.gradient, cuts.index[chosen]
    v[cuts.rows.origins[rows]] = (
        cuts.sign[chosen] * best.point.lam * (unit / cuts.rows.lengths[rows])
    )
    if pull is not None:
        v[problem.equalities.origins] = -2 * pull * (unit / problem.equalities.lengths)
    return np.split(v, np.cumsum(sizes)[:-1])


def _lower_bound(search: Search, fun: float) -> float:
    best, prover, accuracy, units = (
        search.best,
        search.prover,
        search.accuracy,
        search.problem.units,
    )
    slack, tie = -(prover.bound(search.solution.lowest) + best.point.mu), 0.0
    if prover.gap_slack is not None:
        slack, tie = prover.gap_slack + accuracy.excuse, 2 * accuracy.tie(best.sizes)
    if slack == math.inf:
        return -math.inf
    loss = units.fun(*accuracy.loss(best.sizes, best.worst, best.standard, slack))
    return float(fun - max(loss, 0.0) - units.fun(tie))


def _dual_bound(search: Search, fun: float) -> float | None:
    problem = search.problem
    if not _has_gap(search):
        return fun
    if len(problem.cuts) != 1:
        return None
    dual = gap_dual(search.lifter, search.model, search.best, search.solution.lowest)
    constant = problem.units.fun(problem.offset_slope, problem.feasible.distance)
    return min(problem.units.fun(dual.bound) + constant, fun)


def _has_gap(search: Search) -> bool:
    """The proof may treat as a gap what is only the worst-case rounding."""
    return search.in_gap and search.solution.lowest + search.best.point.mu < -search.accuracy.error


def _case(search: Search) -> Case:
    mu = search.best.point.mu
    if _has_gap(search):
        return "gap"
    if mu == 0:
        return "interior"
    # The basis can hold x without holding v₁, which the proof then comes across.
    curvature = min(search.solution.lowest + mu, search.prover.flattest)
    return "hard" if curvature <= _HARD * search.accuracy.negligible(search.best.sizes) else "easy"
