"""The operators and the basis, which outlive a solve."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._krylov import oblique
from .._krylov.basis import Basis
from .._operators.definite import Metric, Preconditioner, diagonal_of
from .._operators.operator import Operator
from .._operators.source import Source
from .._vectors.layout import Layout, Product
from .._vectors.short import EPS, Vector
from .dense_nullspace import DenseNullSpace
from .equations import NullSpace
from .nullspace import null_space
from .rows import Rows

# Mixed into the seed. Otherwise the probe's "random" vector could be the very one that the user
# drew from `default_rng(seed)` to build a, b or an eigenvector.
_SALT = 0x65747273


class Sources(NamedTuple):
    A: Source
    metric: Source | None
    preconditioner: Source | None


class Workspace:
    """The user's x is `scaling` times the solver's, which gives the metric a unit diagonal.

    A diagonal metric is thereby gone, and `metric` is None.
    """

    null: NullSpace | None
    _restricted: Product | None  # the preconditioner on it
    _offset: tuple[Vector, Vector] | None  # with its product

    def __init__(
        self, sources: Sources, seed: int, layout: Layout, on_metric_product: Callable[[], None]
    ) -> None:
        self.layout, self.rng = layout, layout.generator(_SALT, seed)
        self.scaling: Vector | None = None
        self.metric: Metric | None = None
        self.metric_eps = EPS
        if sources.metric is not None:
            self._take_metric(Operator(sources.metric, layout), on_metric_product)
        self.operator = Operator(sources.A, layout, self.scaling)
        self.preconditioner: Preconditioner | None = None
        if sources.preconditioner is not None:
            inverse = None if self.scaling is None else 1 / self.scaling
            self.preconditioner = Preconditioner(Operator(sources.preconditioner, layout, inverse))
        self.outliers = False  # whether A's spectrum is known to have them
        self.preconditioned = True  # whether the last search ended on the preconditioner
        self._equalities: object = None
        self._restrict(None)

    @property
    def metric_unit(self) -> float:
        return 1.0 if self.metric is None else self.metric.operator.unit

    def radius(self, users: float) -> float:
        """The ball's radius for the metric in its own unit."""
        return users / math.sqrt(self.metric_unit)

    def restrict(self, equalities: Rows, limit: int) -> None:
        """Work in the null space of these rows. Other rows than the last need a new basis."""
        fingerprint = equalities.fingerprint() if len(equalities) else None
        if fingerprint == self._equalities:
            return
        self._restrict(None)  # frees the old basis first
        self._equalities = fingerprint
        if len(equalities):
            self._restrict(null_space(equalities, self.layout, limit))

    def forget(self) -> None:
        """Drop all that is known about A, and its unit with it."""
        self.operator = Operator(self.operator.source, self.layout, self.scaling)
        self._restrict(self.null)

    def offset_image(self, offset: Vector) -> Vector:
        """A times the shortest solution of the equalities, at no product if it is the last one."""
        if self._offset is None or not self.layout.everywhere(
            np.array_equal(offset, self._offset[0])
        ):
            self._offset = offset, self.operator(offset)
        return self._offset[1]

    def project(self, z: Vector) -> Vector:
        """z's part in the null space. It may be z itself."""
        return z if self.null is None else self.null.project(z)

    def random(self) -> Vector:
        """A standard normal vector of the null space."""
        return self.project(self.rng.standard_normal(self.layout.length))

    def steepest(self, r: Vector, share: float) -> Vector:
        """M⁻¹r, to this share of its size, for an r in the null space. It may be r itself."""
        return r if self.metric is None else self.metric.solve(r, share)

    def precondition(self, r: Vector) -> Vector:
        """The user's preconditioner, on the null space."""
        if self._restricted is None:
            assert self.preconditioner is not None
            self._restricted = self.preconditioner
            if (
                isinstance(self.null, DenseNullSpace)
                and 0 < len(self.null.rows) <= oblique.MOST_ROWS
            ):
                self._restricted = oblique.restricted(self._restricted, self.null.rows, self.layout)
        return self.project(self._restricted(r))

    def _take_metric(self, operator: Operator, on_product: Callable[[], None]) -> None:
        operator.begin(on_product=on_product)
        diagonal, whole = diagonal_of(operator, self.rng)
        self.metric_eps = operator.eps
        if diagonal is not None:
            self.scaling = 1 / np.sqrt(diagonal)
            if not whole:
                operator = Operator(operator.source, self.layout, self.scaling)
                operator.begin(on_product=on_product)
        if not whole:
            self.metric = Metric(operator, self.rng)

    def _restrict(self, null: NullSpace | None) -> None:
        self.null = null
        self._restricted = self._offset = None
        project = None if null is None else null.project
        if self.metric is not None:
            self.metric.project = project
        # Dependent sparse rows may not reveal their rank, and then the basis is never whole.
        dimension = self.layout.n - (0 if null is None else null.rank or 0)
        metric = None if self.metric is None else self.metric.operator
        self.basis = Basis(self.operator, metric, project, dimension)
        self.can_fill = null is None or null.rank is not None

    @property
    def reach(self) -> float:
        """No unit row's value on the unit ball is larger."""
        return 1 - 4 * EPS if self.metric is None else math.inf
