"""The Lanczos process, which builds a Krylov space at a few passes over a vector for each step."""

import numpy as np

from .layout import Layout, LongVector, Product, Stack
from .short import Matrix, Vector

# The vectors are stored in stacks of this many. A short run then holds little that it does not use,
# and a stack is large enough for the system's huge pages, which are several times quicker to fill.
_STACK = 8


class Lanczos:
    """Vectors q₀, q₁, … that are kept orthogonal to some locked orthonormal rows Z.

    Step j is given the product with qⱼ, and records the identity

        A·qⱼ = Z'cⱼ + βⱼ·qⱼ₋₁ + αⱼ·qⱼ + βⱼ₊₁·qⱼ₊₁.

    Its coefficients are the ones that were subtracted. So it holds to rounding even when A is
    noisy, and when the q have lost their orthogonality, as they do once a Ritz pair converges. With
    `project`, it holds for the projected product.
    """

    def __init__(
        self, start: LongVector, locked: Stack, layout: Layout, project: Product | None, most: int
    ) -> None:
        """`start` is a unit vector orthogonal to the locked rows. `most` steps may follow."""
        self._locked, self._layout, self._project, self._most = locked, layout, project, most
        self.alphas: list[float] = []
        self.betas = [0.0]
        self._couplings: list[Vector] = []
        self._stacks: list[Stack] = []
        self._store(1.0, start)

    @property
    def steps(self) -> int:
        return len(self.alphas)

    @property
    def latest(self) -> LongVector:
        """The vector whose product the next step needs."""
        return self._vector(self.steps)

    @property
    def rows(self) -> list[Stack]:
        """Z, and then all the q."""
        *full, last = self._stacks
        return [self._locked, *full, last[: self.steps % _STACK + 1, :]]

    @property
    def couplings(self) -> Matrix:
        """The c, as rows."""
        return np.array(self._couplings)

    @property
    def tridiagonal(self) -> Matrix:
        """Row j holds the coefficients of the q in A·qⱼ. There is one more column than rows."""
        k = self.steps
        T = np.zeros((k, k + 1))
        T.flat[:: k + 2], T.flat[1 :: k + 2] = self.alphas, self.betas[1:]
        T.flat[k + 1 :: k + 2] = self.betas[1:-1]
        return T

    def step(self, w: LongVector) -> None:
        """Take in w = A·`latest`, which is overwritten. No step may follow one whose β is zero."""
        layout, q = self._layout, self.latest
        if self.steps:
            layout.add_multiple(w, -self.betas[-1], self._vector(self.steps - 1))
        alpha = layout.dot(q, w)
        layout.add_multiple(w, -alpha, q)
        coupling = np.zeros(0)
        if self._locked.shape[0]:
            coupling = layout.overlaps(self._locked, w)
            layout.subtract_combination(w, coupling, self._locked)
        if self._project is not None:
            w = self._project(w)
        beta = layout.norm(w)
        self.alphas.append(alpha)
        self.betas.append(beta)
        self._couplings.append(coupling)
        self._store(1 / (beta or 1.0), w)

    def _vector(self, j: int) -> LongVector:
        return self._stacks[j // _STACK][j % _STACK, :]

    def _store(self, factor: float, w: LongVector) -> None:
        if self.steps % _STACK == 0:
            self._stacks.append(self._layout.stack(min(_STACK, self._most + 1 - self.steps)))
        self._layout.set_multiple(self.latest, factor, w)
