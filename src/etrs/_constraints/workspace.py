"""The operators and the basis, which outlive a solve."""

import dataclasses
import math

import numpy as np

from .._linalg import oblique
from .._linalg.basis import Basis
from .._linalg.budget import Budget
from .._linalg.layout import Layout, LongVector, Product
from .._linalg.metric import Metric, diagonal_of
from .._linalg.operator import Operator
from .._linalg.preconditioner import Preconditioner
from .._linalg.short import EPS
from .._linalg.source import Source, Sources
from .dense_nullspace import DenseNullSpace
from .equations import NullSpace
from .nullspace import null_space
from .rows import Rows

# A solve with the metric may leave this share of the residual's goal, and is never rougher than the
# second figure (both empirical).
METRIC_SHARE = 0.3
METRIC_ROUGHEST = 0.03
# LU factors in float32 are unsymmetric by eps times the metric's condition number. Up to this share
# of the inverse's norm, that only costs steps of CG.
_INVERSE_ASYMMETRY = 1e-3
# The least Ritz value of the metric's probe is taken to be at most this many times its least
# eigenvalue. The probe has converged, so the two agree far better than that.
_RITZ_MARGIN = 2
# Long vectors that the method for the sphere keeps: z, Az, Mz, a, the last x, and one in a product.
_HELD_ON_SPHERE = 6


class Workspace:
    """The user's operators in the solver's variables, the equalities' null space, and the basis.

    The user's x is `scaling` times the solver's, which gives the metric a unit diagonal. A
    diagonal metric is thereby gone, and `metric` is None.
    """

    null: NullSpace | None
    _restricted: Product | None  # the preconditioner on it
    _offset: tuple[LongVector, LongVector] | None  # with its product

    def __init__(
        self,
        sources: Sources,
        layout: Layout,
        rng: np.random.Generator,
        metric_products: Budget,
        scaling: LongVector | None = None,
    ) -> None:
        """A `scaling` may be given if there is no metric."""
        self.layout, self.rng, self.scaling = layout, rng, scaling
        self.metric: Metric | None = None
        self.metric_eps = EPS
        if sources.metric is not None:
            self._take_metric(sources.metric, sources.metric_inverse, metric_products)
        self.operator = Operator(sources.A, layout, self.scaling)
        self.preconditioner = self._inverse(sources.preconditioner)
        self.outliers = 0  # the most outlying eigenvalues of A that have been seen to converge
        self.preconditioner_helps = True  # as far as the last search could tell
        self._equalities: object = None
        self._restrict(None)

    @property
    def metric_unit(self) -> float:
        return 1.0 if self.metric is None else self.metric.operator.unit

    @property
    def curvature_unit(self) -> float:
        """The unit of A's eigenvalues relative to the metric, and of μ."""
        return self.operator.unit / self.metric_unit

    @property
    def stretch(self) -> float:
        """No vector is more times as long as its norm in the metric, once that is proven."""
        return 1.0 if self.metric is None else math.sqrt(_RITZ_MARGIN * self.metric.inverse_norm)

    @property
    def held(self) -> int:
        """The long vectors that changes of variables keep, which count as the solver's."""
        return self.operator.source.held + (_HELD_ON_SPHERE if self.operator.shift else 0)

    def charge_metric_to(self, budget: Budget) -> None:
        if self.metric is not None:
            self.metric.operator.begin(budget)
            self.metric.on_step = None

    def radius(self, users: float) -> float:
        """The ball's radius for the metric in its own unit."""
        return users / math.sqrt(self.metric_unit)

    def is_restricted_to(self, equalities: Rows) -> bool:
        return self._equalities == (equalities.fingerprint() if len(equalities) else None)

    def unrestrict(self) -> None:
        """Work in the whole space, with a new basis."""
        self._equalities = None
        self._restrict(None)

    def restrict(self, equalities: Rows, limit: int) -> None:
        """Work in the null space of these rows, whose factors may take this many bytes."""
        if len(equalities):
            self._restrict(null_space(equalities, self.layout, limit))
            self._equalities = equalities.fingerprint()

    def new_basis(self) -> None:
        self._restrict(self.null)

    def forget(self, shift: float) -> None:
        """Drop all that is known about A, and work with A - shift·M from now on."""
        self.operator.forget(shift, None if self.metric is None else self.metric.operator)
        self.new_basis()

    def offset_image(self, offset: LongVector) -> LongVector:
        """A times the shortest solution of the equalities, at no product if it is the last one."""
        layout = self.layout
        if self._offset is None or not layout.everywhere(layout.xp.all(offset == self._offset[0])):
            self._offset = offset, self.operator(offset)
        return self._offset[1]

    def project(self, z: LongVector) -> LongVector:
        """z's part in the null space. It may be z itself."""
        return z if self.null is None else self.null.project(z)

    def random(self) -> LongVector:
        """A standard normal vector of the null space."""
        return self.project(self.layout.random(self.rng))

    def steepest(self, r: LongVector, accuracy: float) -> LongVector:
        """M⁻¹r, to this relative accuracy, for an r in the null space. It may be r itself."""
        return r if self.metric is None else self.metric.solve(r, accuracy)

    def precondition(self, r: LongVector) -> LongVector:
        """The user's preconditioner, on the null space."""
        if self._restricted is None:
            assert self.preconditioner is not None
            P: Product = self.preconditioner
            null = self.null
            if isinstance(null, DenseNullSpace) and 0 < null.rows.shape[0] <= oblique.MOST_ROWS:
                P = oblique.restricted(P, null.rows, self.layout)
            self._restricted = P
        return self.project(self._restricted(r))

    def _inverse(self, source: Source | None) -> Preconditioner | None:
        """An approximate inverse of the user's, in the solver's variables."""
        if source is None:
            return None
        scaling = None if self.scaling is None else 1 / self.scaling
        return Preconditioner(Operator(source, self.layout, scaling))

    def _take_metric(self, source: Source, inverse: Source | None, budget: Budget) -> None:
        operator = Operator(source, self.layout)
        operator.begin(budget)
        diagonal, is_diagonal = diagonal_of(operator, self.rng)
        self.metric_eps = operator.eps
        if diagonal is not None:
            self.scaling = 1 / self.layout.xp.sqrt(diagonal)
            if not is_diagonal:
                operator = Operator(operator.source, self.layout, self.scaling)
                operator.begin(budget)
        inverse = inverse and dataclasses.replace(inverse, allowed_asymmetry=_INVERSE_ASYMMETRY)
        if (preconditioner := self._inverse(inverse)) is not None:
            preconditioner.search(self.rng)  # a wrong one is refused even if it is not needed
        if not is_diagonal:
            self.metric = Metric(operator, self.rng, preconditioner)

    def _restrict(self, null: NullSpace | None) -> None:
        self.null = null
        self._restricted = self._offset = None
        project = None if null is None else null.project
        if self.metric is not None:
            self.metric.project = project
        # Dependent sparse rows may not reveal their rank, and then the basis is never whole.
        dimension = self.layout.n - (0 if null is None else null.rank or 0)
        metric = None if self.metric is None else self.metric.operator
        self.basis = Basis(self.operator, self.layout, metric, project, dimension)
        self.can_fill = null is None or null.rank is not None

    @property
    def largest_row_value(self) -> float:
        """No unit row's value on the unit ball is larger."""
        return 1 - 4 * EPS if self.metric is None else math.inf
