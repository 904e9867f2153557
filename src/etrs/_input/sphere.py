"""The minimum on the sphere x'Mx = R², as the minimum in the ball for A - σM.

Let z be orthogonal to every row, and let σ exceed z'Az/z'Mz. The shifted objective is then strictly
concave along z, and no row limits a move along z, so no point inside the ball is a minimiser. On
the sphere the two objectives differ by the constant σR². The ball's multiplier is μ + σ.
"""

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

from .._box import BoundedEngine
from .._linalg.layout import Layout, LongVector
from .._linalg.operator import Operator
from .._linalg.short import EPS
from .._linalg.source import Source, as_source
from .._options import Options
from .._result import KKT, Iteration, Result
from .arrays import is_single, long_vector
from .free_direction import free_direction
from .inputs import Arguments, Form, Inputs, check_inputs, check_options
from .passes import LEAST_PASS, Passes, rescale_residual, tolerances

# σ exceeds z'Az by this share of ‖Az‖. Far less would leave the curvature along z to rounding, and
# far more would round A away in A - σM.
_MARGIN = 1 / 4
# The margin is at least this share of ‖a‖/R, so that there is one even if A is zero.
_LEAST_MARGIN = 2.0**-20
# A Solver keeps its σ, and so its basis, while the margin is within this factor of the right one.
_KEPT_WITHIN = 16
# A pass uses this share of the tol that is needed, so that a slight change in μ needs no other.
_SPARE = 0.5
# Where the value is zero, as for a singular A with a = 0, the rule asks for any accuracy. The hard
# case cannot be proven below this tol, which is the solver's own rounding (empirical: 4·eps).
_LEAST_TOL = 16 * EPS
# A point with x'Mx within this share of R² is on the sphere.
_ROUNDING = 256 * EPS
# Long vectors beside the solver's: z, Az, Mz, the last x, and two in a product.
_HELD = 6


class _Direction(NamedTuple):
    """A free direction z with z'Mz = 1."""

    drawn: LongVector  # z before it was scaled
    length: float  # by which it was divided
    image: LongVector  # Az
    curvature: float  # z'Az
    gain: float  # a lower bound on ‖A‖
    single: bool  # whether A or M works in float32


class _Shifted(NamedTuple):
    """What outlives a solve."""

    direction: _Direction
    sigma: float
    engine: BoundedEngine
    signature: object  # the layout's


class _Metric:
    """M, or the identity."""

    def __init__(self, source: Source | None, layout: Layout) -> None:
        self._layout, self.gate = layout, None if source is None else _gate(source, layout)

    def __call__(self, v: LongVector) -> LongVector:
        return v if self.gate is None else self.gate(v)

    def norm(self, v: LongVector) -> float:
        """√(v'Mv), for v ≠ 0."""
        length = self._layout.norm(v)
        unit = v / length
        if (square := self._layout.dot(unit, self(unit))) <= 0:
            raise ValueError("metric is not positive definite")
        return length * math.sqrt(square)

    def dual_norm(self, r: LongVector) -> float:
        """A lower bound on √(r'M⁻¹r), from r'r ≤ √(r'Mr)·√(r'M⁻¹r)."""
        length = self._layout.norm(r)
        return length * (length / self.norm(r)) if length else 0.0


def _gate(source: Source, layout: Layout) -> Operator:
    """Checked products in the user's units."""
    gate = Operator(source, layout, audit=False)
    gate.unit = 1.0
    return gate


class Sphere:
    """Solves with one operator. `options` may be replaced between solves, if its operators stay."""

    def __init__(self, A: Source, form: Form, options: Options) -> None:
        self.options, self._A, self._form = options, A, form
        self._M, self._preconditioner = (
            None if (value := getattr(options, name)) is None else as_source(value, name)
            for name in ("metric", "preconditioner")
        )
        self._last: _Shifted | None = None

    def solve(self, given: Arguments, bounds: Any = None) -> Result:
        options = self.options
        if bounds is not None:
            raise ValueError(
                "on_sphere cannot be combined with bounds: it needs a direction that nothing "
                "limits. Pass a few of them as constraints"
            )
        inputs = check_inputs(self._A, self._form, given)
        check_options(options, (self._A, self._M, self._preconditioner), inputs)
        layout, R, metric = inputs.layout, inputs.radius, _Metric(self._M, inputs.layout)
        if self._last is not None and self._last.signature != layout.signature:
            raise ValueError(
                f"{self._form.vector} has length {layout.n}, but this Solver has been used with "
                "another length, or with vectors that were scattered in another way"
            )
        with contextlib.closing(Passes(options, layout)) as passes:
            a_over_radius = metric.dual_norm(inputs.a) / R
            direction = self._direction(inputs, metric, passes)
            self._last = shifted = self._shift(direction, a_over_radius, layout)
            view = _View(shifted, inputs, metric, self._form.weight, a_over_radius, options)
            del inputs
            return _converge(view, passes, given, options)

    def _direction(self, inputs: Inputs, metric: _Metric, passes: Passes) -> _Direction:
        """It takes one product, unless the rows are those of the last solve."""
        layout, drawn = inputs.layout, free_direction(inputs, self.options)
        if self._last is not None and layout.largest(drawn - self._last.direction.drawn) == 0:
            return self._last.direction
        if passes.remaining < 2:
            raise ValueError("max_matvecs must be at least 2 with on_sphere")
        image, length = _gate(self._A, layout)(drawn), metric.norm(drawn)
        passes.count()
        single = is_single(layout, image) or (self._A.single and self._A.diagonal is None)
        single = single or (metric.gate is not None and metric.gate.eps > EPS)
        image /= length
        curvature = layout.dot(drawn, image) / length
        gain = max(abs(curvature), metric.dual_norm(image))
        return _Direction(drawn, length, image, curvature, gain, single)

    def _shift(self, direction: _Direction, a_over_radius: float, layout: Layout) -> _Shifted:
        """Choose σ. It is zero if A's own curvature along z is negative enough."""
        margin, last = max(_MARGIN * direction.gain, _LEAST_MARGIN * a_over_radius), self._last
        least = direction.curvature + margin / _KEPT_WITHIN
        most = max(direction.curvature, 0.0) + margin * _KEPT_WITHIN
        if last is not None and least <= last.sigma <= most:
            return last._replace(direction=direction)
        sigma, A, M = max(direction.curvature + margin, 0.0), self._A, self._M

        def times(source: Source, v: LongVector) -> LongVector:
            # `Operator` is no use here: under MPI, an error inside a product aborts the job.
            returned = layout.multiply(source.apply, layout.copy(v))
            return long_vector(layout, returned, f"a product with {source.name}")

        def apply(given: Any) -> Any:
            v = long_vector(layout, given, "v")
            image = (v if M is None else times(M, v)) * -sigma
            layout.add_multiple(image, 1.0, times(A, v))
            return layout.export(image, (layout.n,))

        single = A.single or direction.single
        held = A.held + _HELD
        source = dataclasses.replace(A, apply=apply, single=single, diagonal=None, held=held)
        engine = BoundedEngine(source, self._form, self.options)
        return _Shifted(direction, sigma, engine, layout.signature)


class _View:
    """The shifted problem's values, seen in the user's terms."""

    def __init__(
        self,
        shifted: _Shifted,
        inputs: Inputs,
        metric: _Metric,
        weight: float,
        a_over_radius: float,
        options: Options,
    ) -> None:
        """`a_over_radius` is ‖a‖/R, from below."""
        self.engine, self.sigma, self._z = shifted.engine, shifted.sigma, shifted.direction
        self._layout, self._R, self._shape = inputs.layout, inputs.radius, inputs.shape
        self._metric, self._weight, self._pull = metric, weight, a_over_radius
        self._a_along_z = self._layout.dot(inputs.a, self._z.drawn) / self._z.length
        self._constant = weight * self.sigma * self._R * self._R
        if self._constant == math.inf:
            raise ValueError("radius is too large for on_sphere: the objective overflows")
        self.tol, self._tightest = (max(t, _LEAST_TOL) for t in tolerances(options, self._z.single))

    def needed_tol(self, fun: float, mu: float) -> float:
        """The tol for the shifted problem that implies the user's, at its value and multiplier.

        The rule holds the value relative to max(|f|, |μ|R²), and the residual to max(‖a‖, |μ|R).
        """
        own = fun / self._weight / self._R / self._R
        value = max(abs(own + self.sigma), abs(mu - self.sigma)) / (max(abs(own), mu) or math.inf)
        return max(self.tol * min(value, 1 / self._magnification(mu), 1.0), self._tightest)

    def spare(self, tol: float) -> float:
        return max(_SPARE * tol, self._tightest)

    def record(self, record: Iteration) -> Iteration:
        return dataclasses.replace(
            record,
            fun=record.fun + self._constant,
            residual=record.residual * self._magnification(record.mu),
            mu=record.mu - self.sigma,
        )

    def onto_sphere(self, result: Result) -> tuple[Result, float, bool]:
        """The result with x on the sphere, x'Mx/R², and whether x had to move.

        An unfinished x may be inside. Of the two points where the line along z meets the sphere,
        the lower is below x by concavity, and its value needs no product.
        """
        layout, R, z = self._layout, self._R, self._z
        u = long_vector(layout, result.x, "x") / R
        Mu = self._metric(u)
        square = layout.dot(u, Mu)
        if (result.success and result.mu > 0) or square >= 1 - _ROUNDING:
            return result, square, False
        along = layout.dot(z.drawn, Mu) / z.length
        slope = layout.dot(z.image, u) - self.sigma * along - self._a_along_z / R
        half_chord = math.sqrt(along * along + (1 - square))
        change, t = min(
            (t * (2 * slope + t * (z.curvature - self.sigma)), t)
            for t in (-along - half_chord, -along + half_chord)
        )
        layout.add_multiple(u, t / z.length, z.drawn)
        # The residual changes by t·R·(A - σM)z, which bounds its new largest entry.
        added = layout.largest(z.image - self._metric(z.drawn) * (self.sigma / z.length))
        moved = dataclasses.replace(
            result,
            x=layout.export(u * R, self._shape),
            fun=result.fun + self._weight * change * R * R,
            kkt=result.kkt._replace(kkt1=result.kkt.kkt1 + abs(t) * R * added),
        )
        return moved, 1.0, True

    def result(self, result: Result, square: float) -> Result:
        """`square` is x'Mx/R²."""
        mu, fun = result.mu - self.sigma, result.fun + self._constant * square
        dual = None if result.dual_bound is None else min(result.dual_bound + self._constant, fun)
        # Adding the constant rounds, which must not lift the bound.
        lower = result.lower_bound + self._constant * (1 - 4 * EPS)
        return dataclasses.replace(
            result,
            fun=fun,
            mu=mu,
            message=rescale_residual(result.message, self._magnification(result.mu)),
            case="easy" if result.case == "interior" else result.case,
            dual_bound=fun if result.strong_duality else dual,
            kkt=KKT(result.kkt.kkt1, mu * (square - 1) * self._R * self._R, result.kkt.kkt3),
            lower_bound=min(lower, fun),
        )

    def _magnification(self, mu: float) -> float:
        """The user's relative residual over the shifted problem's, as far as rounding allows."""
        shifted, users = max(self._pull, mu), max(self._pull, abs(mu - self.sigma))
        return shifted / max(users, shifted * self._tightest / self.tol) if shifted else 1.0


def _converge(view: _View, passes: Passes, given: Arguments, options: Options) -> Result:
    """Settle `tol` without a proof, and then prove the answer once."""
    bound = None if options.eig_lower_bound is None else options.eig_lower_bound - view.sigma
    tol, certify, may_move = view.tol, False, True

    def solve(options: Options) -> Result:
        view.engine.options = options
        return view.engine.solve(given)

    while True:
        result = passes.run(solve, view.record, tol=tol, certify=certify, eig_lower_bound=bound)
        result, square, moved = view.onto_sphere(result)
        needed = view.needed_tol(result.fun, result.mu)
        # A basis that never met negative curvature leaves x inside. Starting from the moved point
        # brings z into it. If x stays inside even then, the curvature along z is only rounding.
        restart, may_move = moved and may_move, may_move and not moved
        if restart:
            given = given._replace(x0=result.x)
        done = not restart and tol <= needed and certify == options.certify
        if done or not result.success or passes.remaining < LEAST_PASS:
            return passes.finish(view.result(result, square), cut_short=result.success and not done)
        if not restart:
            tol, certify = tol if tol <= needed else view.spare(needed), options.certify
