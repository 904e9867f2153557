"""An iterate, the quadratic model g'p + ½p'Hp at it, and the steps that the solver finds on that.

The trust region is ‖p/scale‖ ≤ radius, with a scale for each variable.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._input.problem import STEP_FORM
from .._linalg.conversion import real_array
from .._linalg.short import Vector, norm, power_of_two
from .._linalg.source import Source, as_source
from .._options import Options
from .._pipeline import Pipeline
from .._result import Iteration
from .hessian import Apply
from .region import ON_THE_LIMIT, Region
from .singular import Mask

# A tol below this has the solver search in its own rounding (empirical).
_FINEST = 1e-12


@dataclass(frozen=True)
class FeasiblePoint:
    """A feasible x, with f, its gradient g, and multipliers: v for the rows, w for the bounds."""

    x: Vector
    error: Vector  # how far the rounding of the step that led here may have moved each variable
    value: float
    gradient: Vector
    v: Vector
    w: Vector
    projected: Vector  # g + B'v + w

    @staticmethod
    def at(
        region: Region, x: Vector, error: Vector, value: float, gradient: Vector, v: Vector
    ) -> "FeasiblePoint":
        """v is an estimate, of which only the rows that bind are kept. The best w follows."""
        below, above = region.slack(x, error)
        v = np.where(np.where(v > 0, above, below) == 0, v, 0.0)
        rest = gradient + region.B.T @ v if v.any() else gradient
        if not region.has_bounds:
            return FeasiblePoint(x, error, value, gradient, v, np.zeros(len(x)), rest)
        down, up = region.room(x)
        binds = np.where(rest > 0, -down, up) <= ON_THE_LIMIT * error
        binds |= region.singular.reached(x, value, gradient, rest)
        w = np.where(binds & np.isfinite(rest), -rest, 0.0)
        return FeasiblePoint(x, error, value, gradient, v, w, rest + w)

    @functools.cached_property
    def optimality(self) -> float:
        return float(np.abs(self.projected).max())

    @functools.cached_property
    def sensitivity(self) -> float:
        """Σ|gᵢxᵢ|, which bounds the change in f per relative change in x, to first order."""
        return float(np.abs(self.gradient) @ np.abs(self.x))

    def active(self, region: Region, tolerance: Vector) -> tuple[Any, Any]:
        """The rows and bounds that bind exactly, with a term in `projected` above the tolerance."""
        (below, above), (down, up) = region.slack(self.x), region.room(self.x)
        with np.errstate(over="ignore", invalid="ignore"):
            rows = np.abs(self.v) * (region.magnitudes @ (1 / tolerance)) > 1
        rows &= np.where(self.v > 0, above, below) == 0
        bounds = (np.where(self.w > 0, up, down) == 0) | region.singular.ahead(-self.w)
        return rows, bounds & (np.abs(self.w) > tolerance)


class Step(NamedTuple):
    """A step from the iterate, with what the model says of it."""

    p: Vector
    v: Vector  # the rows' multipliers at the step's end
    decrease: float  # of the model
    length: float  # ‖p/scale‖
    interior: bool  # whether a larger radius would give the same step
    proven: bool  # to be the model's global minimiser

    def within(self, longest: float, gradient: Vector) -> "Step":
        """Cut back to this Euclidean length, which keeps it feasible."""
        if (length := norm(self.p)) <= longest:
            return self
        t, slope = longest / length, float(gradient @ self.p)
        decrease = t * (t * (self.decrease + slope) - slope)
        return Step(t * self.p, self.v, decrease, t * self.length, False, self.proven)


class QuadraticModel:
    """The quadratic model of f at one iterate.

    Its solves share their products, so a step for another radius costs little.
    """

    def __init__(
        self, hessian: Apply, estimated: bool, region: Region, scale: Vector, options: Options
    ) -> None:
        """The asymmetry of an `estimated` Hessian counts as noise. The user's own is refused."""
        self.hessian, self._region, self._scale = hessian, region, scale
        self._allowed_asymmetry, self._options = math.inf if estimated else 0.0, options
        self._last: tuple[Mask, Pipeline] | None = None

    def _pipeline(self, free: Mask) -> Pipeline:
        """The solver for these variables alone. It is kept for as long as they are the same."""
        if self._last is None or not np.array_equal(self._last[0], free):
            options, scale = self._options, self._scale
            if options.preconditioner is not None:
                inverse = as_source(options.preconditioner, "preconditioner").apply
                inverse = _restricted(_scaled(inverse, 1 / scale), free)
                options = dataclasses.replace(options, preconditioner=inverse)
            product = _restricted(_scaled(self.hessian, scale), free)
            source = Source("hess", product, allowed_asymmetry=self._allowed_asymmetry)
            self._last = free, Pipeline(source, STEP_FORM, options, advises=False)
        return self._last[1]

    def step(
        self,
        point: FeasiblePoint,
        radius: float,
        active: tuple[Any, Any],
        forcing: float,
        enough: float | None,
        rough: bool,
    ) -> Step:
        """A step whose residual is at most `forcing` times the projected gradient.

        Args:
            active: Masks of the rows and the variables that the step must leave as they are.
            enough: If given, prove the step to be the model's best, unless it gains more than this.
            rough: Whether the step may keep to a face, short of the model's minimiser.
        """
        region, scale = self._region, self._scale
        # Held variables are left out of the solve, which can then often do without bounds.
        free = ~active[1]
        if not free.any():
            return Step(np.zeros(len(free)), point.v, 0.0, 0.0, True, True)
        lower, upper = region.singular.limits(point.x)
        limits = region.slack(point.x), (lower - point.x, upper - point.x)
        for (below, above), mask in zip(limits, active, strict=True):
            below[mask] = above[mask] = 0.0
        # These constraints' terms do not change the step, but would swamp the rest in rounding.
        v, gradient = active[0] * point.v, np.where(active[1], 0.0, point.gradient)
        if v.any():
            rest = np.where(active[1], 0.0, gradient + region.B.T @ v)
            # Where constraints are dependent, v may be huge and cancel against the bounds' terms.
            v, gradient = (
                (v, rest) if norm(scale * rest) < norm(scale * gradient) else (0 * v, gradient)
            )
        tol, slope = forcing, norm(scale * point.projected)
        if enough is None and slope:
            # The solver's tol is relative to its gradient, less the entries that press on bounds.
            unblocked = np.where(np.where(gradient > 0, *limits[1]) == 0, 0.0, gradient)
            tol = max(forcing * slope / max(norm(scale * unblocked), slope), _FINEST)

        def stop(record: Iteration) -> None:
            """The solver would go on until the value is accurate too, which no step needs."""
            if record.residual <= tol and (enough is None or -record.fun > enough):
                raise StopIteration

        solve = functools.partial(
            self._pipeline(free).solve, tol=tol, certify=enough is not None, callback=stop
        )
        end = region.solve(
            solve, gradient, radius, limits, scale, "descent" if rough else "minimiser", free
        )
        v = v + end.multipliers[0] if len(v) else v
        p = np.zeros(len(free))
        p[free] = end.x
        p *= scale
        return Step(p, v, -end.fun, norm(end.x), end.mu == 0, end.status == "optimal")


def _restricted(apply: Apply, free: Mask) -> Apply:
    """A's rows and columns for the free variables."""
    indices = np.flatnonzero(free)

    def product(v: Vector) -> Any:
        whole = np.zeros(len(free))
        whole[indices] = v
        return real_array(apply(whole), "a product").reshape(-1)[indices]

    return apply if free.all() else product


def _scaled(apply: Apply, scale: Vector) -> Apply:
    """diag(scale)·A·diag(scale). The user's A gets vectors of about unit length."""

    def product(v: Vector) -> Any:
        length = power_of_two(norm(scale * v))
        image = real_array(apply(scale * v / length), "a product").reshape(-1)
        # The solver reads the accuracy of the products from their type.
        return (length * scale * image).astype(np.result_type(image, np.float32), copy=False)

    return apply if (scale == 1).all() else product
