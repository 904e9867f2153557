"""What each rank runs in test_mpi.py. The argument names the scenario."""

import collections
import pickle
import sys
import tracemalloc

import numpy as np
import pylops
import pylops_mpi
import pytest
import scipy.linalg
import scipy.sparse
from known import KNOWN, buried
from mpi4py import MPI
from scipy.optimize import LinearConstraint

import etrs

WORLD = MPI.COMM_WORLD


class Cutting:
    """One way of cutting vectors of length n. With three ranks, one slice is empty."""

    def __init__(self, n, comm=WORLD):
        self.comm, self.n = comm, n
        self.sizes = {1: [n], 2: [n // 3, n - n // 3], 3: [n - n // 4, 0, n // 4]}[comm.size]
        start = sum(self.sizes[: comm.rank])
        self.mine = slice(start, start + self.sizes[comm.rank])

    def own(self, part):
        shapes = [(size,) for size in self.sizes]
        array = pylops_mpi.DistributedArray(self.n, base_comm=self.comm, local_shapes=shapes)
        array[:] = part
        return array

    def scatter(self, whole):
        return None if whole is None else self.own(whole[self.mine])

    def whole(self, array):
        return np.concatenate(self.comm.allgather(array.local_array.ravel()))

    def operator(self, matrix):
        return None if matrix is None else lambda v: self.scatter(matrix @ self.whole(v))

    def solve(self, A, a, b, c, *, rows=(), metric=None, preconditioner=None, x0=None, **options):
        return etrs.solve(
            self.operator(A),
            self.scatter(a),
            self.scatter(b),
            c,
            x0=self.scatter(x0),
            constraints=[LinearConstraint(row.A[:, self.mine], row.lb, row.ub) for row in rows],
            metric=self.operator(metric),
            preconditioner=self.operator(preconditioner),
            **options,
        )

    def compare(self, A, a, b, c, *, rows=(), **options):
        """The scattered solve is right at the serial value, and the same on every rank."""
        result = self.solve(A, a, b, c, rows=rows, **options)
        serial = etrs.solve(A, a, b, c, constraints=rows, **options)
        assert (result.status, result.eigensolver) == ("optimal", "davidson")
        x = self.whole(result.x)
        for value in (result.fun, x @ (A @ x - 2 * a)):
            assert value == pytest.approx(serial.fun, rel=1e-7, abs=1e-12)
        assert result.x.local_array.shape == (self.sizes[self.comm.rank],)
        same = {key: value for key, value in vars(result).items() if key != "x"}
        assert len(set(self.comm.allgather(repr(same)))) == 1
        return result, serial


def problems(comm=WORLD):
    rng, n = np.random.default_rng(0), 300
    cutting = Cutting(n, comm)
    for known in list(KNOWN.values())[::2]:
        p = buried(known.problem, n)
        cutting.compare(*p[:4], delta=p.delta)

    A = scipy.sparse.diags_array(np.linspace(-1, 3, n))
    M = scipy.sparse.diags_array([0.3, 1, 0.3], offsets=[-1, 0, 1], shape=(n, n))
    P = scipy.sparse.diags_array(1 / (A.diagonal() + 2))
    a, b, x0, *B = rng.standard_normal((8, n)) / n**0.5
    rows = [LinearConstraint(B[:3], -np.inf, [-0.2, -0.1, 5]), LinearConstraint(B[3:], 0.1, 0.1)]
    extras = [{"metric": M}, {"metric": P}, {"preconditioner": P}, {"x0": x0}]
    for options in [*extras, {"method": "alternating"}, {"tol": 1e-14}]:
        cutting.compare(A, a, b, -0.1, radius=2, **options)
    for options in extras:
        result, serial = cutting.compare(A, a, b, -0.1, rows=rows, radius=3, **options)
        for ours, theirs in zip(result.multipliers, serial.multipliers, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-5)
    graded = scipy.sparse.diags_array(np.geomspace(1e-12, 1, n) - 1e-9)
    cutting.compare(graded, graded @ a, None, None, radius=100)

    solver = etrs.Solver(cutting.operator(A))
    costs = [solver.solve(cutting.scatter(a), radius=r).matvecs for r in (2, 2, 1)]
    assert costs[1] == 0 < costs[2] < costs[0] / 2
    twice = [cutting.solve(A, a, b, 0, radius=2).x.local_array.tobytes() for _ in range(2)]
    assert twice[0] == twice[1]

    well = etrs.gallery.potential_well(20)
    result, _ = Cutting(400, comm).compare(*well[:4], delta=well.delta)
    assert result.case == "gap"


def pylops_operators():
    rng, dims = np.random.default_rng(0), (13, 7)
    blocks = [m + m.T for m in (rng.standard_normal((k, k)) for k in (40, 25, 9)[: WORLD.size])]
    whole = rng.standard_normal(sum(map(len, blocks)))
    operator = pylops_mpi.MPIBlockDiag([pylops.MatrixMult(blocks[WORLD.rank])])
    a = pylops_mpi.DistributedArray.to_dist(whole, local_shapes=operator.local_shapes_m)
    expected = etrs.solve_step(scipy.linalg.block_diag(*blocks), whole, radius=1).fun
    assert etrs.solve_step(operator, a, radius=1).fun == pytest.approx(expected, rel=1e-9)

    G, S = pylops_mpi.MPIGradient(dims, kind="forward"), pylops.Gradient(dims, kind="forward")
    load = rng.standard_normal(dims)
    expected = etrs.solve(S.H @ S, load, radius=5)
    for shaped in (load, load.ravel()):
        result = etrs.solve(G.H @ G, pylops_mpi.DistributedArray.to_dist(shaped), radius=5)
        assert result.x.global_shape == shaped.shape
        np.testing.assert_allclose(result.x.asarray().ravel(), expected.x.ravel(), atol=1e-6)
    task = lambda A: etrs.solve(A, load.ravel(), radius=5)  # noqa: E731
    gathered = etrs.adapters.mpi_run(G.H @ G, task, partition="scatter")
    assert gathered.fun == pytest.approx(expected.fun, rel=1e-9)


def refusals():
    """Only the last rank is at fault, and every rank must raise."""
    n, last = 120, WORLD.rank == WORLD.size - 1
    cutting, d = Cutting(n), np.linspace(-1, 2, n)
    a = cutting.scatter(np.ones(n))

    def A(v):
        return cutting.own(d[cutting.mine] * v.local_array)

    def refused(error, message, **changes):
        with pytest.raises(error, match=message):
            etrs.solve(**{"A": A, "a": a, "radius": 1} | changes)

    def stop(record):
        if last and record.iteration == 3:
            raise StopIteration

    refused(ValueError, "a contains NaN", a=cutting.own(np.nan if last else 1))
    refused(ValueError, "A contains NaN", A=lambda v: cutting.own(np.nan if last else 1))
    refused(TypeError, "must be a DistributedArray", A=lambda v: v.local_array if last else v)
    refused(ValueError, "tol must be positive", tol=-1 if last else None)
    refused(TypeError, "b must be a DistributedArray", b=np.ones(n) if last else a, c=0)
    refused(ValueError, "constraints.0. has shape", constraints=LinearConstraint(np.ones(n + 1)))
    refused(ValueError, 'eigensolver="scipy"', eigensolver="scipy")
    refused(TypeError, "metric must act on DistributedArrays", metric=np.eye(n))
    refused(etrs.InfeasibleError, "no point is feasible", b=a, c=-100)
    refused(ValueError, "max_memory", max_memory=100)
    refused(KeyError, "mine", callback=lambda record: {}["mine"] if last else None)
    broadcast = pylops_mpi.DistributedArray.to_dist(d, partition=pylops_mpi.Partition.BROADCAST)
    refused(ValueError, "SCATTER", a=broadcast)
    if WORLD.size > 1:
        refused(ValueError, "radius must be the same", radius=1 + last)
        refused(ValueError, "seed must be the same", seed=int(last))
    result = etrs.solve(A, a, radius=10, callback=stop if last else None)
    assert (result.status, result.iterations) == ("stopped", 3)


def independent_probe():
    """Two ranks that drew the same numbers would never see this eigenvector."""
    cutting = Cutting(200)
    if WORLD.size == 2:
        cutting.sizes, cutting.mine = [100, 100], slice(100 * WORLD.rank, 100 * WORLD.rank + 100)
    v = np.zeros(200)
    v[0], v[100] = 0.5**0.5, -(0.5**0.5)
    result = cutting.solve(np.eye(200) - 3 * np.outer(v, v), np.zeros(200), None, None, radius=1)
    assert result.fun == pytest.approx(-2)


def answers():
    problems()
    pylops_operators()
    refusals()
    independent_probe()


def three_ranks():
    """Short, because ranks that outnumber the cores wait for each other at every sum."""
    p = buried(KNOWN["duality gap, plane wins"].problem, 100)
    rows = [LinearConstraint(np.ones((1, 100)), 0.1, 0.1)]
    Cutting(100).compare(*p[:4], rows=rows, delta=p.delta)
    well = etrs.gallery.potential_well(8)
    assert Cutting(64).compare(*well[:4], delta=well.delta)[0].case == "gap"
    pylops_operators()
    Cutting(100, WORLD.Split(WORLD.rank // 2)).compare(*p[:4], delta=p.delta)


def perturbed():
    """The last rank's BLAS and LAPACK round differently, and choose other signs."""

    def rough(function):
        return lambda *args, **options: function(*args, **options) * (1 + 7e-16)

    def flipped(function, part):
        def call(*args, **options):
            parts = list(function(*args, **options))
            parts = [p * (1 + 2e-16 * np.sin(1e9 * p)) for p in parts]
            return [-p if i in part else p for i, p in enumerate(parts)]

        return call

    if WORLD.rank == WORLD.size - 1:
        np.vdot, np.linalg.norm = rough(np.vdot), rough(np.linalg.norm)
        np.linalg.eigh, np.linalg.qr = flipped(np.linalg.eigh, [1]), flipped(np.linalg.qr, [0, 1])
    problems()


class Counting:
    """A communicator that counts its collective calls and the bytes that this rank hands them."""

    def __init__(self):
        self.tally = collections.Counter()

    def __getattr__(self, name):
        member = getattr(WORLD, name)
        if not callable(member) or name.startswith("Get"):
            return member

        def call(data, *args, **options):
            size = data.nbytes if isinstance(data, np.ndarray) else len(pickle.dumps(data))
            self.tally.update(calls=1, bytes=size)
            return member(data, *args, **options)

        return call


def costs():
    """Per product, on one spectrum that is repeated to each length."""
    per_product = []
    for copies in (40, 400, 4000):
        comm, n = Counting(), 50 * copies
        cutting, d = Cutting(n, comm), np.tile(np.linspace(-1, 7, 50), copies)
        a = cutting.scatter(np.tile(np.cos(np.arange(50)), copies) / n**0.5)
        own = d[cutting.mine]

        def A(v, own=own):
            v.local_array[:] *= own
            return v

        limit = 60 * 8 * max(cutting.sizes)
        comm.tally.clear()
        tracemalloc.start()
        result = etrs.solve(A, a, radius=0.7, max_memory=limit + 10**5)
        assert n < 10**4 or tracemalloc.get_traced_memory()[1] <= limit + 10**5
        tracemalloc.stop()
        assert result.status == "optimal"
        per_product.append([comm.tally[key] / result.matvecs for key in ("calls", "bytes")])
    assert (np.array(per_product) <= 1.2 * np.array(per_product[0])).all(), per_product
    assert per_product[0][0] < 60
    if WORLD.rank == 0:
        print("calls and bytes per product:", np.round(per_product).tolist())


def bar():
    cutting = Cutting(60)
    cutting.solve(np.diag(np.arange(60.0)), np.ones(60), None, None, radius=1, progress=True)


def crash():
    cutting = Cutting(60)

    def A(v):
        if WORLD.rank == 1:
            raise RuntimeError("the disk is gone")
        return cutting.scatter(cutting.whole(v))

    etrs.solve(A, cutting.scatter(np.ones(60)), radius=1)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print("checked")
