"""Solve among many rows, by guessing which of them bind.

Without bounds, the solver's work grows with the cube of the inequalities that bind. With bounds, it
factorises a system in each of many interior-point steps. But equalities alone are nearly free. So
it gets only those, and a limit that its answer crosses becomes one more. This is the primal-dual
active-set method of Hintermüller, Ito and Kunisch.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from .._linalg.short import Vector
from .._result import InfeasibleError, Result

Interval = tuple[Vector, Vector]

# Up to this many rows, the solver is quick with all the limits at once (empirical).
FEW_ROWS = 50
# The guesses usually settle within ten. After this many they are taken to cycle.
_GUESSES = 40


def solve_on_faces(
    solve: Callable[[Interval], Result],
    values: Callable[[Vector], Vector],
    limits: Interval,
    *,
    exact: bool,
) -> Result:
    """A feasible point. If the guesses fail, the solver gets all the limits.

    Args:
        solve: Calls the solver under limits on `values(x)`: the rows, and then the variables.
        exact: Whether the problem is convex and its minimiser is wanted. Otherwise no limit is
            released, and any point below zero will do.
    """
    lower, upper = limits
    sides = np.zeros(len(lower))  # -1 where the lower limit is held, and 1 where the upper is
    with contextlib.suppress(InfeasibleError):
        for _ in range(_GUESSES):
            held, limit = (lower == upper) | (sides != 0), np.where(sides > 0, upper, lower)
            end = solve((np.where(held, limit, -np.inf), np.where(held, limit, np.inf)))
            if not (exact or end.fun < 0):
                break
            reached = values(end.x)
            crossed = np.where(held, 0.0, np.sign(reached - np.clip(reached, lower, upper)))
            w = 0 * end.x if end.bound_multipliers is None else end.bound_multipliers
            released = exact & (sides * np.r_[end.multipliers[0], w] < 0)
            if not (crossed.any() or released.any()):
                return end
            sides = np.where(released, 0.0, sides + crossed)
    return solve(limits)
