"""Pass bounds to the engine as rows, where the search's projection cannot take the problem."""

import dataclasses
import math

import numpy as np
import scipy.sparse

from .._engine import Engine
from .._options import MAX_INEQUALITIES
from .._problem.constraints import Block
from .._problem.inputs import Inputs
from .._result import Result, Status
from .._vectors.short import EPS
from .box import Box
from .report import unproven_message

# The engine's x may be this share of its length away from a bound that binds.
_ROUNDING = 4096 * EPS


def solve_as_rows(engine: Engine, inputs: Inputs, box: Box, cause: str) -> Result:
    """`cause` says why, in case there are too many."""
    layout, xp = inputs.layout, inputs.layout.xp
    lower, upper = layout.to_host(box.lower), layout.to_host(box.upper)
    bounded = np.flatnonzero((lower > -math.inf) | (upper < math.inf))
    counts = layout.gather(len(bounded))
    if sum(counts) > MAX_INEQUALITIES:
        raise ValueError(
            f"bounds limits {sum(counts)} variables, but {cause}, and then the limit is "
            f"{MAX_INEQUALITIES}"
        )
    own = sum(counts[: layout.rank]) + np.arange(len(bounded))
    matrix = scipy.sparse.csr_array(
        (np.ones(len(own)), (own, bounded)), shape=(sum(counts), layout.length)
    )
    sides = [np.concatenate(layout.gather(side[bounded])) for side in (lower, upper)]
    name = "the variables that have bounds"
    result = engine.solve_checked(
        inputs._replace(blocks=[*inputs.blocks, Block(name, matrix, sides[0], sides[1])])
    )

    w = layout.from_host(matrix.T @ result.multipliers[-1])
    x = box.clip(xp.reshape(layout.local(result.x, "x"), (-1,)))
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
