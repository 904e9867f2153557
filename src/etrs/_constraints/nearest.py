"""The shortest y with By ≤ c, for a small dense B: Goldfarb and Idnani's dual method."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr_delete, qr_insert, solve_triangular

from .._linalg.short import EPS, Matrix, Vector, norm

# B's rows are parts of unit vectors, so these are in units of eps·‖y‖ and eps (both empirical).
ROW_TOL = 16 * EPS  # a row is met if it is exceeded by no more
DEPENDENT = 256 * EPS  # a row depends on others if no more of it lies outside their span
# Rows that conflict by less than this were meant to meet, and their data has been rounded.
CONFLICT_TOL = 400 * EPS
# A point this close to the unit sphere is on it: a normal's length is no more accurate.
SPHERE_TOL = 4 * EPS
# From outside the allowance is wider, so that a c computed as -radius·‖b‖ is never refused.
OUTSIDE_TOL = 64 * EPS


class Nearest(NamedTuple):
    """The outcome of a search for the feasible point nearest the origin."""

    y: Vector
    rows: list[int]  # those that hold y where it is, or else those that contradict each other
    feasible: bool


def longest_row(B: Matrix) -> float:
    """The scale of B's rounding. Only a metric can make a row longer than one."""
    return math.sqrt(np.einsum("ij,ij->i", B, B).max(initial=1.0))


def nearest(B: Matrix, c: Vector, offset: float = 0.0, allowed: float = 0.0) -> Nearest:
    """Rows that conflict only by rounding all give way by as much, and so count as feasible.

    `offset` is the length of any other vector whose rounding has gone into c. A conflict of up to
    `allowed` is rounding however short y is.
    """
    size = longest_row(B)
    B, c = B / size, c / size
    found, conflict = _nearest(B, c, offset)
    relaxation, scale = 0.0, norm(found.y) + offset
    most = max(CONFLICT_TOL * scale, allowed)
    # Each round gives way by a little more than the conflict, since another may lie behind it.
    while (
        not found.feasible and 0 < (relaxation := relaxation + 1.1 * conflict + EPS * scale) <= most
    ):
        found, conflict = _nearest(B, c + relaxation, offset)
        relaxation *= 1.5
    return found


def _nearest(B: Matrix, c: Vector, offset: float) -> tuple[Nearest, float]:
    """Also gives the amount by which each row of a conflict would have to give way.

    y is always the shortest point on the active `rows`, with multipliers `weights` ≥ 0, and QR is
    their normals' factorisation. The most violated row j joins them. On the way, an active row
    whose multiplier falls to zero leaves. If row j is a combination of the active rows with no
    positive coefficient, that combination proves a conflict.
    """
    k = B.shape[1]
    y, weights, Q, R = np.zeros(k), np.zeros(0), np.eye(k, order="F"), np.zeros((k, 0))
    rows: list[int] = []
    for _ in range(20 * len(c) + 1):  # rounding could make it cycle
        excess = B @ y - c
        excess[rows] = -math.inf
        if excess.max(initial=0.0) <= ROW_TOL * (norm(y) + offset):
            break
        j, weight = int(np.argmax(excess)), 0.0
        while True:
            h, parts = len(rows), B[j] @ Q
            coefficients = solve_triangular(R[:h], parts[:h], check_finite=False) if h else weights
            over, new, spread = (
                float(B[j] @ y - c[j]),
                norm(parts[h:]),
                1 + np.abs(coefficients).sum(),
            )
            dependent = new <= DEPENDENT * spread
            full = math.inf if dependent else over / new / new
            steps = np.full(h + 1, full)
            np.divide(weights, coefficients, out=steps[:h], where=coefficients > DEPENDENT * spread)
            i = h if full <= steps.min() else int(np.argmin(steps))
            if steps[i] == math.inf:
                used = [
                    row
                    for row, s in zip(rows, coefficients, strict=True)
                    if s < -DEPENDENT * spread
                ]
                return Nearest(y, [j, *used], False), max(over, 0.0) / spread
            if not dependent:
                y = y - steps[i] * (Q[:, h:] @ parts[h:])
            weights, weight = weights - steps[i] * coefficients, weight + steps[i]
            if i == h:
                Q, R = qr_insert(
                    Q, R, B[j].copy(), h, "col", overwrite_qru=True, check_finite=False
                )
                rows, weights = [*rows, j], np.append(weights, weight)
                y = Q[:, : h + 1] @ solve_triangular(R[: h + 1], c[rows], "T", check_finite=False)
                break
            Q, R = qr_delete(Q, R, i, 1, "col", overwrite_qr=True, check_finite=False)
            rows, weights = rows[:i] + rows[i + 1 :], np.delete(weights, i)
    return Nearest(y, rows, True), 0.0
