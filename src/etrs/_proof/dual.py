"""The Lagrangian dual's value in a gap with one cut."""

import math
from typing import NamedTuple

from .._constraints.workspace import Workspace
from .._model.dual import dual_solution
from .._model.model import Model
from .errors import ErrorModel
from .residual import Evaluator, Forecast, Iterate


class GapDual(NamedTuple):
    """The Lagrangian dual's solution in a gap. Its bound holds once the best point is proven."""

    bound: float  # on the dual's value, from below, less the offset's own value
    worst: Iterate  # the one of the dual's two points to improve, until it has converged


def gap_dual(
    space: Workspace, errors: ErrorModel, evaluator: Evaluator, model: Model, mu: float
) -> GapDual:
    """The model's dual value, less the most that the rest of the space could take off it.

    The proof of the best point, whose multiplier is `mu`, shows that λ₂ ≥ -mu. So with a residual ρ
    the error is at most ρ²/(-mu - θ₁) (Kato and Temple), and in any case 4ρ on the unit ball.
    """
    value, points = space.layout.agreed(lambda: dual_solution(model))
    lowest, magnification = -points[0].mu, space.basis.magnification
    ends = (evaluator.evaluate(point, Forecast(lowest, -math.inf, 0.0)) for point in points)
    worst = max(ends, key=lambda end: end.residual)
    separation, residual = -mu - lowest, worst.residual * math.sqrt(magnification)
    by_tol = worst.rule.residual_tol * worst.scales.gradient
    target = max(
        math.sqrt(by_tol * separation / magnification),
        by_tol,
        3 * errors.product_error * worst.scales.length,
        worst.limits.target,
    )
    return GapDual(
        bound=value - min(residual**2 / separation, 4 * residual),
        worst=worst._replace(
            limits=worst.limits._replace(target=target), error=worst.error._replace(uncertainty=0.0)
        ),
    )
