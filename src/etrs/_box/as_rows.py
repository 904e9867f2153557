"""Pass bounds to the engine as rows, where the search's projection cannot take the problem."""

import dataclasses
import math
from collections.abc import Callable

from .._input.inputs import Inputs
from .._linalg.short import EPS
from .._messages import ONLY_THE_PROOF
from .._result import Result, Status
from .box import Box, as_block, flat
from .report import unproven_message

# The engine's x may be this share of its length away from a bound that binds.
_ROUNDING = 4096 * EPS


def count_bounded(box: Box) -> int:
    """The variables that have a bound."""
    layout, zero = box.layout, box.layout.zeros()
    ones = layout.xp.where((box.lower > -math.inf) | (box.upper < math.inf), zero + 1.0, zero)
    return round(layout.dot(ones, ones))


def solve_as_rows(solve: Callable[[Inputs], Result], inputs: Inputs, box: Box) -> Result:
    """`solve` runs the engine."""
    layout, xp, block = inputs.layout, inputs.layout.xp, as_block(box)
    result = solve(inputs._replace(blocks=[*inputs.blocks, block]))

    v = result.multipliers[-1]
    w = block.matrix.T @ v if layout.on_host else layout.combine(v, block.matrix)
    x = box.clip(flat(result.x, layout))
    near = _ROUNDING * layout.norm(x)
    x = xp.where((w < 0) & (x - box.lower <= near), box.lower, x)
    x = xp.where((w > 0) & (box.upper - x <= near), box.upper, x)
    result = dataclasses.replace(
        result,
        x=layout.export(x, inputs.shape),
        multipliers=result.multipliers[:-1],
        bound_multipliers=layout.export(w, inputs.shape),
    )
    only_the_proof = result.message.startswith(ONLY_THE_PROOF)
    if result.status is Status.stalled and only_the_proof and result.lower_bound > -math.inf:
        message = unproven_message(result.fun, result.lower_bound)
        return dataclasses.replace(result, status=Status.uncertified, success=True, message=message)
    return result
