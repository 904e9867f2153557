"""Decide whether an iteration is better off with its preconditioner or without.

The two take turns, and each turn is judged in two ways. Its rate is the log of the residual's
reduction per product. Its merit is its decrease of the objective, over the decrease that steepest
descent is sure of. The rate decides in the end. The merit tells sooner, since a residual can rise
while the objective falls fast. All the constants are empirical.
"""

import math
from typing import NamedTuple

from .short import EPS

# No side is judged on fewer products than this.
_LEAST_TURN = 4
# A preconditioner with this rate is beyond doubt. A slower one is compared with the plain iteration
# once it has had this many products, or three times as many if its merit is high.
_FAST = 0.35
_TRIAL_AFTER = 12
# A preconditioner of lower merit than the first does harm. A plain iteration of higher merit than
# the second is clearing outliers, and is about to be far faster than its rate so far.
_HARMFUL, _PROMISING = 0.2, 10
# The plain iteration must be faster by this factor, since its first steps flatter it.
_BIAS = 1.3
# The worse side gets another turn once the better one has had this many times its products.
_BACKOFF = 8


class _State(NamedTuple):
    """What the search had reached at one count of products."""

    products: int
    residual: float
    value: float


class Switch:
    """Gives turns to the search with a preconditioner and without it, to find the faster.

    `on` says which side's turn it is, and `turn` how many products that lasts.
    """

    def __init__(self, on: bool) -> None:
        self.on, self.turn = on, _LEAST_TURN if on else _BACKOFF * _LEAST_TURN
        self._start: _State | None = None
        self._gained = {True: 0.0, False: 0.0}  # each side's log of the residual's reduction
        self._spent = {True: 0, False: 0}  # and its products

    @property
    def favoured(self) -> bool:
        """Whether the preconditioner has been the better side."""
        return self.on or self._spent[True] > self._spent[False]

    def restart(self) -> None:
        """Begin the turn anew, because the residual has changed its meaning."""
        self._start = None

    def observe(
        self, products: int, residual: float, value: float, ends: tuple[float, float]
    ) -> None:
        """Note the current side's state, and end its turn if that is due.

        `value` is that of the quadratic being minimised, or NaN if there is none. The plain
        operator's spectrum reaches at least to both `ends`.
        """
        now, on = _State(products, residual, value), self.on
        start = self._start = self._start or now
        spent = products - start.products
        if spent < self.turn or not min(start.residual, residual) > 0:
            return
        gained = math.log(start.residual / residual)
        self._spent[on] += spent
        self._gained[on] += gained
        rate = max(gained / spent, self._gained[on] / self._spent[on])
        # A step of steepest descent lowers the value by at least ‖r‖² over the largest eigenvalue.
        sure = spent * start.residual * (residual / ends[1]) if ends[1] else 0.0
        merit = (start.value - value) / sure if sure > 1000 * EPS * abs(value) else math.nan
        self.on, self.turn = (
            self._after_on(rate, merit, ends) if on else self._after_off(rate, merit)
        )
        self._start = now if self.on == on else None

    def _after_on(self, rate: float, merit: float, ends: tuple[float, float]) -> tuple[bool, int]:
        with_it, without = self._spent[True], self._spent[False]
        if merit < _HARMFUL and rate < _FAST:
            return False, _BACKOFF * (with_it + without)
        crawling = rate < _FAST / 4
        # While μ is still rising, so may the residual. A turn of some merit then earns another.
        enough = 1 if with_it < _TRIAL_AFTER else _PROMISING
        if crawling and merit >= enough and with_it < 3 * _TRIAL_AFTER:
            return True, _LEAST_TURN
        plain_rate = _cg_rate(*ends)
        if not without and with_it >= _TRIAL_AFTER * (3 if merit >= 3 * _PROMISING else 1):
            plain_rate = max(plain_rate, _BIAS * _FAST)  # untried, so assume the best of it
        if _BIAS * rate < plain_rate or (crawling and 0 < _BACKOFF * without < with_it):
            return False, max(_LEAST_TURN, without)
        return True, _LEAST_TURN

    def _after_off(self, rate: float, merit: float) -> tuple[bool, int]:
        with_it, without = self._spent[True], self._spent[False]
        its_rate = self._gained[True] / with_it if with_it else math.inf
        if (merit >= _PROMISING or rate > _BIAS * its_rate) and without <= _BACKOFF * with_it:
            return False, without
        return True, _LEAST_TURN


def _cg_rate(lowest: float, highest: float) -> float:
    """log((√κ + 1)/(√κ - 1)), the rate that CG is sure of at the condition number κ."""
    root = math.sqrt(max(highest / lowest, 1.01)) if lowest > 0 else math.inf
    return math.log1p(2 / (root - 1))
