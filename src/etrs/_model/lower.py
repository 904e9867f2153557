"""The lower model: the lowest quadratic that agrees with the products, given a shift σ.

With S = A + σI and E = V·S·V' nonsingular, put

    Ã = S·V'·E⁻¹·V·S - σI.

Then Ã·V' = A·V', so Ã agrees with A on the basis. The difference A - Ã = S - S·V'·E⁻¹·V·S is zero
on the basis, and beyond it is the Schur complement of E in S. A probe that proves that complement
definite therefore proves A ⪰ Ã, whatever the signs of E's eigenvalues. With a metric M, read M for
the I beside A, and take "orthonormal" in M.

Write A·V' = V'·H + Q'·C, where Q's rows are orthonormal and orthogonal to V. In the coordinates of
V, of Q, and of any one direction beyond both, Ã is small:

    [ H   C'              0 ]
    [ C   C·E⁻¹·C' - σI   0 ]
    [ 0   0              -σ ]

This is the block Gauss-Radau extension of H with the node -σ.
"""

import dataclasses
import itertools

import numpy as np

from .._constraints.nearest import DEPENDENT
from .._linalg.short import EPS, Matrix, Vector, padded
from .model import CutSet, Model, Point

# Where σ is tried in each interval between the poles of E⁻¹, and the least share of all the
# intervals that one must have to be tried at all (empirical).
_SHARES = (0.9, 0.5)
_NARROW = 0.05
# Below those, σ's distance from its lower limit is quartered this many times.
_RETREATS = 11


def lower_matrix(model: Model, C: Matrix, sigma: float) -> Matrix:
    """Ã. C's columns belong to H's eigenvectors, in which E is diagonal."""
    k, (theta, Y) = len(model.g), model.spectrum
    H = np.diag(np.full(k + len(C) + 1, -sigma))
    H[:k, :k] = model.H
    H[k:-1, :k] = C @ Y.T
    H[:k, k:-1] = H[k:-1, :k].T
    H[k:-1, k:-1] += (C / (theta + sigma)) @ C.T
    return H


def lower_model(model: Model, H: Matrix, point: Point, cuts: CutSet) -> Model:
    """The problem with the matrix H = Ã and these cuts, whose normals the basis must hold.

    Its g makes the point exactly stationary. That differs from the true one by the point's
    residual, which the certificate counts. It takes no eigenvalue for rounding.
    """
    size, y = len(H), padded(point.y, len(H))
    B = np.zeros((len(cuts), size))
    B[:, : len(model.g)] = model.B[list(cuts)]
    g = H @ y + point.mu * y + padded((point.lam / 2) @ model.B[list(point.active)], size)
    c = model.c[list(cuts)]
    return dataclasses.replace(model, H=H, g=g, B=B, c=c, curvature_tol=0.0, refine=False)


def factor(gram: Matrix) -> Matrix:
    """A C with C'C = gram, and no more rows than its rank. Small columns stay accurate."""
    sizes = np.sqrt(np.abs(np.diag(gram)))
    scale = np.maximum(sizes, EPS * sizes.max(initial=0.0) or 1.0)
    cosines = np.clip(gram / np.outer(scale, scale), -1.0, 1.0)  # beyond that they are rounding
    values, vectors = np.linalg.eigh(cosines)
    C = (vectors * np.sqrt(np.maximum(values, 0.0))).T * scale
    return np.asarray(C[values > 4 * len(gram) * EPS])


def least_free_curvature(model: Model, cuts: CutSet) -> tuple[float, Vector]:
    """H's least curvature orthogonal to these cuts' normals, and its direction."""
    _, values, Vt = np.linalg.svd(model.B[list(cuts)])
    free = Vt[(values > DEPENDENT).sum() :]
    if not len(free):
        return np.inf, np.zeros(len(model.g))
    curvatures, vectors = np.linalg.eigh(free @ model.H @ free.T)
    return float(curvatures[0]), vectors[:, 0] @ free


def shifts(model: Model, highest: float, cuts: CutSet, resolution: float) -> list[float]:
    """The σ worth trying, from the largest, which has the shortest probe and the lowest Ã.

    Any σ gives a valid proof. But A may well curve as low outside the basis as it does inside, away
    from the normals, and no probe could pass below that. A range within `resolution` is one value.
    """
    theta = model.spectrum.values
    lowest = min(max(-least_free_curvature(model, cuts)[0], -np.abs(theta).max()), highest)
    if highest - lowest <= resolution:
        return [highest]
    poles = [-value for value in theta if lowest < -value < highest]
    intervals = [
        (top, bottom)
        for top, bottom in itertools.pairwise([highest, *poles, lowest])
        if top - bottom >= _NARROW * (highest - lowest)
    ]
    tried = [
        bottom + share * (top - bottom)
        for top, bottom in intervals or [(highest, lowest)]
        for share in _SHARES
    ]
    return tried + [lowest + (tried[-1] - lowest) / 4**j for j in range(1, _RETREATS + 1)]
