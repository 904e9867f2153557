"""The feasible set, lower ≤ x ≤ upper and lb ≤ Bx ≤ ub: getting into it and staying in it."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy.sparse

from .._constraints.blocks import Block, check_constraints
from .._input.problem import STEP_FORM, Arguments
from .._linalg.conversion import real_array
from .._linalg.layout import Layout
from .._linalg.short import EPS, Vector, norm
from .._options import Options
from .._pipeline import Pipeline
from .._result import InfeasibleError, Result
from .faces import FEW_ROWS, Interval, solve_on_faces
from .singular import SingularBounds

# In units of the rounding of b'x: how far inside its limit a point is put, and up to where it then
# counts as on the limit.
_MARGIN, ON_THE_LIMIT = 2, 16
# A projection is exact to the rounding of its own length, so a second one finishes the job.
_PROJECTIONS = 2
# Rows that conflict by this share of ‖x‖ were meant to meet, as the solver has it too.
_CONFLICT = 1e-13
# A projection is sought within these multiples of the distance to the farthest constraint.
_NEARBY, _ANYWHERE = 1e6, 1 / EPS
# A projection takes this many products with the identity at most, and as many for each limit.
_PRODUCTS = 4


class Region:
    """The feasible set: the user's bounds, and the rows of all their constraints.

    A multiplier is positive at an upper limit and negative at a lower one.
    """

    def __init__(self, constraints: Any, bounds: Any, n: int) -> None:
        blocks = _read_constraints(constraints, n)
        parts = [scipy.sparse.csr_array(block.matrix) for block in blocks]
        self.B = scipy.sparse.csr_array(scipy.sparse.vstack(parts))
        self.magnitudes = abs(self.B)
        self.lb = np.concatenate([block.lower for block in blocks])
        self.ub = np.concatenate([block.upper for block in blocks])
        self.equal = self.lb == self.ub
        self.box = _read_bounds([(None, None)] if bounds is None else bounds, n)
        self.singular = SingularBounds(self.box)
        self.has_bounds = bounds is not None
        self.many = len(self.lb) > FEW_ROWS
        self._ends = np.cumsum([len(block.lower) for block in blocks])

    def within(self, lower: Vector, upper: Vector) -> "Region":
        """The same rows in a smaller box."""
        inner = copy.copy(self)
        inner.box = lower, upper
        return inner

    def split(self, v: Vector, w: Vector) -> list[Vector]:
        """The multipliers of each of the user's constraints, and then those of the bounds."""
        parts = np.split(v.copy(), self._ends)[1:-1]
        return [*parts, w.copy()] if self.has_bounds else parts

    def admits(self, x: Vector) -> bool:
        """Whether x meets the bounds and the inequalities."""
        in_box = (self.box[0] <= x) & (x <= self.box[1])
        return bool(in_box.all() and (self.equal | (self._excess(x) <= 0)).all())

    def slack(self, x: Vector, error: Vector | float = 0.0) -> Interval:
        """The limits on Bp for a step p: zero for a row that binds, to within this error in x."""
        if not len(self.lb):
            return np.zeros(0), np.zeros(0)
        values, near = self.B @ x, ON_THE_LIMIT * self._rounding(x, error)
        below, above = self.lb - values, self.ub - values
        near[self.equal] = np.inf
        return np.where(below < -near, below, 0.0), np.where(above > near, above, 0.0)

    def room(self, x: Vector) -> Interval:
        """The limits on the step itself."""
        return self.box[0] - x, self.box[1] - x

    def solve(
        self,
        solver: Callable[[Arguments], Result],
        gradient: Vector,
        radius: float,
        limits: tuple[Interval, Interval],
        scale: Vector,
        wanted: Literal["minimiser", "projection", "descent"] = "minimiser",
        free: Any = slice(None),
    ) -> Result:
        """Call the solver for p/scale, under these limits on Bp and on p.

        Only the `free` variables move, and the solver sees only those.
        """
        from scipy.optimize import LinearConstraint

        m = len(self.lb)
        B = (self.B @ scipy.sparse.diags_array(scale))[:, free] if m else self.B

        def solve(limits: Interval) -> Result:
            lower, upper = limits
            rows = LinearConstraint(B, lower[:m], upper[:m]) if m else None
            bounded = np.isfinite(lower[m:]).any() or np.isfinite(upper[m:]).any()
            bounds = (lower[m:], upper[m:]) if bounded else None
            return solver(
                Arguments((scale * gradient)[free], radius=radius, constraints=rows, bounds=bounds)
            )

        lower, upper = (np.r_[rows, (box / scale)[free]] for rows, box in zip(*limits, strict=True))
        if wanted == "minimiser" or not self.many:
            return solve((lower, upper))
        return solve_on_faces(
            solve, lambda p: np.r_[B @ p, p], (lower, upper), exact=wanted == "projection"
        )

    def enter(self, x0: Vector) -> Vector:
        """The feasible point nearest to the start."""
        if (x := self.project(x0, np.ones(len(x0)))) is None:
            raise InfeasibleError("no point satisfies the constraints and bounds together")
        return x

    def project(self, x: Vector, scale: Vector, fixed: Any = False) -> Vector | None:
        """The nearest feasible point in the norm ‖p/scale‖, or None if there is none.

        It is inside each inequality by more than b'x can round, if the region has room for that.
        The variables in the mask `fixed` do not move, unless the rows need them to.
        """
        near = np.clip(x, *self.box)
        if not len(self.lb):
            return near
        with contextlib.suppress(InfeasibleError):
            for _ in range(_PROJECTIONS):
                rounding = self._rounding(near)
                margin = np.where(self.ub - self.lb > ON_THE_LIMIT * rounding, rounding, 0.0)
                if (self._excess(near) <= np.where(margin, -margin, _MARGIN * rounding)).all():
                    return near
                values = self.B @ x
                rows = self.lb - values + _MARGIN * margin, self.ub - values - _MARGIN * margin
                if self.many and self._nearly_meets(x):  # or each guess would add one of them
                    on_lb, on_ub = (side == 0 for side in self.slack(x))
                    rows = np.where(on_ub & ~on_lb, *rows[::-1]), np.where(on_lb, *rows)
                down, up = (np.where(fixed, 0.0, side) for side in self.room(x))
                step = self._nearest(0 * x, (rows, (down, up)), scale, _NEARBY)
                x = near = np.clip(x + step, *self.box)
                if norm(x) <= _CONFLICT * norm(step):  # only rounding is left, as at a cone's apex
                    x = near = np.clip(0 * x, *self.box)
        # Rows that leave no interior conflict by their margins, or by the rounding of Bx. Beside x
        # that is nothing, so the solver forgives it when it is asked for x, and not for a step.
        if not self._nearly_meets(near):
            with contextlib.suppress(InfeasibleError):
                near = self._nearest(x, ((self.lb, self.ub), self.box), np.ones(len(x)), _ANYWHERE)
        return near if self._nearly_meets(near) else None

    def _nearest(
        self, target: Vector, limits: tuple[Interval, Interval], scale: Vector, reach: float
    ) -> Vector:
        """The solver starts from the point nearest to 0, so for that target it need not search."""
        (lb, ub), (lower, upper) = limits
        gaps = np.r_[np.maximum(lb, -ub), np.maximum(lower, -upper)]
        lengths = np.r_[self.magnitudes @ scale, scale]
        distance = (gaps[lengths > 0] / lengths[lengths > 0]).max(initial=norm(target)) or 1.0
        products = _PRODUCTS if self.many else 1  # the guesses at a face need its multipliers
        solver = _identity(_PRODUCTS * len(gaps) if target.any() else products)
        end = self.solve(solver, -target, reach * distance, limits, scale, "projection")
        return np.asarray(scale * end.x)

    def _nearly_meets(self, x: Vector) -> bool:
        return bool((self._excess(x) <= _CONFLICT * norm(x) * self.magnitudes.sum(axis=1)).all())

    def _excess(self, x: Vector) -> Vector:
        values = self.B @ x
        return np.asarray(np.maximum(self.lb - values, values - self.ub))

    def _rounding(self, x: Vector, error: Vector | float = 0.0) -> Vector:
        return np.asarray(2 * (self.magnitudes @ (EPS * np.abs(x) + error)))


def _identity(products: int) -> Callable[[Arguments], Result]:
    return Pipeline(lambda p: p, STEP_FORM, Options(certify=False, max_matvecs=products)).solve


def _read_constraints(constraints: Any, n: int) -> list[Block]:
    """The solver's blocks, of which the first is empty. SciPy's other kinds are refused."""
    from scipy.optimize import LinearConstraint

    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    for i, constraint in enumerate(constraints):
        if not isinstance(constraint, LinearConstraint):
            raise ValueError(
                f"constraints[{i}] must be a LinearConstraint, not a {type(constraint).__name__}: "
                "nonlinear constraints are not supported"
            )
        _refuse_empty(constraint.lb, constraint.ub, f"constraints[{i}]")
    no_cut = Block("b", np.zeros((0, n)), np.zeros(0), np.zeros(0))
    return check_constraints(no_cut, constraints, Layout(n))


def _read_bounds(bounds: Any, n: int) -> Interval:
    """SciPy's `minimize` takes a pair for each variable, where the solver takes one of arrays."""
    from scipy.optimize import Bounds

    try:
        lb, ub = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else zip(*bounds, strict=True)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be a Bounds, or a (min, max) pair for each variable"
        ) from error

    def read(limits: Any, absent: float) -> Vector:
        if not isinstance(limits, np.ndarray) or limits.dtype == object:
            limits = np.hstack([absent if limit is None else limit for limit in limits])
        array = real_array(limits, "bounds").astype(np.float64).reshape(-1)
        if len(array) not in (1, n):
            raise ValueError(f"bounds has {len(array)} limits on one side; expected {n}")
        if np.isnan(array).any():
            raise ValueError("bounds has a limit that is NaN")
        return np.broadcast_to(array, n)

    box = read(lb, -np.inf), read(ub, np.inf)
    _refuse_empty(*box, "bounds")
    return box


def _refuse_empty(lb: Any, ub: Any, name: str) -> None:
    lb, ub = np.broadcast_arrays(np.ravel(lb), np.ravel(ub))
    for i in np.flatnonzero((lb > ub) | (lb == np.inf) | (ub == -np.inf)):
        raise InfeasibleError(f"no point satisfies {name}: entry {i} has lb {lb[i]} and ub {ub[i]}")
