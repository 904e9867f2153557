"""A count of products, with a limit."""

import math
from collections.abc import Callable


class Budget:
    """The products that one call has taken with one operator. `on_product` hears of each."""

    def __init__(
        self, limit: float = math.inf, on_product: Callable[[], None] = lambda: None
    ) -> None:
        self.limit, self.spent, self._on_product = limit, 0, on_product

    @property
    def remaining(self) -> float:
        return self.limit - self.spent

    def spend(self) -> None:
        """Count a product that has been taken."""
        self.spent += 1
        self._on_product()
