"""The feasible set, read from SciPy's constraints."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.vectors import EPS, Vector, finite_array, norm
from .._result import InfeasibleError

# A point is on the plane within this many rounding errors of b'x. `project` leaves up to three.
_ON_THE_PLANE = 16


@dataclass(frozen=True)
class HalfSpace:
    """b'x ≤ c. All of space has b = 0 and c = inf."""

    b: Vector
    c: float

    def room(self, x: Vector) -> float:
        """c - b'x, or zero where that is only rounding."""
        room = self.c - float(self.b @ x)
        return room if room > _ON_THE_PLANE * self._rounding(x) else 0.0

    def project(self, x: Vector) -> Vector:
        """The nearest feasible point. It lands inside by more than b'x can round."""
        excess = float(self.b @ x) - self.c
        while excess > -self._rounding(x):
            length = norm(self.b)
            x = x - ((excess + 2 * self._rounding(x)) / length) * (self.b / length)
            excess = float(self.b @ x) - self.c
        return x

    def multiplier(self, x: Vector, gradient: Vector) -> float:
        """The λ for which -(gradient + λb) is the projected gradient step from x."""
        excess = -float(self.b @ gradient) - self.room(x)
        return excess / norm(self.b) / norm(self.b) if excess > 0 else 0.0

    def _rounding(self, x: Vector) -> float:
        return 2 * EPS * float(np.abs(self.b) @ np.abs(x))


def read_constraints(constraints: Any, bounds: Any, n: int) -> HalfSpace:
    """Accept at most one linear inequality, and refuse whatever else would have to be ignored."""
    from scipy.optimize import Bounds, LinearConstraint

    if bounds is not None:
        pairs = np.broadcast(bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        if any(low not in (None, -np.inf) or high not in (None, np.inf) for low, high in pairs):
            raise ValueError(
                "bounds are not supported. A bound on one variable can be a LinearConstraint."
            )
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    sides = []
    for constraint in constraints:
        if not isinstance(constraint, LinearConstraint):
            kind = type(constraint).__name__
            raise ValueError(f"constraints must be one LinearConstraint, not a {kind}")
        if constraint.A.shape[1] != n:
            raise ValueError(f"constraints has {constraint.A.shape[1]} columns, for {n} variables")
        for sign, limits in ((1, constraint.ub), (-1, constraint.lb)):
            limits = sign * np.asarray(limits, dtype=np.float64)
            if np.isnan(limits).any():
                raise ValueError("constraints has a bound that is NaN")
            sides += [(constraint.A, i, sign, limits[i]) for i in np.flatnonzero(limits < np.inf)]
    if len(sides) > 1:
        raise ValueError(
            f"constraints has {len(sides)} finite bounds, but only one inequality is supported: "
            "one row, with either lb or ub. An equality or a two-sided row counts as two."
        )
    for matrix, row, sign, c in sides:
        b = sign * finite_array(matrix.T @ np.eye(1, matrix.shape[0], int(row))[0], "constraints")
        if c == -np.inf or (c < 0 and not b.any()):
            raise InfeasibleError("no point satisfies the constraints")
        if b.any():
            return HalfSpace(b, float(c))
    return HalfSpace(np.zeros(n), np.inf)
