"""Each factorisation of the equalities, and its parts, against dense or exact mathematics."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
import structured_rows
from numpy.linalg import norm
from scipy.sparse import csr_array

from etrs._constraints.blocks import Block
from etrs._constraints.dense_nullspace import DenseNullSpace
from etrs._constraints.equations import Unresolved
from etrs._constraints.fill import cholesky_entries, gram_entries
from etrs._constraints.nullspace import null_space
from etrs._constraints.rows import Cuts, Rows
from etrs._constraints.sparse_nullspace import SparseNullSpace
from etrs._constraints.splitting import SplitMatrix
from etrs._linalg.layout import Layout

N = 2500
RNG = np.random.default_rng(0)


def equalities(*matrices, scaling=None):
    blocks = [Block("B", B, np.zeros(B.shape[0]), np.zeros(B.shape[0])) for B in matrices]
    return Rows(blocks, [b.equal for b in blocks], Layout(matrices[0].shape[1]), scaling)


def widened(B):
    return csr_array(scipy.sparse.hstack([B, csr_array((B.shape[0], N - B.shape[1]))]))


PINS = csr_array((RNG.uniform(1, 9, 60), (range(60), RNG.integers(100, size=60))), shape=(60, N))
TABLE, DENSE = structured_rows.table(50, 50), RNG.standard_normal((3, N))
FIT = widened(csr_array(np.c_[np.eye(150), RNG.standard_normal((150, 2))]))
KINDS = {
    "dense": ("Dense", [DENSE, 0.3 * DENSE[:1], 0 * DENSE[:1]]),
    "pins": ("Pinned", [PINS, 0 * DENSE[:1]]),
    "pins in a dense array": ("Pinned", [PINS.toarray()]),
    "pins and dense rows": ("Corrected", [DENSE, PINS]),
    "a table": ("Sparse", [TABLE]),
    "a table and its total": ("Corrected", [TABLE, np.ones((1, N))]),
    "a table and dense rows": ("Corrected", [TABLE, csr_array(DENSE), PINS[:5]]),
    "a network": ("Sparse", [widened(structured_rows.network(80, 70))]),
    "long columns": ("Sparse", [FIT]),
}


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(("kind", "matrices"), KINDS.values(), ids=KINDS)
def test_a_null_space_agrees_with_the_pseudoinverse(kind, matrices, scaled):
    rng = np.random.default_rng(1)
    scaling = rng.uniform(0.2, 5, N) if scaled else None
    rows = equalities(*matrices, scaling=scaling)
    E = np.vstack([csr_array(B).toarray() for B in matrices]) / rows.lengths[:, None]
    E *= scaling if scaled else 1
    null, z = null_space(rows, Layout(N), 1e9), rng.standard_normal(N)
    given, in_span = z.copy(), np.linalg.pinv(E, 1e-12) @ (E @ z)
    assert type(null).__name__ == f"{kind}NullSpace"
    assert null.rank in (None, np.linalg.matrix_rank(E, 1e-12))
    assert norm(null.project(z) - (z - in_span)) <= 1e-13 * norm(z)
    assert norm(null.shortest(E @ z) - in_span) <= 1e-13 * norm(z)
    assert norm(null.coefficients(z) @ E - in_span) <= 1e-13 * norm(z)
    assert np.array_equal(z, given)


def dense(rows):
    return DenseNullSpace(rows, Layout(rows.dense(np.arange(1)).shape[1]))


def sparse(rows):
    return SparseNullSpace(rows, np.arange(len(rows)), 1e9)


@pytest.mark.parametrize("factorise", [dense, sparse])
@pytest.mark.parametrize("redundant", [0, 7])
@pytest.mark.parametrize(("m", "power"), [(100, 1), (50, 2), (200, 2), (150, 3)])
def test_ill_conditioning_does_not_move_the_null_space(factorise, redundant, m, power):
    """The condition numbers are 3e3, 1e6, 3e8 and 8e11. In sine modes the rows are decoupled."""
    E, rng = structured_rows.state_equation(m, power), np.random.default_rng(2)
    scaling = np.repeat([1.1, 0.7], m)
    rows = equalities(E, E[:redundant] + 2 * E[1 : redundant + 1], scaling=scaling)
    gain = (2 * (m + 1) * np.sin(np.pi * np.arange(1, m + 1) / (2 * m + 2))) ** (2 * power)
    modes = scipy.fft.dst(np.eye(m), 1, norm="ortho")
    basis = np.r_[modes / gain, modes] / scaling[:, None]
    basis /= norm(basis, axis=0)
    z, null = rng.standard_normal(2 * m), factorise(rows)
    assert norm(null.project(z) - basis @ (z @ basis)) <= 1e-10 * norm(z)
    assert null.rank in (None, m)


@pytest.mark.parametrize("factorise", [dense, sparse])
@pytest.mark.parametrize(("m", "power", "pins"), [(150, 5, 0), (400, 3, 0), (280, 3, 1)])
def test_rows_beyond_float64_are_not_taken_for_redundant_ones(factorise, m, power, pins):
    pin = scipy.sparse.eye_array(1, 2 * m, k=m // 2, format="csr")
    with pytest.raises(Unresolved):
        factorise(equalities(structured_rows.state_equation(m, power), pin[:pins]))


@pytest.mark.parametrize("factorise", [dense, sparse])
def test_rows_that_leave_one_point_project_on_exactly_zero(factorise):
    L = structured_rows.state_equation(50, 1)[:, :50]
    null = factorise(equalities(L, L[:3]))
    assert null.rank == 50
    assert not null.project(np.arange(50.0)).any()


@pytest.mark.parametrize("scaled", [False, True])
def test_rows_and_cuts_are_the_users_rows_at_unit_length(scaled):
    rng = np.random.default_rng(3)
    B = rng.standard_normal((6, N)) * np.array([1e-200, 1, 1e200] * 2)[:, None]
    B[4], scaling = 0, rng.uniform(0.5, 2, N) if scaled else None
    B[3, 5:] = 0
    unit = B / np.abs(B).max(axis=1, keepdims=True, initial=1e-300) * (scaling if scaled else 1)
    unit /= norm(unit, axis=1, keepdims=True) + ~unit.any(axis=1, keepdims=True)
    lower, upper = np.array([0, -np.inf, -np.inf]), np.array([np.inf, 0, 0])
    blocks = [
        Block("", part, lower, upper) for part in (np.asfortranarray(B[:3]), csr_array(B[3:]))
    ]
    rows = Rows(blocks, [np.array([True, False, True]), np.ones(3, bool)], Layout(N), scaling)
    X, unit, weights = rng.standard_normal((2, N)), unit[rows.origins], rng.standard_normal(5)
    np.testing.assert_allclose(rows.apply(X), unit @ X.T, atol=1e-13)
    np.testing.assert_allclose(rows.add_to(X[0] * 1, range(5), weights), X[0] + weights @ unit)
    cuts = Cuts(rows, 1.0, 1.0)
    assert cuts.origins(range(len(cuts))) == [2, 5, 0, 3]
    np.testing.assert_allclose(cuts.apply(X), np.r_[unit[[1, 4]], -unit[[0, 2]]] @ X.T, atol=1e-13)


def test_a_fingerprint_tells_rows_apart():
    moved, changed = TABLE.copy(), TABLE.copy()
    moved.indices[49] += 1
    changed.data[7] = np.nextafter(1, 2)
    first = equalities(TABLE).fingerprint()
    assert equalities(TABLE[:30], TABLE[30:]).fingerprint() == first
    assert all(equalities(B).fingerprint() != first for B in (moved, changed, TABLE[:-1]))


def test_a_split_product_keeps_its_digits_through_cancellation():
    rng, exact = np.random.default_rng(4), np.vectorize(Fraction)
    E, x = rng.standard_normal((8, 12)), rng.standard_normal(12)
    E[-1] = -E[:-1].sum(axis=0)
    split, c = SplitMatrix(csr_array(E), None), E @ x
    assert np.abs(split.residual(x, c) - (exact(E) @ exact(x) - exact(c))).max() < 1e-20
    v = np.full(8, 0.7)
    assert np.abs(split.combination(v) - exact(v) @ exact(E)).max() < 1e-20


@pytest.mark.parametrize("seed", range(12))
def test_the_size_of_a_factorisation_is_known_in_advance(seed):
    rng = np.random.default_rng(seed)
    E = csr_array(rng.random((60, 90)) * (rng.random((60, 90)) < 0.004 * seed))
    gram = E @ E.T
    factor = scipy.linalg.cholesky(gram.toarray() + np.eye(60))
    assert cholesky_entries(gram + scipy.sparse.eye_array(60)) == np.count_nonzero(factor)
    assert gram_entries(E, gram.nnz) == gram.nnz
    assert gram_entries(E, gram.nnz - 1) >= gram.nnz


def test_counting_the_entries_takes_few_products_however_many_rows(monkeypatch):
    """Each sparse product takes m steps, so their number must not grow with m."""
    products, multiply = [], csr_array.__matmul__
    monkeypatch.setattr(csr_array, "__matmul__", lambda *a: products.append(1) or multiply(*a))
    for m in (1000, 100_000):
        products.clear()
        E = csr_array(scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(m, m + 2)))
        assert gram_entries(E, 6 * m) == 5 * m - 6
        assert 0 < len(products) <= 8
