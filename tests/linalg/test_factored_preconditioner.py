"""Sparse LU factors as a preconditioner are refused unless they are positive definite."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu

import etrs
from etrs._linalg.superlu import is_positive_definite


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("lowest", [-0.01, 0.01])
def test_the_pivots_agree_with_the_eigenvalues_whatever_rows_were_exchanged(lowest, seed):
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((30, 30)) * (rng.random((30, 30)) < 0.08)
    A, scales = G + G.T, 10 ** rng.uniform(-2, 2, 30)
    A += (lowest - np.linalg.eigvalsh(A)[0]) * np.eye(30)
    factors = splu(scipy.sparse.csc_array(A * np.outer(scales, scales)))
    assert is_positive_definite(factors) == (lowest > 0)


@pytest.mark.parametrize("as_method", [False, True])
def test_the_inverse_of_an_indefinite_a_cannot_fake_a_proof(as_method):
    """One deep well gives the inverse an eigenvalue that is tiny beside its largest."""
    n = 2000
    A = scipy.sparse.diags_array([2.0, -1, -1], offsets=[0, 1, -1], shape=(n, n), format="lil")
    A[700, 700] = -3
    factors, a = splu(A.tocsc()), 1e-7 * np.random.default_rng(0).standard_normal(n)
    with pytest.raises(ValueError, match="preconditioner is not positive definite"):
        etrs.solve(A, a, radius=1, preconditioner=factors.solve if as_method else factors)
