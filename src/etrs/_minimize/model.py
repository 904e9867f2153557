"""The quadratic model at one iterate, and the steps that the solver finds on it.

Steps are measured in units of `scale`, one for each variable: the trust region is ‖p/scale‖ ≤
radius. The scale is all ones unless the Hessian's rows differ too much in size for float64.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._engine import Engine
from .._operators.source import as_source
from .._options import Options
from .._problem import STEP_FORM
from .._vectors.conversion import real_array
from .._vectors.short import EPS, Vector, norm, power_of_two
from .hessian import Apply
from .point import Point
from .region import Region
from .subproblem import row_lengths, solve_within, stop_below

# Variables are rescaled once a row of the Hessian is the first number times another, and until
# none is the second (both empirical). Each sweep at least halves the logarithm of that ratio.
_UNEVEN, _EVEN, _SWEEPS = 1e4, 1e2, 6
# Random products that estimate the sizes of the rows: for a first look, and to act on.
_GLANCE, _PROBES = 2, 8
# An entry of the gradient is trusted to this many rounding errors of its terms (empirical).
_GRADIENT_ROUNDING = 8
# A step is worth trying if it promises this many negligible decreases.
WORTH_TRYING = 4
# A slope s under a curvature κ makes a ridge of s²/(2κ). This allows for a low estimate of κ.
_RIDGE = 4
# The proof only has to tell positive curvature from negative, so its tolerance is loose.
_PROOF: dict[str, Any] = {"certify": True, "tol": 1e-2}
# A product must leave room in float64 for a factor of the radius.
_LARGEST = 1e280
# A least curvature above this share of the largest is too unlikely to try to prove (empirical).
_LIKELY = 0.1


class NotFinite(ValueError):
    """A product with the Hessian is not finite."""


class Step(NamedTuple):
    p: Vector
    decrease: float  # of the model
    length: float  # in units of the scale
    inside: bool  # whether a larger radius would give the same step
    proven: bool

    def within(self, longest: float, gradient: Vector) -> "Step":
        """Cut back to this Euclidean length, which keeps it feasible."""
        if (length := norm(self.p)) <= longest:
            return self
        t, slope = longest / length, float(gradient @ self.p)
        decrease = t * (t * (self.decrease + slope) - slope)
        return Step(t * self.p, decrease, t * self.length, False, self.proven)


class Model:
    """Its solves share their products, so a step for another radius costs little."""

    def __init__(
        self,
        point: Point,
        hessian: Apply,
        region: Region,
        scale: Vector,
        options: Options,
        count: Callable[[], object],
    ) -> None:
        self.point, self.scale = point, scale
        self._hessian, self._region, self._options, self._count = hessian, region, options, count
        self._sizes = np.zeros(len(scale))  # of the scaled Hessian's rows, once measured
        self._engines: dict[float, Engine] = {}

    def rescale(self, rng: np.random.Generator) -> None:
        """Shrink the units of variables that are far stiffer than others (Ruiz's iteration)."""
        scale = self.scale
        sizes = scale * self._row_sizes(scale, _GLANCE, rng)
        for sweep in range(_SWEEPS if _spread(sizes) > _UNEVEN else 0):
            sizes = scale * self._row_sizes(scale, _PROBES, rng)
            if _spread(sizes) <= (_EVEN if sweep else _UNEVEN):
                break
            softest = sizes[sizes > 0].min()
            change = np.sqrt(softest) / np.sqrt(np.maximum(sizes, softest))
            change /= (scale * change).max()
            scale, sizes = scale * change, sizes * change * change
        self._sizes = sizes
        if scale is not self.scale:
            self.scale, self._engines = scale, {}

    def gradient_rounding(self, eps: float, rng: np.random.Generator) -> Vector:
        """The error to expect in each entry of the projected gradient. Call `rescale` first.

        Rounding x changes entry i by eps·Σ|Hᵢⱼxⱼ|. If f is a sum of squares, the entry's own terms
        add up to at most √(2|f|Hᵢᵢ). Both change with a variable's scale just as its entry does.
        """
        point = self.point
        terms = self._row_sizes(np.abs(point.x), _PROBES, rng)
        terms += math.sqrt(2 * abs(point.value)) * np.sqrt(self._sizes) / self.scale
        terms += np.abs(point.gradient) + self._region.magnitudes.T @ np.abs(point.v)
        return _GRADIENT_ROUNDING * eps * terms

    @property
    def slope(self) -> float:
        """The length of the projected gradient, in the scaled variables."""
        return norm(self.scale * self.point.projected)

    def newton(self, radius: float, forcing: float, negligible: float | None = None) -> Step:
        """A step whose residual is `forcing` times the projected gradient. It needs no proof.

        It keeps to the rows that the gradient presses on. Given a `negligible` decrease, it keeps
        only to those that it would gain no more by leaving.
        """
        point, region = self.point, self._region
        below, above = region.room(point.x)
        held = self._held(negligible) & (np.where(point.v > 0, above, below) == 0)
        below[held] = above[held] = 0.0
        gradient = self._gradient(held)
        tol = max(forcing * self.slope / max(norm(gradient), self.slope or 1.0), EPS)
        return self._solve(gradient, 0.0, radius, (below, above), negligible or 0.0, tol=tol)

    def escape(self, radius: float, negligible: float, gtol: float, reach: float) -> Step:
        """At a stationary point, prove that the model offers no descent, or find some.

        What is left of the gradient is dropped, and curvature too slight to beat gtol within
        `reach` is shifted away. Otherwise both would have to be resolved to rounding.
        """
        held, (below, above) = self._held(negligible), self._region.room(self.point.x)
        below[held] = above[held] = 0.0
        shift = gtol * min(1 / reach, float(self._sizes.max()))
        return self._solve(0 * self.scale, shift, radius, (below, above), negligible, **_PROOF)

    def is_bowl(self, radius: float, negligible: float) -> bool:
        """Try to prove, for the price of `escape` alone, that no step gains over `negligible`.

        If every curvature is at least σ, a gradient r is worth at most ‖r‖²/(2σ).
        """
        v, (below, above) = self.point.v, self._region.room(self.point.x)
        held = self._held(negligible)
        negligible -= float(v[v > 0] @ above[v > 0] + v[v < 0] @ below[v < 0])
        slope = norm(self._gradient(held))
        least = slope * (slope / (2 * negligible)) if negligible > 0 else math.inf
        if not 0 < least < _LIKELY * self._sizes.max():
            return False

        free = np.where(held | self._region.equal, 0.0, np.inf)
        how = _PROOF | {"callback": stop_below(-negligible)}
        step = self._solve(0 * self.scale, -least, radius, (-free, free), negligible, **how)
        return step.proven and step.decrease <= negligible

    def _held(self, negligible: float | None) -> Any:
        """The rows with a multiplier. Or only those behind a ridge that is higher than `negligible`
        even if the curvature across it is the largest, which `rescale` must have measured."""
        least = 0.0
        if negligible is not None:
            least = _RIDGE * math.sqrt(negligible) * math.sqrt(self._sizes.max())
        return np.abs(self.point.v) * row_lengths(self._region.scaled(self.scale)) > least

    def _gradient(self, held: Any) -> Vector:
        """Scaled, and without the share of these rows, which would swamp the rest in rounding."""
        point, region = self.point, self._region
        return np.asarray(
            self.scale * (point.gradient + region.B.T @ ((held | region.equal) * point.v))
        )

    def _solve(
        self,
        gradient: Vector,
        shift: float,
        radius: float,
        room: tuple[Vector, Vector],
        enough: float,
        **how: Any,
    ) -> Step:
        scale, options = self.scale, self._options
        if options.preconditioner is not None:
            apply = as_source(options.preconditioner, "preconditioner").apply
            options = dataclasses.replace(options, preconditioner=_between(1 / scale, apply, 0.0))
        options = dataclasses.replace(options, **how)
        if shift not in self._engines:
            self._engines[shift] = Engine(_between(scale, self._product, shift), STEP_FORM, options)
        engine = self._engines[shift]
        engine.options = options
        rows = self._region.scaled(scale), *room
        step = solve_within(engine, gradient, radius, rows, WORTH_TRYING * enough)[0]
        return Step(scale * step.x, -step.fun, norm(step.x), step.mu == 0, step.success)

    def _row_sizes(self, weights: Vector, count: int, rng: np.random.Generator) -> Vector:
        """The length of each row of H·diag(weights), estimated from `count` products at most."""
        n, length = len(weights), norm(weights)
        probes = np.eye(n) if n <= count else rng.standard_normal((count, n)) / math.sqrt(count)
        sizes = np.zeros(n)
        for probe in probes if length else ():
            sizes = np.hypot(sizes, self._product(weights / length * probe))
        return sizes * length

    def _product(self, v: Vector) -> Any:
        self._count()
        image = real_array(self._hessian(v), "a product with hess")
        if image.size != len(v):
            raise ValueError(
                f"a product with hess has shape {image.shape}; expected length {len(v)}"
            )
        if not float(np.abs(image).max()) < _LARGEST:
            raise NotFinite("a product with hess contains NaN or inf, or is about to overflow")
        return image.reshape(-1)


def _between(scale: Vector, apply: Apply, shift: float) -> Apply:
    """diag(scale)·A·diag(scale) + shift·I. The user's A gets vectors of about unit length."""

    def product(v: Vector) -> Any:
        length = power_of_two(norm(scale * v))
        image = real_array(apply(scale * v / length), "a product").reshape(-1)
        # The solver reads the accuracy of the products from their type.
        return (length * scale * image + shift * v).astype(np.result_type(image, np.float32))

    return product


def _spread(sizes: Vector) -> float:
    """The ratio of the largest size to the least that is not zero."""
    return float(sizes.max()) / float(sizes[sizes > 0].min(initial=math.inf))
