"""Each rank holds one block of A. Run it with `mpiexec -n 2 python -m mpi4py mpi_blocks.py`."""

import numpy as np
import pylops
import pylops_mpi
from mpi4py import MPI

import etrs

rank = MPI.COMM_WORLD.rank
block = np.random.default_rng(rank).standard_normal((300, 300))
Op = pylops_mpi.MPIBlockDiag([pylops.MatrixMult(block + block.T)])


def task(A):
    """Runs on rank 0, with whole vectors."""
    a, b = np.random.default_rng(7).standard_normal((2, A.shape[0]))
    return etrs.solve(A, a, b, -5, radius=1)


result = etrs.adapters.mpi_run(Op, task, partition="scatter")

print(f"rank {rank}: {result}")
assert result.status == "optimal"
