"""Run on two MPI ranks: ill-conditioned and redundant equalities, and the last check of x."""

import numpy as np
import pylops_mpi
import pytest
import structured_rows
from mpi4py import MPI
from scipy.optimize import LinearConstraint

import etrs
from etrs._constraints.blocks import Block
from etrs._constraints.verify import violation
from etrs._linalg.ranks import Ranks

d, a, rows, radius, x = structured_rows.control(60, 3)
rank = MPI.COMM_WORLD.rank
mine = [slice(0, 20), slice(20, 120)][rank]  # the first rank has fewer unknowns than there are rows


def scattered(part):
    array = pylops_mpi.DistributedArray(120, local_shapes=[(20,), (100,)])
    array[:] = part
    return array


def solve(constraints):
    product, linear = (lambda v: scattered(d[mine] * v.local_array)), scattered(a[mine])
    return etrs.solve(product, linear, radius=radius, constraints=constraints)


B, c = rows.A[:, mine].toarray() if rank else rows.A[:, mine], rows.ub
result = solve([LinearConstraint(B, c, c), LinearConstraint(B[:3], c[:3], c[:3])])
assert (result.status, result.fun) == ("optimal", pytest.approx(x @ (d * x - 2 * a), rel=1e-9))
with pytest.raises(etrs.InfeasibleError, match="cannot be met"):
    solve([LinearConstraint(B, c, c), LinearConstraint(B[:1], 1, 1)])

layout, blocks = Ranks(result.x, "x"), [Block("b", B[:0], c[:0], c[:0]), Block("B", B, c, c)]
assert violation(x[mine], blocks, radius, layout) is None
assert violation((x + 1e-8 * np.eye(120)[0])[mine], blocks, radius, layout).rows
print("checked")
