"""One call of the solver under rows lb ≤ Bp ≤ ub, or several cheaper ones if the rows are many.

The solver spends a product and a dense factorisation on each inequality that binds, and nothing on
an equality. So among many inequalities, those that bind are guessed and held as equalities, by the
primal-dual active-set method (Hintermüller, Ito and Kunisch). The solver gets them all if it fails.
"""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from .._engine import Engine
from .._options import Callback
from .._result import InfeasibleError, Iteration, Result
from .._vectors.short import EPS, Vector, norm

# Up to this many inequalities go straight to the solver. The second number limits the guesses.
_FEW, _GUESSES = 16, 40
# On a model that is not convex the guesses may wander. After this many, no row is let go again.
_RELEASES = 6
# A projection may take this many times the products that it needs. More only polish rounding.
_PROJECTION_PRODUCTS = 4
# A step meets a row to within this many rounding errors of its length.
_MET = 64


def row_lengths(B: Any) -> Vector:
    """Of a CSR matrix, at any scale."""
    lengths, filled = np.zeros(B.shape[0]), np.diff(B.indptr) > 0
    lengths[filled] = np.hypot.reduceat(np.abs(B.data), B.indptr[:-1][filled])
    return lengths


def stop_below(value: float) -> Callback:
    def callback(record: Iteration) -> None:
        if record.fun < value:
            raise StopIteration

    return callback


def solve_within(
    engine: Engine,
    gradient: Vector,
    radius: float,
    rows: tuple[Any, Vector, Vector],
    enough: float = math.inf,
) -> tuple[Result, Vector]:
    """A step and the rows' multipliers. Any feasible step that gains more than `enough` will do.

    Without `enough`, the engine's operator must be the identity.
    """
    from scipy.optimize import LinearConstraint

    def solve(chosen: Any, lower: Vector, upper: Vector) -> tuple[Result, Vector]:
        part = LinearConstraint(B[chosen], lower[chosen], upper[chosen]) if chosen.any() else None
        if enough == math.inf:  # a projection, which needs one product and one for each normal
            budget = _PROJECTION_PRODUCTS * (1 + int((lower < upper)[chosen].sum()))
            engine.options = dataclasses.replace(engine.options, max_matvecs=budget)
        step, v = engine.solve(gradient, None, None, None, radius, None, part), np.zeros(len(lb))
        v[chosen] = step.multipliers[0] if part else 0.0
        return step, v

    B, lb, ub = rows
    lengths = row_lengths(B)
    equal, cuts = lb == ub, (lb < ub) & (np.minimum(-lb, ub) < radius * lengths)
    sides = np.zeros(len(lb), np.int8)  # 1 or -1 where a row is held at ub or lb
    tried: set[bytes] = set()
    with contextlib.suppress(InfeasibleError):
        while cuts.sum() > _FEW and sides.tobytes() not in tried and len(tried) < _GUESSES:
            tried.add(sides.tobytes())
            limits = np.where(sides > 0, ub, lb)
            step, v = solve(equal | (sides != 0), limits, limits)
            values, play = B @ step.x, _MET * EPS * norm(step.x) * lengths
            beyond = (values > ub + play).astype(np.int8) - (values < lb - play)
            beyond[equal | (sides != 0)] = 0
            if not beyond.any():
                if not sides.any() or -step.fun > enough:
                    return step, v
                # Where the model is not convex, the right signs prove nothing, not even descent.
                local = enough == math.inf or (step.fun < 0 and not engine.options.certify)
                if local and (sides * v >= 0).all():
                    return step, v
            if enough == math.inf or len(tried) < _RELEASES:
                sides = sides * (sides * v >= 0)
            sides = sides + beyond
    if cuts.sum() > _FEW and engine.options.certify:
        engine.options = dataclasses.replace(engine.options, callback=stop_below(-enough))
    return solve(equal | cuts, lb, ub)
