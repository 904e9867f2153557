"""The lowest objective that agrees with the products, if A has no unseen eigenvalue below -σ.

With S = A + σI and E = V·S·V' nonsingular, put Ã = S·V'·E⁻¹·V·S - σI. This is the block Gauss-Radau
extension of H with node -σ. It agrees with A on the basis, and is -σI outside the span of V and
V·A. The difference A - Ã is the Schur complement of E in S. So a probe that proves that complement
definite also proves A ⪰ Ã, and then the small problem with Ã bounds the true one from below.
"""

import dataclasses
import itertools

import numpy as np

from .._problem.nearest import DEPENDENT
from .._vectors.short import EPS, Matrix, Vector, padded
from .model import Model, Point, Rows

# Where σ is tried in each interval between E's poles, and the least share of all the intervals that
# one must have to be tried at all (empirical).
_SHARES = (0.97, 0.8, 0.5, 0.2)
_NARROW = 0.05
# Below those, σ's distance from its lower limit falls by this factor, this many times.
_RETREAT = 4
_RETREATS = 12


def least_unheld(model: Model, cuts: Rows) -> tuple[float, Vector]:
    """H's least curvature orthogonal to these cuts' normals, and its direction."""
    _, values, Vt = np.linalg.svd(model.B[list(cuts)])
    free = Vt[(values > DEPENDENT).sum() :]
    if not len(free):
        return np.inf, np.zeros(len(model.g))
    curvatures, vectors = np.linalg.eigh(free @ model.H @ free.T)
    return float(curvatures[0]), vectors[:, 0] @ free


def shifts(model: Model, point: Point, cuts: Rows, slack: float) -> list[float]:
    """The σ worth trying, from the largest, which has the shortest probe and the weakest bound.

    Above μ + slack the point itself would be beaten. The lower limit is set by the curvature that
    no cut can hold.
    """
    lowest = least_unheld(model, cuts)[0]
    high = point.mu + slack / 2
    low = min(max(-lowest, -np.abs(model.whole.theta).max()), high)
    if high - low <= slack:
        return [high]
    poles = [-theta for theta in model.whole.theta if low < -theta < high]
    intervals = itertools.pairwise([high, *poles, low])
    wide = [(top, bottom) for top, bottom in intervals if top - bottom >= _NARROW * (high - low)]
    tried = [
        bottom + share * (top - bottom)
        for top, bottom in wide or [(high, low)]
        for share in _SHARES
    ]
    return tried + [low + (tried[-1] - low) / _RETREAT**j for j in range(1, _RETREATS)]


def factor(gram: Matrix) -> Matrix:
    """A C with C'C = gram, and no more rows than its rank. Small columns stay accurate."""
    sizes = np.sqrt(np.abs(np.diag(gram)))
    scale = np.maximum(sizes, EPS * sizes.max(initial=0.0) or 1.0)
    cosines = np.clip(gram / np.outer(scale, scale), -1.0, 1.0)  # beyond that they are rounding
    values, vectors = np.linalg.eigh(cosines)
    C = (vectors * np.sqrt(np.maximum(values, 0.0))).T * scale
    return np.asarray(C[values > 4 * len(gram) * EPS])


def lower_model(
    model: Model, point: Point, cuts: Rows, C: Matrix | None, sigma: float, slack: float
) -> Model:
    """The problem with Ã and these cuts, plus slack·‖z - y‖², and with y exactly stationary.

    C's columns are the parts of A's products with the Ritz vectors that lie outside the basis. Its
    rows are the new coordinates, and one more stands for the rest of the space. None means that
    the basis is the whole space.
    """
    k, whole = len(model.g), model.whole
    size = k if C is None else k + len(C) + 1
    H = np.diag(np.full(size, -sigma))
    H[:k, :k] = model.H
    if C is not None:
        H[k:-1, :k] = C @ whole.N.T
        H[:k, k:-1] = H[k:-1, :k].T
        H[k:-1, k:-1] += (C / (whole.theta + sigma)) @ C.T
    H[np.diag_indices(size)] += slack
    B = np.zeros((len(cuts), size))
    B[:, :k] = model.B[list(cuts)]
    y: Vector = padded(point.y, size)
    g = H @ y + point.mu * y + padded((point.lam / 2) @ model.B[list(point.rows)], size)
    return dataclasses.replace(model, H=H, g=g, B=B, c=model.c[list(cuts)], polish=False)
