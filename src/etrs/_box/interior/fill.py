"""Choose the sparse factorisation of the Newton steps, by the size that its factors would have."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu

from ..._constraints.equations import Unresolved
from ..._constraints.fill import cholesky_entries
from ..._constraints.sparse_solvers import NormalSolver, Room, require_pivoted
from ..._endings import TooLittleMemory
from ..._linalg.superlu import ENTRY_BYTES, NARROW_PANEL, WORK_BYTES
from ..._terms import term
from .saddle import SYMMETRIC

# The matrix is held this many times over while it is built and scaled (measured).
_COPIES = 8
# Pivoting is worth factors of up to this many times the matrix's entries (empirical).
_PIVOTED_FILL = 40


class Plan(NamedTuple):
    """How the saddle-point matrix is factorised."""

    with_metric: bool  # whether it holds the metric's own entries, or else a model of them
    pivots: bool  # whether the sparse rows go in with pivoting, or else by the normal equations


def plan_factors(metric: Any, B: Any, limit: int) -> Plan:
    """The most accurate plan that is cheap and fits in this many bytes.

    The metric and the sparse rows B may each be None. Raises TooLittleMemory if no plan fits.
    """
    is_sparse = scipy.sparse.issparse(metric)
    if B is None:
        return Plan(is_sparse and _symmetric_factors_fit(metric, limit), pivots=False)
    if is_sparse and _can_pivot(metric, B, limit):
        return Plan(with_metric=True, pivots=True)
    if _can_pivot(scipy.sparse.eye_array(B.shape[1]), B, limit):
        return Plan(with_metric=False, pivots=True)
    try:
        rows = scipy.sparse.hstack((B, scipy.sparse.eye_array(B.shape[0])), format="csr")
        NormalSolver(rows, _beside(B, limit))
    except TooLittleMemory:
        raise TooLittleMemory(
            f"{term('max_memory')} is too small to factorise the rows beside the bounds, for "
            f"which it leaves {limit} bytes"
        ) from None
    return Plan(with_metric=False, pivots=False)


def _can_pivot(G: Any, B: Any, limit: int) -> bool:
    K = scipy.sparse.bmat([[G, B.T], [B, scipy.sparse.eye_array(B.shape[0])]])
    cheap = _PIVOTED_FILL * ENTRY_BYTES * K.nnz
    try:
        require_pivoted(scipy.sparse.csc_array(K), Room(min(cheap, _beside(K, limit).free)))
    except Unresolved:
        return False
    return True


def _symmetric_factors_fit(matrix: Any, limit: int) -> bool:
    size, free = matrix.shape[0], _beside(matrix, limit).free
    if free < 0 or ENTRY_BYTES * size * size <= free:
        return free >= 0
    # SciPy gives an ordering only with a factorisation, so this one drops all that it can.
    pattern = scipy.sparse.csc_array(matrix.astype(bool) + size * scipy.sparse.eye_array(size))
    ordered = spilu(pattern, drop_tol=1e300, fill_factor=1, **NARROW_PANEL, **SYMMETRIC)
    order = np.argsort(ordered.perm_c)
    return 2 * ENTRY_BYTES * cholesky_entries(pattern[order][:, order]) <= free


def _beside(matrix: Any, limit: int) -> Room:
    """The room that is left for this matrix's factors."""
    return Room(limit, _COPIES * ENTRY_BYTES * matrix.nnz + WORK_BYTES * max(matrix.shape))
