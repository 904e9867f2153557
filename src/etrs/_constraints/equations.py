"""What every factorisation of the equalities Ex = c provides."""

from typing import Protocol

from .._linalg.layout import LongVector
from .._linalg.short import EPS, Vector

# A singular value of E below this share of the largest is rounding: the rows are dependent.
RANK_TOLERANCE = 64 * EPS


class Unresolved(Exception):
    """This factorisation cannot tell dependent rows from independent ones.

    If it has a message, the cause is memory instead.
    """


class NullSpace(Protocol):
    """What the solver needs of the equalities: projections, solutions and multipliers."""

    rank: int | None  # E's, or None if it is not known
    size: int  # the bytes that it holds
    rounding: float  # the error of `project`, in units of eps·‖z‖

    def shortest(self, c: Vector) -> LongVector:
        """The shortest x with Ex = c. If rows conflict, it misses some or all of those rows."""

    def project(self, z: LongVector) -> LongVector:
        """z's part in the null space, in a new array."""

    def coefficients(self, r: LongVector) -> Vector:
        """A v that minimises ‖E'v - r‖."""
