"""Pass bounds to the engine as rows, where the search's projection cannot take the problem."""

import dataclasses
import math

from .._engine import Engine
from .._options import MAX_INEQUALITIES
from .._problem.inputs import Inputs
from .._result import Result, Status
from .._vectors.short import EPS
from .box import Box, as_block, flat
from .report import unproven_message

# The engine's x may be this share of its length away from a bound that binds.
_ROUNDING = 4096 * EPS


def solve_as_rows(engine: Engine, inputs: Inputs, box: Box, cause: str) -> Result:
    """`cause` says why, in case there are too many."""
    layout, xp = inputs.layout, inputs.layout.xp
    ones = layout.zeros() + 1.0
    bounded = (box.lower > -math.inf) | (box.upper < math.inf)
    count = round(layout.dot(ones, xp.where(bounded, ones, 0 * ones)))
    if count > MAX_INEQUALITIES:
        raise ValueError(
            f"bounds limits {count} variables, but {cause}, and then the limit is {MAX_INEQUALITIES}"
        )
    block = as_block(box)
    result = engine.solve_checked(inputs._replace(blocks=[*inputs.blocks, block]))

    w = layout.from_host(block.matrix.T @ result.multipliers[-1])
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
    only_the_proof = result.message.startswith("Only the proof is missing")
    if result.status is Status.stalled and only_the_proof and result.lower_bound > -math.inf:
        message = unproven_message(result.fun, result.lower_bound)
        return dataclasses.replace(result, status=Status.uncertified, success=True, message=message)
    return result
