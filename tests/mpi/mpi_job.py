"""What each rank runs for test_mpi.py. The arguments name the scenarios."""

import sys
import warnings

import numpy as np
import pylops
import pylops_mpi
import pytest
import reference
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


def every_way(operator, whole, group, sizes):
    """Calls that solve with a scattered operator, through each entry point."""
    a = pylops_mpi.DistributedArray.to_dist(whole, group, local_shapes=[(k,) for k in sizes])
    return [
        lambda: etrs.solve(operator, a, radius=0.1),
        lambda: etrs.Solver(operator).solve(a, radius=0.1),
        lambda: on_whole_vectors(operator, whole, "scatter"),
    ]


def on_whole_vectors(operator, whole, partition):
    return etrs.adapters.mpi_run(
        operator, lambda A: etrs.solve(A, whole, radius=0.1), partition=partition
    )


def complex_types():
    """Even slices are multiplied where they lie, and uneven ones are sent between ranks."""
    warnings.simplefilter("ignore")
    weights = np.linspace(-1, 2, 26)
    for dtype, rel in (("float64", 1e-9), ("float32", 1e-4)):
        F = pylops.signalprocessing.FFT(50, real=True, dtype=dtype)
        local = F.H @ pylops.Diagonal(weights.astype(dtype), dtype=dtype) @ F
        dense = np.array([local @ e for e in np.eye(50)], float)
        least = optimum(scipy.linalg.block_diag(dense, dense), a)
        for sizes in ([50, 50], [53, 47]):
            for solve in every_way(pylops_mpi.MPIBlockDiag([local]), a, comm, sizes):
                assert (result := solve()).status == "optimal"
                assert result.fun == pytest.approx(least, rel=rel)

    twist = np.triu(np.ones((50, 50)), 1) * 1j * comm.rank  # rank 0's block is real
    block = pylops.MatrixMult(np.eye(50) + twist + twist.conj().T, dtype=complex)
    for sizes in ([50, 50], [53, 47]):
        for solve in every_way(pylops_mpi.MPIBlockDiag([block]), a, comm, sizes):
            with pytest.raises(TypeError, match="complex"):
                solve()
    print("checked")


def groups():
    """Each group has its own problems, and more of them than the last, so no call can pair up."""
    colour = comm.rank // 2 if comm.size > 2 else comm.rank
    group = comm.Split(colour)
    parts = np.random.default_rng(colour).standard_normal((group.size, 12, 10))
    mine = [pylops.MatrixMult(parts[group.rank])]
    G, V = pylops_mpi.MPIBlockDiag(mine, group), pylops_mpi.MPIVStack(mine, group)
    S = pylops_mpi.MPIStackedVStack([G, G])
    normal, whole = scipy.linalg.block_diag(*(p.T @ p for p in parts)), a[: 10 * group.size]
    for _ in range(1 + colour):
        for factor, operator in [(1, G.H @ G), (-1, (G.T @ G).conj() - 2 * G.H @ G), (2, S.H @ S)]:
            for solve in every_way(operator, whole, group, [10] * group.size):
                assert solve().fun == pytest.approx(optimum(factor * normal, whole), rel=1e-9)
        result = on_whole_vectors(V.H @ V, a[:10], "broadcast")
        assert result.fun == pytest.approx(optimum(sum(p.T @ p for p in parts), a[:10]), rel=1e-9)
        with pytest.raises(TypeError, match="must be a DistributedArray"):
            etrs.solve(G.H @ G, whole, radius=1)
    print("checked")


def optimum(A, linear):
    """On the ball of radius 0.1, with a cut that it lies within."""
    return reference.optimum(A, linear, np.eye(len(A))[0], 1, 0.01)


def crash():
    def fault(image):
        if comm.rank == 1:
            raise RuntimeError("the disk is gone")
        return image

    etrs.adapters.mpi_run(block_operator(fault), task, partition="scatter")


if __name__ == "__main__":
    for scenario in sys.argv[1:]:
        globals()[scenario]()
