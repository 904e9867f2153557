"""The size of a sparse factorisation, found before any of it is allocated."""

from typing import Any

import numpy as np
import scipy.sparse

from .rows import Indices


def gram_entries(E: Any, most: int) -> int:
    """A bound on the entries of EE' that is at most `most`, or else a count that exceeds it.

    EE' is formed a block of rows at a time, and each block may hold a quarter of `most`. A sparse
    product takes m steps however few rows it has, so a block may always hold m entries.
    """
    m, column_lengths = E.shape[0], np.bincount(E.indices)
    terms = np.concatenate(([0], np.cumsum(column_lengths[E.indices])))[E.indptr]
    above = np.concatenate(([0], np.cumsum(np.minimum(np.diff(terms), m))))  # before each row
    if above[m] <= most:
        return int(above[m])
    count, start, transpose = 0, 0, E.T.tocsr()
    while start < m and count <= most:
        stop = int(np.searchsorted(above, above[start] + max(most // 4, m), "right")) - 1
        count += (E[start:stop] @ transpose).nnz
        start = stop
    return count


def cholesky_entries(matrix: Any) -> int:
    """The entries of the Cholesky factor L of a symmetric matrix, in its present order.

    Row i of L is the union of the paths in the elimination tree from each j with an entry (i, j) up
    to i. With the j in preorder, each adds the part of its path that lies below its
    common ancestor with the one before.
    """
    m = matrix.shape[0]
    lower = scipy.sparse.csr_array(scipy.sparse.tril(matrix, -1))
    place, depth = _preorder(_elimination_tree(lower))
    paths = scipy.sparse.csr_array((lower.data, place[lower.indices], lower.indptr), shape=(m, m))
    paths.sort_indices()
    ends, starts = paths.indices, np.roll(paths.indices, 1)
    filled = np.diff(paths.indptr) > 0
    starts[paths.indptr[:-1][filled]] = place[filled]
    # In preorder, the shallowest node after u and up to v is a child of their common ancestor.
    lengths = depth[ends] - _range_minima(depth, starts + 1, ends + 1) + 1
    return int(m + lengths.sum(dtype=np.int64))


def _elimination_tree(lower: Any) -> Any:
    """Each node's parent, or m for a root.

    The tree depends only on which nodes are connected in each leading block. A minimum spanning
    tree, with an edge's later end as its weight, keeps that with fewer than m edges.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree  # slow to import

    m = lower.shape[0]
    weights = np.repeat(np.arange(m, dtype=float), np.diff(lower.indptr))
    pattern = lower.indices.astype(np.int32), lower.indptr.astype(np.int32)
    edges = minimum_spanning_tree(scipy.sparse.csr_array((weights, *pattern), shape=(m, m))).tocoo()
    later, earlier = np.maximum(edges.row, edges.col), np.minimum(edges.row, edges.col)
    order = np.argsort(later)
    parent, ancestor = _integers(m, m), _integers(m, m)
    for i, j in zip(later[order].data, earlier[order].data, strict=True):
        node = j
        while (above := ancestor[node]) != m:
            ancestor[node], node = i, above
        parent[node] = ancestor[node] = i
    return parent


def _preorder(parent: Any) -> tuple[Indices, Indices]:
    """Each node's place in a preorder, and the depth at each place. Parents are numbered last."""
    m = len(parent)
    size = _integers(m + 1, 1)
    for node in range(m):
        size[parent[node]] += size[node]
    place, depth, free = _integers(m, 0), _integers(m + 1, 0), _integers(m + 1, 0)
    for node in reversed(range(m)):
        above = parent[node]
        place[node], depth[node] = free[above], depth[above] + 1
        free[node], free[above] = place[node] + 1, place[node] + size[node]
    return np.asarray(place), np.asarray(depth)[np.argsort(place)]


def _integers(length: int, value: int) -> Any:
    """An array that Python indexes nearly as fast as a list, in a tenth of a list's memory."""
    return np.full(length, value, dtype=np.int32).data


def _range_minima(values: Indices, starts: Indices, stops: Indices) -> Indices:
    """The least of each values[start:stop], from two windows whose width is a power of two."""
    out, width, lengths = np.empty_like(starts), 1, stops - starts
    while width <= lengths.max(initial=0):
        chosen = (width <= lengths) & (lengths < 2 * width)
        out[chosen] = np.minimum(values[starts[chosen]], values[stops[chosen] - width])
        values, width = np.minimum(values[:-width], values[width:]), 2 * width
    return out
