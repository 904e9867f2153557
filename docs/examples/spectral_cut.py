"""Split two interlocking arcs of points, given the labels of a few.

A cut gives each point a label of 1 or -1, and costs x'Lx, where L is the Laplacian of the graph of
nearest neighbours. Its spectral relaxation keeps only ‖x‖² = n, the balance and the known labels.
"""

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint
from scipy.sparse.csgraph import laplacian
from scipy.spatial import KDTree

import etrs

n, rng = 1000, np.random.default_rng(0)
labels = np.repeat([1.0, -1.0], n // 2)
angles = rng.uniform(0, np.pi, n)
points = labels[:, None] * np.c_[np.cos(angles) - 0.5, np.sin(angles) - 0.25]
points += rng.normal(0, 0.1, (n, 2))

neighbours = KDTree(points).query(points, k=11)[1][:, 1:]
edges = np.repeat(np.arange(n), 10), neighbours.ravel()
W = scipy.sparse.csr_array((np.ones(10 * n), edges), shape=(n, n))

known = np.arange(0, n, 100)
rows = scipy.sparse.eye_array(n, format="csr")[known]
constraints = [
    LinearConstraint(rows, labels[known], labels[known]),
    LinearConstraint(np.ones(n), 0, 0),
]
L = laplacian(W + W.T)
result = etrs.solve(L, np.zeros(n), delta=n, constraints=constraints, on_sphere=True)

right = np.mean(np.sign(result.x) == labels)
print(result, f"{right:.1%} of the points are on the right side", sep="\n")
assert result.status == "optimal"
assert right > 0.98
