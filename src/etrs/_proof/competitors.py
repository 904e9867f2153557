"""In a duality gap, look for a competitor: a point that the products so far cannot rule out.

A + μI is indefinite there, so the Lagrangian proves nothing. The lower model takes its place. Write
f̃ for its objective, in which x is exactly stationary, and r for x's true residual. If a probe at σ
passes then A ⪰ Ã, with equality along x. So for any z = x + d

    f(z) - f(x) ≥ f̃(z) - f̃(x) + 2r'd.

The search over faces shows that f̃(z) + τ‖z‖² ≥ f̃(x) - margin at every feasible z, or else finds a
competitor. Together these bound the loss by margin + 2ρ‖d‖ + τ‖z‖², and the certificate counts all
three. It writes τ‖d‖² for the last, which is safe: every distance that the rule checks bounds ‖z‖
as well.

The term in τ lets a singular A pass. It is also the only room for rounding in this small dense
work, which is about eps·‖Ã‖·‖z‖². If the probe passes, no eigenvalue of Ã is above ‖A‖.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._constraints.workspace import Workspace
from .._endings import Reason, Stalled
from .._linalg.short import SAFE_SQUARES, Matrix, Spectrum, Vector, padded, power_of_two
from .._model.branch import lowest_point
from .._model.descent import descend, descend_towards
from .._model.lower import factor, least_free_curvature, lower_matrix, lower_model
from .._model.model import CutSet, Model, Point
from .objections import Competitor

# The work of one search over faces. It takes a few seconds.
_BUDGET = 6000
# Two multipliers are the same if they are within this share of each other.
_SAME = 1e-6
# The solves with a metric that measure the Ritz vectors' residuals are this accurate.
_METRIC_ACCURACY = 1e-8


class Claim(NamedTuple):
    """The aim of a gap's proof: no feasible z has f̃(z) + slack·‖z‖² below f̃(x) - margin."""

    x: Point
    slack: float
    root_margin: float  # in a very large ball, the margin itself could underflow


class Finding(NamedTuple):
    """The outcome of a search for a competitor.

    If there is none and the search was `complete`, a probe at σ would end the proof.
    """

    sigma: float
    competitor: Competitor | None
    floor: float  # Ã's least eigenvalue, which that probe would make a floor under λ₁
    work: float
    complete: bool  # whether the search over faces ended within its budget


def residual_gram(space: Workspace, ritz: Spectrum) -> Matrix:
    """The inner products, in M⁻¹, of the Ritz vectors' residuals. This is the lower model's C'C."""
    basis, layout, (theta, Y) = space.basis, space.layout, ritz
    if space.metric is None and space.null is None:
        return layout.gram_of_difference(Y.T, basis.AV, (Y * theta).T, basis.V)
    gram = np.zeros((len(theta), len(theta)))
    for j, y in enumerate(Y.T):
        # One projection would leave rounding outside the null space, where AV is not small.
        z = space.steepest(space.project(basis.outside(y)), _METRIC_ACCURACY)
        gram[j] = layout.overlaps(basis.AV, z) @ Y - theta * (layout.overlaps(basis.MV, z) @ Y)
    # A row's error is in proportion to its own residual, so each entry comes from the smaller one.
    sizes = np.diag(gram)
    return np.asarray(np.where(sizes[:, None] <= sizes, gram, gram.T))


def find_competitor(
    model: Model, gram: Matrix, cuts: CutSet, sigmas: list[float], claim: Claim, hints: list[Vector]
) -> Finding:
    """Try each σ in turn. `cuts` are those whose normals the basis holds; the rest are left out."""
    C, k, work = factor(gram), len(model.g), 0.0
    for sigma in sigmas:
        point, lowest, complete, spent = _test(
            model, lower_matrix(model, C, sigma), claim, cuts, hints
        )
        work += spent
        if point is None:
            return Finding(sigma, None, lowest, work, complete)
        # A point whose μ is σ has moved along Ã's last coordinate, which stands for all that has
        # not been seen. No product can rule that out, but a smaller σ may.
        rests_on_sigma = point.mu + claim.slack <= sigma * (1 + _SAME)
        if not rests_on_sigma:
            break
    assert point is not None
    y = point.y[:k]
    if rests_on_sigma:
        # At the last σ, the basis has a direction of the same curvature -σ. The same move along
        # that gives either a better point, or one beyond a cut that the lower model lacks.
        y = y + point.y[-1] * least_free_curvature(model, cuts)[1]
    source = model.spectrum.vectors @ np.linalg.lstsq(C, point.y[k:-1], rcond=None)[0]
    return Finding(sigma, Competitor(y, source, model.most_violated(y, cuts)), -np.inf, work, True)


def find_competitor_in_whole_space(model: Model, claim: Claim, hints: list[Vector]) -> Finding:
    """When the basis spans the whole space, the model is its own lower model."""
    cuts = tuple(range(len(model.c)))
    point, lowest, complete, work = _test(model, model.H, claim, cuts, hints)
    competitor = None if point is None else Competitor(point.y, None, ())
    return Finding(np.inf, competitor, lowest, work, complete)


def _test(
    model: Model, H: Matrix, claim: Claim, cuts: CutSet, hints: list[Vector]
) -> tuple[Point | None, float, bool, float]:
    """A point that refutes the claim, Ã's least eigenvalue, and `complete` and `work`."""
    x, size, lower = claim.x, len(H), lower_model(model, H, claim.x, cuts)
    del H  # its copy below takes its place in memory
    # In a very large ball, the values near x would underflow. So there the lengths are scaled up.
    s = power_of_two(max(math.sqrt(SAFE_SQUARES[0]) / (x.length or 1.0), 1.0))
    if s * s > SAFE_SQUARES[1]:
        raise Stalled(Reason.radius_too_large)
    y, lengths = s * padded(x.y, size), ("g", "c", "radius", "offset_length")
    lower = dataclasses.replace(lower, **{name: s * getattr(lower, name) for name in lengths})
    ceiling = lower.value(y) - (s * claim.root_margin) ** 2
    lower = dataclasses.replace(lower, H=lower.H + claim.slack * np.eye(size))

    active = tuple(cuts.index(j) for j in x.active if j in cuts)
    hints = [s * padded(hint, size) for hint in hints]
    point, complete, work = _point_below(lower, ceiling, y, active, hints)
    point = None if point is None else point._replace(y=point.y / s)
    return point, lower.lowest - claim.slack, complete, work


def _point_below(
    model: Model, ceiling: float, y: Vector, active: CutSet, hints: list[Vector]
) -> tuple[Point | None, bool, float]:
    """A KKT point below the ceiling, whether the search was complete, and its work."""
    for hint in hints:  # an earlier competitor is likely to be one still
        point = descend_towards(model, y, hint)
        if model.value(point.y) < ceiling:
            return point, True, 0.0
    first = active
    if len(model.c) <= 2 * len(active) + 2:  # too few others to be worth leaving out
        first = tuple(range(len(model.c)))
    best, complete, work = lowest_point(model, ceiling, first, _BUDGET)
    return None if best is None else descend(model, best.y, best.active), complete, work
