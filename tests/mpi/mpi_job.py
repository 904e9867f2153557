"""What each rank runs for test_mpi.py. The argument names the scenario."""

import sys

import numpy as np
import pylops
import pylops_mpi
import pytest
import scipy.linalg
from mpi4py import MPI

import etrs

comm = MPI.COMM_WORLD
rng = np.random.default_rng(0)
blocks = [block + block.T for block in (rng.standard_normal((m, m)) for m in (70, 30))]
stack = rng.standard_normal((2, 40, 100))
a, b = rng.standard_normal((2, 100))


def task(A):
    # Only rank 0's data may count.
    return etrs.solve(A, a * (1 + 1e-9 * comm.rank), b, -3, radius=1)


def block_operator(fault=lambda image: image):
    block = blocks[comm.rank]
    local = pylops.FunctionOperator(lambda v: fault(block @ v), len(block))
    return pylops_mpi.MPIBlockDiag([local])


def answers():
    rows = pylops_mpi.MPIVStack([pylops.MatrixMult(stack[comm.rank])])
    for operator, partition, dense in [
        (block_operator(), "scatter", scipy.linalg.block_diag(*blocks)),
        (rows.H @ rows, "broadcast", np.vstack(stack).T @ np.vstack(stack)),
    ]:
        result = etrs.adapters.mpi_run(operator, task, partition=partition)
        assert result.status == "optimal"
        assert result.fun == pytest.approx(etrs.solve(dense, a, b, -3, radius=1).fun, rel=1e-10)
        assert len(set(comm.allgather(result.x.tobytes()))) == 1

    nan_on_one = block_operator(lambda image: image * [1, np.nan][comm.rank])
    with pytest.raises(ValueError, match="NaN"):
        etrs.adapters.mpi_run(nan_on_one, task, partition="scatter")
    with pytest.raises(ValueError, match="same partition"):
        etrs.adapters.mpi_run(nan_on_one, task, partition=["scatter", "broadcast"][comm.rank])
    print("checked")


def crash():
    def fault(image):
        if comm.rank == 1:
            raise RuntimeError("the disk is gone")
        return image

    etrs.adapters.mpi_run(block_operator(fault), task, partition="scatter")


if __name__ == "__main__":
    {"answers": answers, "crash": crash}[sys.argv[1]]()
