"""Tell when a walk on the envelope makes too little progress. Rounds count, and never the clock."""

import math

from ..problem import BoundedPoint

# A walk is judged over this many rounds. Where it wins, they halve its residual (empirical).
_PATIENCE = 50


class Pace:
    """Watches the residuals and the values of one walk in n unknowns."""

    def __init__(self, n: int) -> None:
        self._n, self.rounds = n, 0
        self._least = [math.inf]  # the least residual up to each round
        self._residual = self._value = math.inf  # at the last round that made progress
        self._progress_at = self._product_at = self._products = 0

    def note(self, point: BoundedPoint, value_tol: float, products: int) -> None:
        self.rounds += 1
        self._least.append(min(point.residual, self._least[-1]))
        if products > self._products:
            self._products, self._product_at = products, self.rounds
        if point.residual < 0.9 * self._residual or point.value < self._value - value_tol:
            self._residual, self._value = point.residual, point.value
            self._progress_at = self.rounds

    @property
    def is_slow(self) -> bool:
        """Whether the residual falls slowly, or reading all of A would have been cheaper."""
        before = self._least[max(self.rounds - _PATIENCE, 0)]
        return self._least[-1] > before / 2 or self.rounds > self._n + _PATIENCE

    def worth_of_relief(self, wanted: float) -> int:
        """The products that another method may take to bring the residual down to `wanted`.

        That is what this walk would take at the rate of its second half. Such a forecast is rough,
        so it is trusted only up to twice the rounds so far.
        """
        last, half = self._least[-1], self.rounds // 2
        if not 0 < wanted < last < self._least[half] < math.inf:
            return 2 * self.rounds
        halves = math.log(last / wanted) / math.log(self._least[half] / last)
        return int(min(halves * half, 2 * self.rounds))

    @property
    def is_stagnant(self) -> bool:
        """Whether neither the residual nor the value falls any more, or no product is taken."""
        level = self.rounds - self._progress_at > _PATIENCE + self.rounds / 2
        return level or self.rounds - self._product_at > _PATIENCE
