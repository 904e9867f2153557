"""The null space of dense equalities, from an orthonormal basis of their rows."""

import numpy as np

from .._linalg.layout import Layout, LongVector, Stack
from .._linalg.short import EPS, Matrix, Vector
from .equations import RANK_TOLERANCE, NullSpace, Unresolved
from .rows import Indices, Rows, own_part
from .splitting import leading_part

# An SVD finds the rows' span to eps times their condition number. Up to this number that is far
# below any `tol`, and one SVD is enough.
_WELL_CONDITIONED = 1e5
# The singular values that are kept must be this far above the tolerance, if any is below it.
# Successive ones of a fourth derivative differ by at most 16, so they cannot straddle it unseen.
_GAP = 32
# Rounding may turn a low-rank correction by this angle, which is below the default `tol`.
_LARGEST_TURN = 1e-9


def dense_bytes(m: int, layout: Layout) -> tuple[int, int]:
    """The bytes that m dense rows hold, and those that their factorisation needs (measured)."""
    stack = 8 * m * layout.longest
    return stack + 16 * m * m, 4 * stack + 64 * m * m + 4 * 8 * layout.longest


class DenseNullSpace:
    """The null space of dense rows E, from the SVD E = UΣV'.

    For an ill-conditioned E, the equations Σ⁻¹U'Ex = Σ⁻¹U'c are formed with extra digits and
    factorised in turn. They have the same solutions whatever U's error is, and a small condition
    number.
    """

    rounding = 1.0

    def __init__(self, equalities: Rows, layout: Layout) -> None:
        self._layout, scaling = layout, equalities.scaling
        every = np.arange(len(equalities))
        self.rows, values, U = _svd(_scaled(equalities.dense(every), scaling), layout, None)
        self._inverse = (U / values).T
        self._first: Matrix | None = None  # Σ⁻¹U', if there are two stages
        if len(values) and values[0] > _WELL_CONDITIONED * values[-1]:
            del self.rows
            if len(values) < min(len(every), layout.n):
                _check_rank(equalities, values, layout)
            self._first = self._inverse
            self.rows, values, U = _svd(
                _scaled(_combinations(self._first, equalities.dense(every), layout), scaling),
                layout,
                0.0,
            )
            self._inverse = (U / values).T
        self.rank: int | None = len(values)
        self.size = dense_bytes(len(every), layout)[0]

    def shortest(self, c: Vector) -> LongVector:
        def coordinates() -> Vector:
            if self._first is None:
                return self._inverse @ c
            column = _combinations(self._first, np.array(c[:, None]), Layout(1))
            return self._inverse @ column[:, 0]

        return self._layout.combine(self._layout.agreed(coordinates), self.rows)

    def project(self, z: LongVector) -> LongVector:
        layout = self._layout
        if self.rank == layout.n:  # anything else would be pure rounding
            return layout.zeros()
        return layout.combine(-layout.overlaps(self.rows, z), self.rows, onto=z)

    def coefficients(self, r: LongVector) -> Vector:
        overlaps = self._layout.overlaps(self.rows, r)

        def compute() -> Vector:
            v = overlaps @ self._inverse
            return v if self._first is None else v @ self._first

        return self._layout.agreed(compute)


class CorrectedNullSpace:
    """The null space of a few dense rows D within that of the short rows.

    If P projects on the latter and Q is an orthonormal basis of DP's rows, then (I - Q'Q)P projects
    on both. Raises Unresolved if P's rounding would turn Q too far.
    """

    def __init__(
        self, equalities: Rows, short: Indices, inner: NullSpace, dense: Indices, layout: Layout
    ) -> None:
        self._layout, self._inner, self._equalities = layout, inner, equalities
        self._short, self._dense = short, dense
        D = _scaled(equalities.dense(dense), equalities.scaling)
        for row in D:
            row[:] = inner.project(row)
        self._rows, values, U = _svd(D, layout, RANK_TOLERANCE)
        if len(values) and EPS * inner.rounding > _LARGEST_TURN * values[-1]:
            raise Unresolved
        # Dividing by Σ has magnified the rounding outside P's range. Removing it is a change at
        # right angles to Q, so Q stays orthonormal to the square of that change.
        for row in self._rows:
            row[:] = inner.project(row)
        self._inverse = (U / values).T
        self.rank = None if inner.rank is None else inner.rank + len(values)
        self.size = inner.size + dense_bytes(len(dense), layout)[0]
        self.rounding = inner.rounding

    def shortest(self, c: Vector) -> LongVector:
        x = self._inner.shortest(c[self._short])
        for _ in range(2):  # the second round is iterative refinement
            missing = (c - self._equalities.apply(x[None])[:, 0])[self._dense]
            x = self._layout.combine(self._inverse @ missing, self._rows, onto=x)
        return x

    def project(self, z: LongVector) -> LongVector:
        if self.rank == self._layout.n:
            return self._layout.zeros()
        z = self._inner.project(z)
        self._layout.subtract_combination(z, self._layout.overlaps(self._rows, z), self._rows)
        return z

    def coefficients(self, r: LongVector) -> Vector:
        v = np.zeros(len(self._equalities))
        v[self._dense] = self._layout.overlaps(self._rows, r) @ self._inverse
        rest = self._equalities.add_to(r.copy(), self._dense.tolist(), -v[self._dense])
        v[self._short] = self._inner.coefficients(rest)
        return v


def _check_rank(equalities: Rows, values: Vector, layout: Layout) -> None:
    """Raise Unresolved unless ill-conditioned rows really have only these singular values.

    A true dependence survives any scaling of the columns. One that only their sizes suggest, as
    between a state equation and a pinned state, is lost when they are made equal.
    """
    if values[-1] < _GAP * RANK_TOLERANCE * values[0]:
        raise Unresolved
    xp = layout.xp

    def equilibrated() -> Stack:
        E = equalities.dense(np.arange(len(equalities)))
        largest = xp.max(xp.abs(E), axis=0)
        E /= xp.where(largest > 0, largest, xp.ones_like(largest))
        return E

    if len(_svd(equilibrated(), layout, None)[1]) > len(values):
        raise Unresolved


def _scaled(E: Stack, scaling: LongVector | None) -> Stack:
    if scaling is not None:
        E *= scaling
    return E


def _svd(E: Stack, layout: Layout, cutoff: float | None) -> tuple[Stack, Vector, Matrix]:
    """V', Σ and U in E = UΣV', by a QR factorisation on each process and an SVD of the R factors.

    Singular values up to `cutoff` are left out. None stands for the usual share of the largest.
    It overwrites E.
    """
    Q = layout.orthonormalised(E)
    R = _inner_products(Q, E, own_part(layout))
    del E
    parts = layout.gather(R)
    W, values, Ut = layout.agreed(lambda: np.linalg.svd(np.vstack(parts), full_matrices=False))
    rank = int((values > (RANK_TOLERANCE * values[0] if cutoff is None else cutoff)).sum())
    start = sum(map(len, parts[: layout.rank]))
    return _product(W[start : start + len(R), :rank].T, Q, layout), values[:rank], Ut[:rank].T


def _inner_products(Q: Stack, E: Stack, layout: Layout) -> Matrix:
    """QE' with extra digits, for rows of about unit length. It overwrites E.

    A plain sum of n equal terms errs by about n·eps/100, which would pass for a singular value.
    """
    # By Cauchy and Schwarz, no partial sum here exceeds that of four terms of size one.
    Q_leading, E_leading = leading_part(Q, 1.0, 4), leading_part(E, 1.0, 4)
    E -= E_leading
    exact = layout.gram(Q_leading, E_leading)
    Q_leading -= Q
    return exact + (layout.gram(Q, E) - layout.gram(Q_leading, E_leading))


def _product(Y: Matrix, rows: Stack, layout: Layout) -> Stack:
    out = layout.stack(len(Y))
    out[...] = 0.0
    layout.subtract_combinations(out, -Y, rows)
    return out


def _combinations(Y: Matrix, rows: Stack, layout: Layout) -> Stack:
    """Y·rows with extra digits. It overwrites `rows`."""
    xp, terms = layout.xp, Y.shape[1]
    Y_leading = leading_part(Y, np.abs(Y).max(axis=1, keepdims=True), terms)
    leading = leading_part(rows, xp.max(xp.abs(rows), axis=0), terms)
    rows -= leading
    out = _product(Y_leading, leading, layout)
    layout.subtract_combinations(out, Y_leading - Y, leading)
    layout.subtract_combinations(out, -Y, rows)
    return out
