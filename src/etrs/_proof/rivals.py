"""In a duality gap, look for the best point that the products so far cannot rule out."""

import math
from typing import NamedTuple

import numpy as np

from .._model.branch import lowest_point
from .._model.descent import advance, descend
from .._model.lower import factor, least_unheld, lower_model, shifts
from .._model.model import Model, Point, Rows
from .._problem.workspace import Workspace
from .._vectors import kernels
from .._vectors.short import EPS, Matrix, Vector, norm, padded

# The work of one search over faces, in tiny faces. It takes a few seconds.
_BUDGET = 6000
# The solves with a metric that measure the products' outside parts are this accurate.
_METRIC_SHARE = 1e-8


class Finding(NamedTuple):
    """A rival, or else a σ at which a probe would finish the proof."""

    sigma: float
    floor: float = -math.inf  # that probe would also prove this to be at most λ₁
    rival: Vector | None = None  # its part in the basis
    source: Vector | None = None  # the rest of it is the outside part of A times this
    cuts: Rows = ()  # those that it exceeds
    work: float = 0.0
    complete: bool = True  # whether the search over faces ended within its budget


def outside_gram(space: Workspace, spectrum: tuple[Vector, Matrix]) -> Matrix:
    """The inner products of the Ritz vectors' residuals."""
    basis, (theta, Y) = space.basis, spectrum
    if space.metric is None and space.null is None:
        gram = kernels.gram_of_difference(Y.T, basis.W, (Y * theta).T, basis.V)
        return space.layout.total(gram)
    gram = np.zeros((len(theta), len(theta)))
    for j, y in enumerate(Y.T):
        # One projection would leave rounding outside the null space, where W is not small.
        z = space.steepest(space.project(space.project(outside(space, y))), _METRIC_SHARE)
        in_basis = space.layout.overlaps(basis.U, z)
        gram[j] = space.layout.overlaps(basis.W, z) @ Y - theta * (in_basis @ Y)
    # A row's error is in proportion to its own residual, so each entry comes from the smaller one.
    sizes = np.diag(gram)
    return np.asarray(np.where(sizes[:, None] <= sizes, gram, gram.T))


def outside(space: Workspace, y: Vector) -> Vector:
    """The part of A·V'y that is orthogonal to the basis."""
    r = kernels.combine(y, space.basis.W)
    kernels.subtract_combination(r, space.basis.H @ y, space.basis.U)
    return r


def find_rival(
    model: Model,
    point: Point,
    gram: Matrix | None,
    *,
    cuts: Rows,
    hints: list[Vector],
    slack: float,
    tie: float,
    ceiling: float,
) -> Finding:
    """Small dense work only. `cuts` have their normals in the basis, and σ is at most `ceiling`.

    `gram` is None if the basis is the whole space.
    """
    C, k, work = None if gram is None else factor(gram), len(point.y), 0.0
    options = [0.0] if C is None else shifts(model, point, cuts, slack)
    options = [sigma for sigma in options if sigma <= ceiling] or options[-1:]
    for sigma in options:
        lower = lower_model(model, point, cuts, C, sigma, slack)
        y = padded(point.y, len(lower.g))
        bar = lower.value(y) - tie - 32 * EPS * norm(lower.H.ravel()) * point.length**2
        rival = _descend_from(lower, y, hints, bar)
        if rival is None:
            binding = tuple(cuts.index(j) for j in point.rows if j in cuts)
            few = tuple(range(len(cuts))) if len(cuts) <= 2 * len(binding) + 2 else binding
            best, complete, spent = lowest_point(lower, bar, few, _BUDGET)
            work += spent
            if best is None:
                return Finding(sigma, lower.whole.lowest - slack, work=work, complete=complete)
            rival = descend(lower, best.y, best.rows)
        # At μ = σ the rival leans on the curvature -σ itself, which no product can take away.
        if C is None or rival.mu + slack > sigma * (1 + 1e-6):
            y = rival.y[:k]
            break
    else:
        # σ is now the basis's own least curvature, so the rival has a twin in the basis. That twin
        # is either a better point, or beyond a cut that the lower model lacks.
        assert rival is not None
        y = rival.y[:k] + rival.y[-1] * least_unheld(model, cuts)[1]
    source = None if C is None else model.whole.N @ np.linalg.lstsq(C, rival.y[k:-1])[0]
    excess = model.exceeded(y)
    excess[list(cuts)] = 0.0
    worst = [j for j in np.argsort(-excess)[: 1 + len(cuts) // 4].tolist() if excess[j] > 0]
    return Finding(sigma, rival=y, source=source, cuts=tuple(worst), work=work)


def _descend_from(lower: Model, y: Vector, hints: list[Vector], bar: float) -> Point | None:
    """An earlier rival is likely to be one still, and then no search is needed."""
    for hint in hints:
        goal = padded(hint, len(y)) * (lower.radius / max(norm(hint), lower.radius))
        rival = descend(lower, advance(lower, lower.whole, y, goal)[0])
        if lower.value(rival.y) < bar:
            return rival
    return None
