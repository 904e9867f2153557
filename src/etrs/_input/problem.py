"""A call's arguments as the user gives them, and as the methods take them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from .._box.box import Box
from .._constraints.blocks import Block
from .._linalg.layout import Layout, LongVector
from .._linalg.portable import Resident
from .._linalg.source import Sources
from .arrays import long_vector

if TYPE_CHECKING:
    from .rectangular import Normal


class Form(NamedTuple):
    """The arguments' names in one signature, and how its objective relates to f.

    That objective is weight·(x'Ax - 2a'x) for a = sign·vector, unless it is least squares.
    """

    matrix: str
    vector: str
    sign: float = 1.0
    weight: float = 1.0
    least_squares: bool = False


PAPER_FORM = Form("A", "a")
STEP_FORM = Form("hess", "grad", sign=-1.0, weight=0.5)
LEAST_SQUARES_FORM = Form("G", "d", least_squares=True)


class Arguments(NamedTuple):
    """One call's arguments, unchecked. `a` is the form's vector."""

    a: Any
    b: Any = None
    c: Any = None
    delta: Any = None
    radius: Any = None
    x0: Any = None
    constraints: Any = None
    bounds: Any = None
    on_sphere: Any = False
    misfit: Any = None
    center: Any = None

    def vectors(self, form: Form) -> dict[str, Any]:
        """The arguments that are held as x is, by their names. Some may be None."""
        return {form.vector: self.a, "b": self.b, "x0": self.x0, "center": self.center}

    def with_vectors(self, convert: Callable[[Any, str], Any], form: Form) -> "Arguments":
        """The same, with `convert(value, name)` for each of those that is given."""
        a, b, x0, center = (
            None if value is None else convert(value, name)
            for name, value in self.vectors(form).items()
        )
        return self._replace(a=a, b=b, x0=x0, center=center)


class Change(NamedTuple):
    """A change in the way that vectors are held, from the user's towards the methods'."""

    do: Callable[[Any], Any]
    undo: Callable[[Any], Any]


class Problem(NamedTuple):
    """Checked, flat, real data in the user's units. a and x0 are this process's own copies."""

    form: Form
    sources: Sources
    layout: Layout
    shape: tuple[int, ...]  # in which the layout gives x back
    a: LongVector
    blocks: list[Block]  # the first is the cut b'x ≤ c, which may have no row
    radius: float  # inf if `misfit` is given in its place
    x0: LongVector | None
    on_sphere: bool
    given_a: Any = None  # the form's vector, as the user holds it
    scaling: LongVector | None = None  # in place of a metric: the ball is ‖x/scaling‖ ≤ radius
    box: Box | None = None
    fit: "Normal | None" = None  # G and d, for least squares
    misfit: float | None = None
    center: LongVector | None = None  # the origin of the variables, once `translate` is set
    translate: Callable[[LongVector], LongVector] | None = None  # takes a point back from there
    products_taken: int = 0  # in setting the problem up
    variables: tuple[object, ...] = ()  # names the changes of variables that led here
    changes: tuple[Change, ...] = ()  # the last one first

    def after(self, name: object, change: Change) -> "Problem":
        """Note that the problem came from this change, before any that are noted already."""
        return self._replace(variables=(*self.variables, name), changes=(*self.changes, change))

    def copy(self) -> "Problem":
        """The same problem, for a method that overwrites a and x0."""
        x0 = None if self.x0 is None else self.layout.copy(self.x0)
        return self._replace(a=self.layout.copy(self.a), x0=x0)

    def linear_term(self) -> LongVector:
        """a in a new vector, even after a method has overwritten it."""
        given = self.given_a if self.fit is None else self.fit.a
        return self.form.sign * self.flattened(given, self.form.vector)

    def restored(self, x: LongVector) -> Any:
        """A vector in the form in which the user's operators take it. It may share x's memory."""
        value = self.layout.export(x, self.shape)
        for change in self.changes:
            value = change.undo(value)
        return value

    def flattened(self, value: Any, name: str) -> LongVector:
        """The reverse of `restored`, in a new vector."""
        for change in reversed(self.changes):
            value = change.do(value)
        return self.layout.copy(long_vector(self.layout, value, name))

    def for_user(self, x: LongVector) -> Any:
        """The same, without the mark that keeps an array on its device."""
        value = self.restored(x)
        return value.array if isinstance(value, Resident) else value

    def point_for_user(self, x: LongVector) -> Any:
        """A point as the user's own x."""
        return self.for_user(x if self.translate is None else self.translate(x))
