"""What the public functions accept, for editors and type checkers.

These are protocols, so that naming a type imports no library.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike


class SupportsMatvec(Protocol):
    """An operator such as SciPy's, PyLops's or pylops-mpi's."""

    def matvec(self, v: Any, /) -> Any: ...


class SupportsAdjoint(SupportsMatvec, Protocol):
    """An operator that also has products with its conjugate transpose."""

    def rmatvec(self, v: Any, /) -> Any: ...


class SupportsMatmul(Protocol):
    """A sparse matrix, or anything else with a shape and `@`."""

    @property
    def shape(self) -> Sequence[int]: ...

    def __matmul__(self, v: Any, /) -> Any: ...


class SupportsSolve(Protocol):
    """A factorisation, such as the result of SciPy's `splu`."""

    def solve(self, v: Any, /) -> Any: ...


class LinearConstraintLike(Protocol):
    """A `scipy.optimize.LinearConstraint`. No other class with these fields is accepted."""

    A: Any
    lb: Any
    ub: Any


class SciPyBounds(Protocol):
    """A `scipy.optimize.Bounds`."""

    lb: Any
    ub: Any


MatrixLike: TypeAlias = SupportsMatmul | Sequence[Sequence[complex]] | ArrayLike
OperatorLike: TypeAlias = Callable[[Any], Any] | SupportsMatvec | MatrixLike
RectangularLike: TypeAlias = SupportsAdjoint | MatrixLike
PreconditionerLike: TypeAlias = OperatorLike | SupportsSolve
ConstraintsLike: TypeAlias = LinearConstraintLike | Sequence[LinearConstraintLike]
BoundsLike: TypeAlias = SciPyBounds | Sequence[ArrayLike | None]
