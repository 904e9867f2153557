"""The Lagrangian dual's value in a gap with one cut."""

import dataclasses
import math
from typing import NamedTuple

from .._model.dual import dual_solution
from .._model.model import Model
from .._vectors.short import Vector
from .iterate import Curvatures, Iterate, Lifter


class GapDual(NamedTuple):
    """The bound holds once the best point is proven."""

    bound: float  # on the dual's value, from below, less the offset's own value
    worst: Iterate  # the one of `points` to improve, until it has converged
    points: list[Vector]


def gap_dual(lifter: Lifter, model: Model, best: Iterate, lowest: float) -> GapDual:
    """The model's dual value, less the most that the rest of the space could take off it."""
    value, ends = lifter.space.layout.agreed(lambda: dual_solution(model))
    unknown = Curvatures(lowest, -math.inf)
    worst = max((lifter.lift(end, unknown) for end in ends), key=lambda end: end.residual)
    # The proof shows that λ₂ ≥ -μ, so the error is quadratic in the residual (Kato and Temple).
    separation, accuracy = -best.point.mu - lowest, lifter.accuracy
    residual = worst.residual * math.sqrt(lifter.space.basis.stretch)
    target = math.sqrt(accuracy.tol * worst.sizes.scale * separation / lifter.space.basis.stretch)
    target = max(target, accuracy.tol * worst.sizes.scale, 3 * accuracy.error * worst.sizes.length)
    standard = worst.standard._replace(target=max(target, worst.standard.target), uncertainty=0.0)
    return GapDual(
        bound=value - min(residual**2 / separation, 4 * residual),
        worst=dataclasses.replace(worst, standard=standard),
        points=[end.y for end in ends if end is not worst.point],
    )
