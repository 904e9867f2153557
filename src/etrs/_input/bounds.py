"""Check the user's bounds."""

import inspect
import math
import numbers
import sys
import warnings
from typing import Any

import numpy as np

from .._box.box import Box
from .._linalg.conversion import real_array
from .._linalg.layout import Layout, LongMask, LongVector
from .._linalg.portable import in_double, reshaped, size
from .._linalg.ranks import is_distributed
from .._result import InfeasibleError
from .._terms import index, term

Shape = tuple[int, ...]


def check_bounds(bounds: Any, layout: Layout, shape: Shape, grid: Shape | None) -> Box:
    """Convert `bounds`, or raise an error that names the bad entry.

    x has this `shape`, and A acts on arrays of the shape `grid`.
    """

    def side(value: Any, which: str, missing: float) -> LongVector:
        name = f"the {which} side of bounds"
        entries = _entries(missing if value is None else value, name, layout, shape, grid)
        if (i := _first(layout.xp.isnan(entries), layout)) is not None:
            raise ValueError(f"{name} is NaN at {_entry(i, layout, shape)}")
        return layout.xp.broadcast_to(entries, (layout.length,))  # type: ignore[no-any-return]

    def check() -> Box:
        given_lower, given_upper = _sides(bounds)
        if layout.n == 2 and _looks_like_pairs(bounds):
            _warn_of_pairs(given_lower, given_upper)
        lower, upper = side(given_lower, "lower", -math.inf), side(given_upper, "upper", math.inf)
        if (i := _first(lower > upper, layout)) is not None:
            fault = term("bounds has lower > upper")
            sides = f"{float(lower[i])} > {float(upper[i])}"
            raise ValueError(f"{fault} at {_entry(i, layout, shape)}: {sides}")
        if (i := _first((lower == math.inf) | (upper == -math.inf), layout)) is not None:
            entry = _entry(i, layout, shape)
            raise InfeasibleError(
                f"no point is feasible: {term('bounds holds')} {entry} at {float(lower[i])}"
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


def _looks_like_pairs(bounds: Any) -> bool:
    """Whether these two items could be meant as a (min, max) pair for each of two variables.

    A tuple of lists or of arrays is how SciPy's `least_squares` writes (lower, upper).
    """
    if not isinstance(bounds, list | tuple):
        return False
    kind = (list, tuple) if isinstance(bounds, list) else tuple
    if not all(isinstance(item, kind) and len(item) == 2 for item in bounds):
        return False
    (a, b), (c, d) = bounds
    if not all(limit is None or isinstance(limit, numbers.Real) for limit in (a, b, c, d)):
        return False
    ordered = all(low is None or high is None or low <= high for low, high in bounds)
    return ordered and b != c  # or else the two readings agree


def _warn_of_pairs(lower: Any, upper: Any) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals["__name__"].startswith("etrs."):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        f"bounds is read as lower = {lower} and upper = {upper}, and not as a (min, max) pair for "
        "each variable. To make plain which you mean, pass scipy.optimize.Bounds(lower, upper)",
        stacklevel=level,
    )


def _entries(value: Any, name: str, layout: Layout, shape: Shape, grid: Shape | None) -> LongVector:
    """This process's entries of one side. One number stands for them all, in no memory."""
    if not is_distributed(value) and size(number := real_array(value, name)) == 1:
        return reshaped(layout.from_host(in_double(number)))
    array, n = real_array(layout.local(value, name), name), layout.length
    own = tuple(array.shape)
    if size(array) != n or not (max(own, default=1) == n or own in (shape, grid)):
        if not _broadcasts(own, shape):
            raise ValueError(f"{name} has shape {own}; it must broadcast to x's shape {shape}")
        array = layout.xp.broadcast_to(array, shape)
    return reshaped(in_double(array))


def _broadcasts(own: Shape, shape: Shape) -> bool:
    pairs = zip(reversed(own), reversed(shape), strict=False)
    return len(own) <= len(shape) and all(length in (1, wanted) for length, wanted in pairs)


def _first(mask: LongMask, layout: Layout) -> int | None:
    """The first of this process's entries at which the mask is true."""
    return int(layout.xp.nonzero(mask)[0][0]) if layout.xp.any(mask) else None


def _entry(i: int, layout: Layout, shape: Shape) -> str:
    if layout.spread:
        return f"entry {i} of rank {layout.rank}"
    if len(shape) > 1:
        return f"entry {tuple(map(int, np.unravel_index(i, shape)))}"
    return f"entry {index(i)}"
