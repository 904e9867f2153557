"""The reasons for which a method ends, and the exceptions that carry them out of its loops."""

from enum import Enum, auto

from ._terms import term


class Reason(Enum):
    """Why a method returned. `_messages.py` puts each into words."""

    converged = auto()  # to a KKT point, which is proven if a proof was asked for
    unproven = auto()  # a KKT point under bounds, whose proof was tried and failed
    out_of_products = auto()
    stopped = auto()  # by the callback

    # The rest are stalls: more products would not help.
    rounding = auto()  # in A's products
    noise = auto()  # an error in A's products that is beyond rounding
    metric_error = auto()  # in the metric's products
    slow_iteration = auto()
    slow_proof = auto()
    level_residual = auto()
    failing_proof = auto()
    too_many_faces = auto()  # in a duality gap
    radius_too_large = auto()
    too_little_memory = auto()
    dependent_rows = auto()

    @property
    def is_stall(self) -> bool:
        return self.value >= Reason.rounding.value


class Handover(Enum):
    """A change of method in the course of a solve."""

    to_whole_space = auto()
    # From the alternating method to the default one, by what the former ran into.
    ball_does_not_bind = auto()
    no_progress = auto()
    ridge = auto()
    failed_proof = auto()


class Interrupted(Exception):
    """Ends a method early. The method catches it, and returns its best point with this reason."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


class BudgetExhausted(Interrupted):
    """One more product would exceed the limit."""

    def __init__(self, reason: Reason = Reason.out_of_products) -> None:
        super().__init__(reason)


class Stopped(Interrupted):
    """The callback asked to stop. A StopIteration from a product must not be taken for that."""

    def __init__(self, reason: Reason = Reason.stopped) -> None:
        super().__init__(reason)


class Stalled(Interrupted):
    """More products would not help."""


class Unsolvable(ValueError):
    """The problem as it is posed is beyond the arithmetic or the memory."""


class TooLittleMemory(Unsolvable):
    """A method cannot start within `max_memory`. It has taken no product with A."""

    @classmethod
    def needing(cls, size: int) -> "TooLittleMemory":
        return cls(f"{term('max_memory')} is too small for this problem, which needs {size} bytes")
