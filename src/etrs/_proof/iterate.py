"""A point of the model in full length, with its residual and the standard for it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._accuracy import Accuracy, Doubt, Sizes, Standard
from .._model.model import POINT_RADIUS, Point
from .._problem.scaled import Problem
from .._problem.workspace import Workspace
from .._vectors.kernels import add_multiple, combine
from .._vectors.short import Vector, length_of

# A probe is asked for this share of the model's curvature at most, so that it is hardly longer.
_MARGIN = 1 / 8


@dataclass(frozen=True)
class Iterate:
    point: Point
    r: Vector  # (A + μM)x - a + B'λ/2, in the equalities' null space
    residual: float  # its norm
    sizes: Sizes
    standard: Standard

    @property
    def worst(self) -> float:
        """The most that the true residual can be."""
        return self.residual + self.standard.uncertainty

    @property
    def unexcused(self) -> float:
        return max(self.worst - self.standard.excused, 0.0)

    @property
    def converged(self) -> bool:
        return self.residual <= self.standard.target - self.standard.uncertainty

    @property
    def goal(self) -> float:
        """The computed residual at which to stop, either converged or in need of a measurement."""
        target, uncertainty = self.standard.target, self.standard.uncertainty
        return (
            target - uncertainty if 2 * uncertainty <= target else max(target / 2, 2 * uncertainty)
        )

    @property
    def relative_residual(self) -> float:
        """Comparable with `tol`. With no scale to refer to, it is relative to ‖A‖."""
        return self.residual / (self.sizes.scale or 1.0)


class Curvatures(NamedTuple):
    """Of A: the least in the basis, and what is known to be below the least of all."""

    lowest: float
    floor: float


class Lifter:
    """Takes one solve's points to full length, at no product with A."""

    def __init__(
        self, space: Workspace, problem: Problem, accuracy: Accuracy, certify: bool
    ) -> None:
        self.space, self.problem, self.accuracy, self._certify = space, problem, accuracy, certify
        metric = space.metric
        # ‖a‖ in M⁻¹'s norm, from below. The metric's own norm is known only from below too.
        self._a_norm = problem.a_norm / (
            1 if metric is None else math.sqrt(2 * metric.operator.norm)
        )
        self._stretch = 1.0  # the last residual's norm in M⁻¹, over its Euclidean one

    def lift(self, point: Point, curvatures: Curvatures) -> Iterate:
        space, problem, accuracy = self.space, self.problem, self.accuracy
        r, Mx = self.gradient(point)
        pull = length_of(point.lam) / 2
        if space.null is not None:
            pull, r = pull + space.layout.norm(r) * space.null.rounding, space.project(r)
        euclidean = space.layout.norm(r)
        residual, share = euclidean * self._stretch, 1.0
        if space.metric is not None and problem.offset is None:
            self._a_norm = max(self._a_norm, space.layout.agreed(self._a_in_basis))
        sizes = self._sizes(point, pull)
        if Mx is not None and residual and sizes.scale:
            # `tol` also bounds the Euclidean residual in the user's own variables.
            r_norm, Mx_norm = (self._users_norm(v) for v in (r, Mx))
            users_scale = max(problem.users_a_norm, point.mu * Mx_norm)
            share = min(1.0, (euclidean / sizes.scale) * (users_scale / r_norm))

        known = curvatures.floor + point.mu >= -max(
            accuracy.negligible(sizes), accuracy.unseen(sizes)
        )
        curvature = (curvatures.floor if known else curvatures.lowest) + point.mu
        if self._certify and not known:
            curvature *= 0.0 if accuracy.doubts(Doubt.flat) or curvature == math.inf else _MARGIN

        def iterate(stretch: float) -> Iterate:
            tighter = min(1.0, share * stretch) if share < 1 else 1.0
            standard = accuracy.standard(point.y, sizes, point.defect, curvature, known, tighter)
            return Iterate(point, r, euclidean * stretch, sizes, standard)

        result = iterate(self._stretch)
        if space.metric is not None and 0 < euclidean <= result.goal * max(1.0, 1 / self._stretch):
            self._stretch = space.metric.dual_norm(r, result.goal) / euclidean
            result = iterate(self._stretch)
        return result

    def gradient(self, point: Point) -> tuple[Vector, Vector | None]:
        """(A + μM)x - a + B'λ/2, and Mx if the user has a metric."""
        space, problem, basis = self.space, self.problem, self.space.basis
        r = combine(point.y, basis.W)
        r -= problem.g
        plain = space.metric is None and space.scaling is None
        Mx = None
        if point.mu or not plain:
            Mx = combine(point.y, basis.U, onto=problem.M_offset)
            add_multiple(r, point.mu, Mx)
        problem.cuts.add_to(r, point.rows, point.lam / 2)
        return r, None if plain else Mx

    def _a_in_basis(self) -> float:
        return length_of(self.space.basis.coordinates[0])

    def _users_norm(self, v: Vector) -> float:
        return self.space.layout.norm(v if self.space.scaling is None else v / self.space.scaling)

    def _sizes(self, point: Point, pull: float) -> Sizes:
        feasible = self.problem.feasible
        length = math.hypot(point.length, feasible.distance)
        slope = point.slope * (point.length / (length or 1.0))
        slope += self.problem.offset_slope * (feasible.distance / (length or 1.0))
        reach = max(feasible.radius, point.length, POINT_RADIUS) + point.length
        return Sizes(length, reach, slope, max(point.mu, 0.0), self._a_norm, pull)
