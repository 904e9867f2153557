"""The minimum under any linear constraints, by trying every face densely.

A minimiser is a local minimiser on the face of the rows that bind there. So it is a global
minimiser of that face's slice of the ball, or the slice's one other local one. Where a slice has a
continuum of minimisers, either all are feasible or one lies on a smaller face.

It shares no code with the solver.
"""

import numpy as np
import scipy.linalg
from numpy.linalg import norm
from reference import _local_points, ball_points

ROUNDING = 1e-12  # how far a point may be beyond a unit row, or the unit ball
DEPENDENT = 1e-10  # a unit row with no more than this outside the others' span depends on them


def _slice_points(A, a, centre, N):
    """The local minimisers on the unit ball's points centre + Nz."""
    spare = 1 - centre @ centre
    if spare <= 1e-14 or not N.size:
        return [centre]
    theta, Q = np.linalg.eigh(N.T @ A @ N)
    face = theta, (a - A @ centre) @ N @ Q, np.sqrt(spare)
    return [centre + N @ (Q @ z) for z in ball_points(*face) + _local_points(*face)]


def _bind(centre, N, row, bound):
    """The part of a face where row'x = bound, or None if the row is constant on the face."""
    within = row @ N
    if norm(within) <= DEPENDENT:
        return None
    step = N @ within * ((bound - row @ centre) / (within @ within))
    return centre + step, N @ scipy.linalg.null_space(within[None])


def _faces(face, sides):
    """This face, and all within it that meet the ball, as (shortest point, orthonormal basis)."""
    if face is not None and face[0] @ face[0] <= 1 + ROUNDING:
        yield face
        for i, side in enumerate(sides):
            yield from _faces(_bind(*face, *side), sides[i + 1 :])


def optimum(A, a, B, lb, ub, radius, excess=ROUNDING):
    """The least x'Ax - 2a'x on ‖x‖ ≤ radius and lb ≤ Bx ≤ ub, and x. (inf, None) if infeasible."""
    A, a = A * radius**2, a * radius
    lengths = norm(B, axis=1)
    if ((lengths == 0) & ((lb > 0) | (ub < 0))).any():
        return np.inf, None
    B, lb, ub, lengths = (v[lengths > 0] for v in (B, lb, ub, lengths))
    B, lb, ub = B / lengths[:, None], lb / lengths / radius, ub / lengths / radius

    face, sides = (np.zeros(len(a)), np.eye(len(a))), []
    for row, low, high in zip(B, lb, ub, strict=True):
        if low == high:
            face = _bind(*face, row, low) or face
        else:
            sides += [(row, bound) for bound in (low, high) if abs(bound) <= 1 + ROUNDING]
    values = [
        (x @ (A @ x - 2 * a), x * radius)
        for centre, N in _faces(face, sides)
        for x in _slice_points(A, a, centre, N)
        if (lb - excess <= B @ x).all() and (B @ x <= ub + excess).all()
    ]
    return min(values, key=lambda pair: pair[0], default=(np.inf, None))
