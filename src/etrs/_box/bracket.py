"""Safeguard the search for the positive root of a monotone, piecewise smooth function."""

import math

from .._linalg.short import EPS

# Until the root is enclosed, a blind step changes the trial by this factor, which then grows.
_FIRST_FACTOR = 4.0
# A model's root is exact on the right piece. After this many wrong ones, every other step is blind.
_TRUSTED_STEPS = 8


class Bracket:
    """An interval from `low` to `high` that holds a root."""

    def __init__(self) -> None:
        self.low, self.high = 0.0, math.inf
        self._steps, self._factor = 0, _FIRST_FACTOR

    @property
    def closed(self) -> bool:
        """Whether rounding leaves no room for another trial."""
        return self.low >= self.high * (1 - 2 * EPS)

    def next(self, trial: float, too_large: bool, proposal: float) -> float:
        """The next trial: the root of the model at this one if that is credible, or a bisection."""
        self._steps += 1
        if too_large:
            self.high = trial
        else:
            self.low = trial
        trusted = self._steps <= _TRUSTED_STEPS or self._steps % 2 == 1
        if trusted and self.low < proposal < self.high:
            return proposal
        if self.low > 0 and self.high < math.inf:
            return math.sqrt(self.low) * math.sqrt(self.high)
        self._factor *= 2
        return trial / self._factor if too_large else trial * self._factor
