"""The feasible set: getting into it, staying in it, and the multipliers of its rows."""

import contextlib
import dataclasses
from typing import Any

import numpy as np
import scipy.sparse

from .._engine import Engine
from .._options import Options
from .._problem import STEP_FORM
from .._result import InfeasibleError
from .._vectors.short import EPS, Vector, norm
from .rows import Rows
from .subproblem import row_lengths, solve_within

# In units of the rounding of b'x: how far inside its limit a point is put, and up to where it then
# counts as on the limit.
_INSIDE, _ON_THE_LIMIT = 2, 16
# A projection is exact to the rounding of its own length, so a few more of them finish the job.
_PROJECTIONS = 4
# The relative error that a projection may have. It is at rounding as soon as it has its rows.
_TOL = 1e-12
# The ball in which to look for a feasible point grows by this factor, this many times.
_WIDEN, _WIDENINGS = 1e3, 6
_EMPTY = "no point satisfies the constraints and bounds together"


class Region:
    """Multipliers are positive at an upper limit and negative at a lower one."""

    def __init__(self, rows: Rows, options: Options) -> None:
        self.rows, self.B = rows, rows.B
        self.magnitudes = abs(self.B)
        self.lengths = row_lengths(self.B)
        self.equal = rows.lb == rows.ub
        self._options = dataclasses.replace(options, preconditioner=None, certify=False, tol=_TOL)
        # Clipping meets a bound exactly, so only the other rows need a margin.
        self._general = np.arange(len(rows.lb)) < len(rows.lb) - np.isfinite(rows.box).any(0).sum()

    def room(self, x: Vector, blur: Vector | float = 0.0) -> tuple[Vector, Vector]:
        """The limits on Bp for a step p. They are zero where x is on a limit, to within `blur`."""
        values, near = self.B @ x, _ON_THE_LIMIT * self._rounding(np.abs(x) + blur)
        below, above = self.rows.lb - values, self.rows.ub - values
        near[self.equal] = np.inf
        return np.where(below < -near, below, 0.0), np.where(above > near, above, 0.0)

    def admits(self, x: Vector) -> bool:
        """Whether x meets the bounds and the inequalities."""
        values = self.B @ x
        return bool(((self.rows.lb <= values) & (values <= self.rows.ub))[~self.equal].all())

    def scaled(self, scale: Vector) -> Any:
        """B, for variables in units of `scale`."""
        return self.B @ scipy.sparse.diags_array(scale)

    def enter(self, x0: Vector) -> Vector:
        """The feasible point nearest to the start."""
        return self.settle(x0, np.ones(len(x0)))

    def settle(self, x: Vector, scale: Vector, blur: Vector | float = 0.0) -> Vector:
        """The nearest feasible point, in units of `scale`.

        It is inside each inequality by more than b'x can round, if the region has room for that.
        A variable that is within the rounding of `blur` from a bound is put on it.
        """
        for bound in self.rows.box:
            x = np.where(np.abs(x - bound) <= _ON_THE_LIMIT * EPS * blur, bound, x)
        x = np.clip(x, *self.rows.box)
        lb, ub, thin, size = self.rows.lb, self.rows.ub, False, norm(x)
        for _ in range(_PROJECTIONS):
            values, rounding = self.B @ x, self._rounding(np.abs(x))
            roomy = self._general & (ub - lb > _ON_THE_LIMIT * rounding) & (not thin)
            margin = np.where(roomy, rounding, 0.0)
            excess = np.maximum(lb - values, values - ub)
            if (excess <= np.where(roomy, -margin, _INSIDE * rounding)).all():
                return x
            try:
                limits = lb - values + _INSIDE * margin, ub - values - _INSIDE * margin
                x = x + self._nearest(0 * x, scale, *limits)
            except InfeasibleError:
                # Rows that leave no interior conflict by their margins, or by the rounding of Bx.
                x, thin = self._nearest(x, scale, lb, ub), True
            x = np.clip(x, *self.rows.box)
        excess = np.maximum(lb - self.B @ x, self.B @ x - ub)
        if (excess > _TOL * max(size, norm(x)) * self.lengths).any():
            raise InfeasibleError(_EMPTY)
        return x

    def multipliers(self, x: Vector, blur: Vector, gradient: Vector, weights: Vector) -> Vector:
        """The v that minimises ‖weights·(gradient + B'v)‖. Only rows that bind take part."""
        below, above = self.room(x, blur)
        v, binds = np.zeros(len(below)), (below == 0) | (above == 0)
        if not binds.any():
            return v
        below, above = np.where(below == 0, 0, -np.inf), np.where(above == 0, 0, np.inf)
        rest = weights * gradient
        if rest.any():
            engine = Engine(lambda p: p, STEP_FORM, self._options)
            rows = self.scaled(weights)[binds], below[binds], above[binds]
            v[binds] = solve_within(engine, rest, 2 * norm(rest), rows)[1]
        return v

    def _nearest(self, x: Vector, scale: Vector, lb: Vector, ub: Vector) -> Vector:
        """The z nearest to x with lb ≤ Bz ≤ ub. A small ball keeps its rounding small."""
        B, target = self.scaled(scale), x / scale
        lengths = row_lengths(B)
        outside = (np.maximum(lb, -ub) / np.where(lengths > 0, lengths, 1)).max()
        radius = 4 * max(outside, norm(target))
        engine = Engine(lambda p: p, STEP_FORM, self._options)
        for _ in range(_WIDENINGS):
            with contextlib.suppress(InfeasibleError):
                step = solve_within(engine, -target, radius, (B, lb, ub))[0]
                if norm(step.x) < radius / 2:
                    return scale * step.x
            radius *= _WIDEN
        raise InfeasibleError(_EMPTY)

    def _rounding(self, size: Vector) -> Vector:
        rounding: Vector = 2 * EPS * (self.magnitudes @ size)
        return rounding
