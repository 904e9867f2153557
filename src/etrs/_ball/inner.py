"""Choose the inner iteration, which is the eigensolver's preconditioner when the user has none.

Each product that the eigensolver takes itself costs about a hundred passes over a vector, and four
over the basis. Where that would dwarf the product, an inner iteration takes most of them:

    a Lanczos run   at the start of a solve on long vectors, since it needs no μ
    CG              after that, and inside the ball. It stores nothing.
    a block         once the basis is large because A has outliers. Every product is kept.
"""

from .._constraints.workspace import Workspace
from .._linalg.kernels import LARGE
from .._linalg.layout import LongVector, Product
from .._model.model import CutSet
from .._proof.residual import Iterate
from .fixed import FixedDirections
from .inner_block import grow_block
from .inner_cg import inner_solver, plan_inner_run
from .inner_lanczos import LanczosRun
from .restarts import Restarts
from .search import Search

# These constants are empirical.
# A Lanczos run holds a vector for each step, and takes this many at most.
_MOST_STEPS = 50
# It starts afresh. That loses little while the solve has taken fewer products than this, and its
# residual is above this share of the gradient. With so many products, μ is good enough for CG.
_EARLY, _POOR = 12, 0.02
# A block ends at this reduction of the residual, and then the model chooses μ again.
_REDUCTION = 0.02
# A basis of this many rows grows by blocks, each of at most this share of its size.
_LARGE_BASIS, _BLOCK_SHARE = 64, 0.25


class InnerIterations:
    """Plans one solve's inner iterations. They work without a metric or a preconditioner."""

    def __init__(self, space: Workspace, search: Search, restarts: Restarts) -> None:
        self._space, self._search, self._restarts = space, search, restarts
        self._faces: set[CutSet] = set()  # on which there has been a Lanczos run

    def plan(
        self, iterate: Iterate, is_best: bool, fixed: FixedDirections, most: float
    ) -> Product | None:
        """An inner iteration of `most` products at most, or None if the basis does better alone."""
        space = self._space
        if self._restarts.wants_products:
            return self._block(iterate, most)
        long, early = space.layout.n >= LARGE, space.operator.count < _EARLY
        if long and early:
            return self._lanczos(iterate, fixed, most) if is_best else None
        run = plan_inner_run(space, iterate, most, long)
        return run and inner_solver(space, self._restarts, fixed, iterate.point.mu, run)

    def _lanczos(self, iterate: Iterate, fixed: FixedDirections, most: float) -> Product | None:
        space, active = self._space, iterate.point.active
        # The gradient and the outcome may cost a product each, and the first step costs none.
        room = self._restarts.lent_vectors - fixed.count - 1
        steps = int(min(_MOST_STEPS, room, most - 1, space.basis.dimension))
        poor = iterate.residual > _POOR * iterate.scales.gradient
        if steps < 2 or not poor or active in self._faces or fixed.count != len(active):
            return None
        self._faces.add(active)

        def correction(r: LongVector) -> LongVector:
            z = LanczosRun(space, self._search, self._restarts, iterate).extend_basis(fixed, steps)
            return z if z is not None and space.layout.norm(z) else r

        return correction

    def _block(self, iterate: Iterate, most: float) -> Product | None:
        basis, mu = self._space.basis, iterate.point.mu
        steps = int(min(_BLOCK_SHARE * basis.size, basis.capacity - basis.size, most))
        if basis.size < _LARGE_BASIS or steps < 2:
            return None
        reduction = max(_REDUCTION, iterate.goal / iterate.residual)
        return lambda r: grow_block(basis, r, mu, reduction, steps)
