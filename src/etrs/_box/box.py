"""Check the user's bounds."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._constraints.blocks import Block
from .._input.inputs import Inputs
from .._linalg.conversion import real_array
from .._linalg.layout import Layout, LongMask, LongVector
from .._linalg.portable import in_double, reshaped, size
from .._linalg.ranks import is_distributed
from .._result import InfeasibleError


class Box(NamedTuple):
    """lower ≤ x ≤ upper. The vectors may be the user's own, and are never written to."""

    lower: LongVector
    upper: LongVector
    layout: Layout

    def clip(self, x: LongVector) -> LongVector:
        """The nearest point of the box, in a new vector."""
        return self.layout.xp.minimum(self.layout.xp.maximum(x, self.lower), self.upper)  # type: ignore[no-any-return]

    def only(self, lower: LongMask, upper: LongMask) -> "Box":
        """The box with only the chosen bounds."""
        xp, far = self.layout.xp, self.layout.zeros() + math.inf
        return Box(xp.where(lower, self.lower, -far), xp.where(upper, self.upper, far), self.layout)

    def contains(self, x: LongVector) -> bool:
        return self.layout.everywhere(self.layout.xp.all((self.lower <= x) & (x <= self.upper)))

    def surrounds(self, x: LongVector) -> bool:
        """Whether x is inside and touches no bound."""
        return self.layout.everywhere(self.layout.xp.all((self.lower < x) & (x < self.upper)))


def flat(x: Any, layout: Layout) -> LongVector:
    """A result's x as a long vector again."""
    return reshaped(real_array(layout.local(x, "x"), "x"))


def as_block(box: Box) -> Block:
    """A row for each variable that has a bound."""
    layout, xp = box.layout, box.layout.xp
    bounded = (box.lower > -math.inf) | (box.upper < math.inf)
    columns = layout.to_host(xp.nonzero(bounded)[0])
    counts = layout.gather(len(columns))
    rows = sum(counts[: layout.rank]) + np.arange(len(columns))
    matrix = scipy.sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), shape=(sum(counts), layout.length)
    )
    lower, upper = (np.concatenate(layout.gather(layout.to_host(v[bounded]))) for v in box[:2])
    name = "the variables that have bounds"
    return Block(name, layout.rows_from_host(matrix, name), lower, upper)


def check_bounds(bounds: Any, inputs: Inputs, grid: tuple[int, ...] | None) -> Box:
    """Convert `bounds`, or raise an error that names the bad entry. A acts on arrays of `grid`."""
    layout = inputs.layout

    def check() -> Box:
        given_lower, given_upper = _sides(bounds)
        lower = _side(given_lower, "the lower side of bounds", -math.inf, inputs, grid)
        upper = _side(given_upper, "the upper side of bounds", math.inf, inputs, grid)
        if (i := _first(lower > upper, layout)) is not None:
            sides = f"{float(lower[i])} > {float(upper[i])}"
            raise ValueError(f"bounds has lower > upper at {_entry(i, inputs)}: {sides}")
        if (i := _first((lower == math.inf) | (upper == -math.inf), layout)) is not None:
            raise InfeasibleError(
                f"no point is feasible: bounds holds {_entry(i, inputs)} at {float(lower[i])}"
            )
        return Box(lower, upper, layout)

    return layout.together(check)


def _sides(bounds: Any) -> tuple[Any, Any]:
    optimize = sys.modules.get("scipy.optimize")  # slow to import, and needed to make a Bounds
    if optimize is not None and isinstance(bounds, optimize.Bounds):
        return bounds.lb, bounds.ub
    wanted = "bounds must be a scipy.optimize.Bounds or a pair (lower, upper)"
    if not (isinstance(bounds, tuple | list) or getattr(bounds, "ndim", 0) > 0):
        raise TypeError(f"{wanted}, not {type(bounds).__name__}")
    if is_distributed(bounds):
        raise TypeError(f"{wanted}, not one DistributedArray")
    if len(bounds) != 2:
        raise ValueError(
            f"{wanted}, but has {len(bounds)} items. If they are a pair for each variable, pass "
            "all the lower bounds and then all the upper ones"
        )
    return bounds[0], bounds[1]


def _side(
    value: Any, name: str, missing: float, inputs: Inputs, grid: tuple[int, ...] | None
) -> LongVector:
    """This process's entries. One number stands for all of them, and takes no memory."""
    layout, n = inputs.layout, inputs.layout.length
    if value is None:
        value = missing
    if is_distributed(value) or size(real_array(value, name)) != 1:
        array = real_array(layout.local(value, name), name)
        shape = tuple(array.shape)
        if size(array) != n or not (max(shape, default=1) == n or shape in (inputs.shape, grid)):
            raise ValueError(
                f"{name} has shape {shape}; it must be one number, or have x's shape {inputs.shape}"
            )
    else:
        array = layout.from_host(in_double(real_array(value, name)))
    array = reshaped(in_double(array))
    if (i := _first(layout.xp.isnan(array), layout)) is not None:
        raise ValueError(f"{name} is NaN at {_entry(i, inputs)}")
    return layout.xp.broadcast_to(array, (n,))  # type: ignore[no-any-return]


def _first(mask: LongMask, layout: Layout) -> int | None:
    """The first of this process's entries at which the mask is true."""
    return int(layout.xp.nonzero(mask)[0][0]) if layout.xp.any(mask) else None


def _entry(i: int, inputs: Inputs) -> str:
    if inputs.layout.spread:
        return f"entry {i} of rank {inputs.layout.rank}"
    if len(inputs.shape) > 1:
        return f"entry {tuple(map(int, np.unravel_index(i, inputs.shape)))}"
    return f"entry {i}"
