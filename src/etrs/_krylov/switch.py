"""Decide whether an iteration is better off with its preconditioner or without."""

import math
from typing import NamedTuple

from .._vectors.short import EPS

# These constants are empirical.
# No side is judged on fewer products than this.
_LEAST_TURN = 4
# A preconditioner that lowers the residual by this log in each step is beyond doubt. One that is
# slower is measured against the plain iteration once it has had this many products, or three times
# as many if its merit is high.
_FAST = 0.35
_DOUBT_AFTER = 12
# A step's merit is its gain in the objective, over the gain that steepest descent is sure of. A
# preconditioner below the first of these is doing harm. A plain iteration above the second is
# clearing outliers, and is about to be far faster than its rate so far.
_HARMFUL, _PROMISING = 0.2, 10
# The plain iteration must be faster by this factor, since its first steps flatter it.
_BIAS = 1.3
# A harmful preconditioner is tried again after this many times the products so far.
_BACKOFF = 8


class State(NamedTuple):
    products: int
    residual: float
    value: float  # of the quadratic that is being minimised; NaN if there is none


class Switch:
    """Takes turns between the two, and judges each turn by its rate and its merit.

    A good preconditioner is never interrupted, and a mediocre one only briefly. Turns grow with the
    products so far, so that the worse side wastes a bounded share of them.
    """

    def __init__(self, on: bool) -> None:
        self.on = on
        self.turn = float(_LEAST_TURN if on else _BACKOFF * _LEAST_TURN)  # the current one's length
        self._gained = {True: 0.0, False: 0.0}  # in the log of the residual
        self._start: State | None = None
        self._spent = {True: 0, False: 0}

    @property
    def favoured(self) -> bool:
        """Whether the preconditioner has been the better side."""
        return self.on or self._spent[True] > self._spent[False]

    def _average(self, on: bool) -> float:
        return self._gained[on] / self._spent[on] if self._spent[on] else math.inf

    def restart(self) -> None:
        """Begin the turn anew, because the residual has changed its meaning."""
        self._start = None

    def observe(self, now: State, lowest: float, highest: float) -> None:
        """Note the current side's state. The plain operator's spectrum is at least that wide."""
        start = self._start = self._start or now
        spent = now.products - start.products
        if spent < self.turn or not min(start.residual, now.residual) > 0:
            return
        self._start, self._spent[self.on] = now, self._spent[self.on] + spent
        gained = math.log(start.residual / now.residual)
        self._gained[self.on] += gained
        rate = max(gained / spent, self._average(self.on))
        sure = spent * start.residual * (now.residual / highest) if highest else 0.0
        merit = (start.value - now.value) / sure if sure > 1000 * EPS * abs(now.value) else math.nan
        with_it, without = self._spent[True], self._spent[False]
        if not self.on:
            better = merit >= _PROMISING or rate > _BIAS * self._average(True)
            on = not better or without > _BACKOFF * with_it
            self.turn = _LEAST_TURN if on else without
        elif merit < _HARMFUL and rate < _FAST:
            on, self.turn = False, _BACKOFF * (with_it + without)
        else:
            root = math.sqrt(max(highest / lowest, 1.01)) if lowest > 0 else math.inf
            plain = math.log1p(2 / (root - 1))  # what CG is sure of
            if not without and with_it >= _DOUBT_AFTER * (3 if merit >= 3 * _PROMISING else 1):
                plain = max(plain, _BIAS * _FAST)
            # While μ is still rising, so may the residual, however good the steps are.
            early = merit >= _PROMISING and rate < _FAST / 4 and with_it < 3 * _DOUBT_AFTER
            due = without and with_it > _BACKOFF * without and rate < _FAST / 4
            on = early or not (due or _BIAS * rate < plain)
            self.turn = _LEAST_TURN if on else max(_LEAST_TURN, without)
        if on != self.on:
            self.on, self._start = on, None
