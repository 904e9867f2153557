"""An orthonormal basis that stores the operator's product with each of its vectors."""

import contextlib
import math
import weakref
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .cg import Multiply
from .layout import Layout, LongVector, Product, Stack
from .short import Matrix, Vector, length_of, padded
from .span import Span

# The whole space is filled this many rows at a time.
_BLOCK = 64
# Each pass of orthogonalising a block squares its error.
_PASSES = 3
# A known product is used only if orthogonalisation magnifies its squared error by at most this. It
# is below two, so that the errors stay bounded when one such row is built on another.
_MAGNIFICATION = 5 / 3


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
    Only `merge` accepts products that were taken before.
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
        self._growing = False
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

    @contextlib.contextmanager
    def growing(self) -> Iterator[None]:
        """Put off H's new rows until the end, when one pass over the basis finds them all."""
        self._growing = True
        try:
            yield
        finally:
            self._growing = False
            self._extend_H()

    def merge(self, stacks: Sequence[Stack], Y: Matrix, AY: Matrix) -> list[int]:
        """Extend the basis, at no product, by the rows of Y·Q, whose products are AY·Q.

        Q is the rows of these stacks. Each product must be as accurate as the operator's with a
        unit vector. A row joins only if it is so nearly new that it stays about as accurate.
        Returns the indices of those that do. There must be room for all of them, and no metric.
        """
        layout, k, end = self.layout, self.size, self.size + len(Y)
        self._reserve(end)
        V, AV = self._stacks["V"][:end, :], self._stacks["AV"][:end, :]
        outs = [stack[i, :] for stack in (V, AV) for i in range(k, end)]
        layout.set_combinations(outs, np.vstack((Y, AY)), stacks)
        gram = layout.gram(V[k:, :], V)
        joined, T = layout.agreed(lambda: _orthonormalising(gram))
        if joined:
            for stack in (V, AV):
                layout.rotate(T, stack, k)
            self.size += len(joined)
            self._extend_H()
        return joined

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
        self.size = size
        if not self._growing:
            self._extend_H()

    def _extend_H(self) -> None:
        """Give H a row for each vector that has joined."""
        V, AV, k, size = self.V, self.AV, len(self.H), self.size
        if k == size:
            return
        H = np.empty((size, size))
        H[:k, :k] = self.H
        if size == k + 1:
            H[k] = H[:, k] = self.layout.overlaps(V[:size, :], AV[k, :])
        else:
            H[k:] = new = self.layout.gram(AV[k:size, :], V[:size, :])
            H[:k, k:], H[k:, k:] = new[:, :k].T, (new[:, k:] + new[:, k:].T) / 2
        self.H = H
        self.version += 1


def _orthonormalising(gram: Matrix) -> tuple[list[int], Matrix]:
    """Gram-Schmidt on some new rows, given their products with the old rows and with themselves.

    Returns the new rows that are independent enough, and what each becomes, as a combination of all
    the rows. A combination's length is the factor by which it magnifies their errors.
    """
    count, size = gram.shape
    k, T = size - count, np.zeros((0, size))
    joined: list[int] = []
    for i, row in enumerate(gram):
        overlaps = T @ row
        square = row[k + i] - row[:k] @ row[:k] - overlaps @ overlaps
        t = -overlaps @ T
        t[:k] -= row[:k]
        t[k + i] += 1
        if t @ t <= _MAGNIFICATION * square:
            joined.append(i)
            T = np.vstack((T, t / math.sqrt(square)))
    return joined, T
