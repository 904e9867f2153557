"""The small dense problems in a projection: one unknown for each row."""

import math

import numpy as np
from numpy.typing import NDArray

from .._linalg.short import EPS, Matrix, Vector

# A unit row is met if it is exceeded by this share of ‖z‖: the aim, and the most that is accepted
# from rows that conflict by the rounding in their data.
MET, CONFLICT_TOL = 8 * EPS, 1024 * EPS
# Eigenvalues of a Gram matrix with a unit diagonal are rounding below this share of the largest.
_SINGULAR = 8 * EPS


def newton_step(
    H: Matrix, lam: Vector, gaps: Vector, equal: NDArray[np.bool_], damping: float, size: float
) -> Vector:
    """Maximise gaps'δ - δ'(H + damping)δ/2, so that no inequality's λ + δ changes sign.

    Only the rows that bind or are exceeded take part. `size` is ‖z‖.
    """
    working = equal | (lam != 0) | (np.abs(gaps) > MET * size)
    values, vectors, lengths = _spectrum(H[np.ix_(working, working)])
    slopes, floor = (gaps[working] / lengths) @ vectors, _SINGULAR * max(values[-1], 1.0)
    # Between dependent rows the dual is linear, and rounding in the gaps must not pass for a slope.
    noise = (CONFLICT_TOL / 2 * size / lengths) @ np.abs(vectors)
    slopes[(values <= floor) & (np.abs(slopes) <= noise)] = 0.0
    roots = np.sqrt(np.maximum(values, floor) + damping)
    own = vectors @ (slopes / roots / roots) / lengths

    signs, at = np.where(equal, 0.0, np.sign(np.where(lam != 0, lam, gaps)))[working], lam[working]
    if len(own) > 1 and (signs * (at + own) < 0).any():
        from scipy.optimize import lsq_linear  # slow to import, but several rows have needed it

        unit = float(np.abs(slopes / roots).max())
        zero = -at * lengths / unit
        limits = np.where(signs > 0, zero, -math.inf), np.where(signs < 0, zero, math.inf)
        with np.errstate(all="ignore"):
            found = lsq_linear((vectors * roots).T, slopes / roots / unit, limits, "bvls", EPS)
        own = found.x * unit / lengths
        own = np.where((found.active_mask != 0) | (signs * (at + own) < 0), -at, own)
    step = np.zeros(len(lam))
    step[working] = own
    return step


def pseudo_inverse(H: Matrix) -> Matrix:
    """A generalised inverse of a Gram matrix, whose rows may be dependent and of any scale."""
    values, vectors, lengths = _spectrum(H)
    kept = values > _SINGULAR * len(H) * values.max(initial=1.0)
    vectors = vectors[:, kept] / lengths[:, None]
    return np.asarray((vectors / values[kept]) @ vectors.T)


def short_dot(u: Vector, v: Vector) -> float:
    """With the same bits on every process."""
    return math.fsum((u * v).tolist())


def _spectrum(H: Matrix) -> tuple[Vector, Matrix, Vector]:
    """The eigenpairs of a Gram matrix whose rows are scaled to unit length, and those lengths."""
    lengths = np.sqrt(np.diag(H))
    lengths[lengths <= EPS] = 1.0
    values, vectors = np.linalg.eigh(H / np.outer(lengths, lengths))
    return values, vectors, lengths
