"""An orthonormal basis that stores the operator's product with each of its vectors."""

import math
import weakref
from collections.abc import Callable

import numpy as np

from .cg import Multiply
from .layout import Layout, LongVector, Product, Stack
from .short import Matrix, Vector, length_of, padded
from .span import Span

# The whole space is filled this many rows at a time.
_BLOCK = 64
# Each pass of orthogonalising a block squares its error.
_PASSES = 3


class Tracked:
    """A vector's coordinates, kept up to date for as long as someone holds this object.

    If a restart drops a part of the vector, the coordinates are those of the rest.
    """

    __slots__ = ("__weakref__", "_basis", "stored")

    def __init__(self, basis: "Basis", y: Vector) -> None:
        self._basis, self.stored = basis, y

    @property
    def y(self) -> Vector:
        return padded(self.stored, self._basis.size)


class Basis(Span):
    """A span with the products AV, and the projection H = V·A·V'.

    A product is taken after orthogonalisation, so it is accurate however little of a vector is new.
    """

    def __init__(
        self,
        A: Multiply,
        layout: Layout,
        metric: Product | None,
        project: Product | None,
        dimension: int,
    ) -> None:
        """`dimension` is that of the subspace on which `project` projects."""
        super().__init__(layout, metric, project, 0)
        self._A, self.dimension = A, dimension
        self._stacks["AV"] = layout.stack(0)
        self.H: Matrix = np.zeros((0, 0))
        self.version = 0  # changes whenever the basis does
        self._tracked: weakref.WeakSet[Tracked] = weakref.WeakSet()
        self.watch(lambda rows: np.zeros((0, rows.shape[0])))

    @property
    def AV(self) -> Stack:
        return self._stacks["AV"][: self.size, :]

    @property
    def whole(self) -> bool:
        """Whether it spans the whole space."""
        return self.size == self.dimension

    def watch(self, functionals: Callable[[Stack], Matrix]) -> None:
        """Choose the linear map whose values on the rows are the columns of `watched`."""
        self._functionals, self._watched = functionals, functionals(self.V)

    @property
    def watched(self) -> Matrix:
        known = self._watched.shape[1]
        if known < self.size:
            new = self._functionals(self.V[known:, :])
            self._watched = np.concatenate((self._watched, new), axis=1)
        return self._watched

    def track(self, y: Vector) -> Tracked:
        tracked = Tracked(self, y)
        self._tracked.add(tracked)
        return tracked

    def outside(self, y: Vector) -> LongVector:
        """The part of A·V'y that the basis does not hold. For a Ritz vector it is the residual."""
        r = self.layout.combine(y, self.AV)
        self.layout.subtract_combination(r, self.H @ y, self.MV)
        return r if self.project is None else self.project(r)

    def rotate(self, keep: Matrix) -> Matrix:
        watched, old = self.watched, [(tracked, tracked.y) for tracked in self._tracked]
        rotation = super().rotate(keep)
        H = rotation @ self.H @ rotation.T
        self.H, self._watched = (H + H.T) / 2, watched @ rotation.T
        for tracked, y in old:
            tracked.stored = (rotation * y).sum(axis=1)  # unlike a BLAS, the same on every process
        self.version += 1
        return rotation

    def replace_product(self, y: Vector, factor: float) -> float:
        """Replace the stored product along y by a new one, and return the distance between them.

        The operator sees the unit vector times `factor`, which changes how it rounds.
        """
        self._reflect(y)
        AV = self.AV
        image = self._A(self.V[0, :] * factor, None)
        image /= factor
        change = self.layout.norm(image - AV[0, :])
        AV[0, :] = image
        self.H[0] = self.H[:, 0] = self.layout.overlaps(self.V, image)
        return change

    def fill(self, rng: np.random.Generator) -> None:
        """Extend the span to the whole space, by block Gram-Schmidt on random vectors."""
        layout, self.capacity = self.layout, self.dimension
        self._reserve(self.dimension)
        while not self.whole:
            new = slice(self.size, min(self.size + _BLOCK, self.dimension))
            rows, Z = range(new.stop - new.start), self._stacks["V"][new, :]
            MZ = Z if self.metric is None else self._stacks["MV"][new, :]
            for i in rows:
                Z[i, :] = layout.random(rng)
            for _ in range(_PASSES):
                layout.subtract_combinations(Z, layout.gram(Z, self.MV), self.V)
                for i in rows:
                    if self.project is not None:
                        Z[i, :] = self.project(Z[i, :])
                    if self.metric is not None:
                        MZ[i, :] = self.metric(Z[i, :])
                whitening = self._whitening(layout.gram(Z, MZ))
                layout.rotate(whitening, Z)
                if self.metric is not None:
                    layout.rotate(whitening, MZ)
            self.magnification = max(self.magnification, float(layout.gram(Z, Z).diagonal().max()))
            self._admit(new.stop)

    def _reflect(self, y: Vector) -> None:
        """Make y's direction the first row, by a reflection: a rotation would cost k times more."""
        v = y / length_of(y)
        v[0] += math.copysign(1.0, v[0])
        w, watched = v / abs(v[0]), self.watched  # the reflection is I - wv'
        for stack in self._stacks.values():
            along = self.layout.combine(v, stack[: self.size, :])
            for i, weight in enumerate(w.tolist()):
                self.layout.add_multiple(stack[i, :], -weight, along)
        self._watched = watched - np.outer(watched @ v, w)
        self.H -= np.outer(w, v @ self.H)
        self.H -= np.outer(self.H @ v, w)
        self.H = (self.H + self.H.T) / 2
        for tracked in self._tracked:
            tracked.stored = tracked.y - (v * tracked.y).sum() * w
        self.version += 1

    def _whitening(self, gram: Matrix) -> Matrix:
        """A T with T·gram·T' = I."""
        values, vectors = self.layout.agreed(lambda: np.linalg.eigh(gram))
        return np.asarray((vectors / np.sqrt(np.abs(values))).T)

    def _admit(self, size: int) -> None:
        V, AV, k = self._stacks["V"], self._stacks["AV"], self.size
        for i in range(k, size):
            AV[i, :] = self._A(V[i, :], 1.0 if self.metric is None else None)
        H = np.empty((size, size))
        H[:k, :k] = self.H
        if size == k + 1:
            H[k] = H[:, k] = self.layout.overlaps(V[:size, :], AV[k, :])
        else:
            H[k:] = new = self.layout.gram(AV[k:size, :], V[:size, :])
            H[:k, k:], H[k:, k:] = new[:, :k].T, (new[:, k:] + new[:, k:].T) / 2
        self.H, self.size = H, size
        self.version += 1
