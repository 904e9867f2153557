"""Run on MPI ranks by test_forms_on_ranks.py. Each answer is compared with a dense reference."""

import sys
from types import SimpleNamespace

import numpy as np
import pylops
import pylops_mpi
import pytest
from mpi4py import MPI
from numpy.linalg import norm
from other_forms import draw, minimiser, tikhonov, with_eigenvalues
from pylops_mpi import DistributedArray, Partition
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, nnls

import etrs

RANK, RANKS = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
RNG = np.random.default_rng(0)  # every rank draws the same numbers


def scatter(v, **layout):
    return DistributedArray.to_dist(v, **layout)


def blocks(kind, matrices):
    own = matrices[RANK]
    return kind([pylops.MatrixMult(own, dtype=own.dtype)], dtype=own.dtype)


def close(result, x):
    assert result.status == "optimal", result.message
    assert norm(result.x.asarray().ravel() - x) <= 1e-6 * norm(x)
    assert len(set(MPI.COMM_WORLD.allgather((result.fun, result.mu, result.matvecs)))) == 1


def reference(A, a, B, ub, radius, on_sphere=False, M=None):
    M = np.eye(len(a)) if M is None else M
    return minimiser(A, a, B, np.full(len(B), -np.inf), np.array(ub), radius, M, on_sphere)


def least_squares_on_scattered_unknowns():
    for complex_G, complex_d in ((False, False), (False, True), (True, True)):
        parts, d = draw(RNG, (RANKS, 12, 8), complex_G), draw(RNG, 12 * RANKS, complex_d)
        G, whole = blocks(pylops_mpi.MPIBlockDiag, parts), block_diag(*parts)
        result = etrs.solve_least_squares(G, scatter(d), radius=0.5)
        close(result, tikhonov(whole, d, 0.5)[0])
        assert result.fun == pytest.approx(norm(whole @ result.x.asarray() - d) ** 2)
    wrong = SimpleNamespace(matvec=G.matvec, rmatvec=lambda u: G.rmatvec(u) * 2)
    with pytest.raises(ValueError, match="wrong adjoint"):
        etrs.solve_least_squares(wrong, scatter(d), radius=1)
    with pytest.raises(TypeError, match="d must be a DistributedArray"):
        etrs.solve_least_squares(G, d, radius=1)
    d[-1] = np.nan  # on the last rank alone
    with pytest.raises(ValueError, match="d contains NaN"):
        etrs.solve_least_squares(G, scatter(d), radius=1)


def least_squares_on_broadcast_unknowns():
    parts, d, B = draw(RNG, (RANKS, 12, 9)), draw(RNG, 12 * RANKS), draw(RNG, (2, 9))
    G, whole = blocks(pylops_mpi.MPIVStack, parts), np.vstack(parts)
    result = etrs.solve_least_squares(G, scatter(d), radius=0.3)
    assert result.x.partition is Partition.BROADCAST
    close(result, tikhonov(whole, d, 0.3)[0])

    M, b = np.diag(1 + RNG.random(9)), scatter(B[0], partition=Partition.BROADCAST)
    options = {"radius": 0.3, "constraints": LinearConstraint(B[1], ub=-0.1), "metric": M}
    result = etrs.solve_least_squares(G, scatter(d), b, -0.1, **options)
    close(result, reference(whole.T @ whole, d @ whole, B, [-0.1, -0.1], 0.3, M=M))

    result = etrs.solve_least_squares(G, scatter(d), radius=99, bounds=(np.zeros(9), None))
    close(result, nnls(whole, d)[0])
    gradient = 2 * (whole @ result.x.asarray() - d) @ whole
    assert result.bound_multipliers.asarray() == pytest.approx(-gradient, abs=1e-5)

    parts, d = draw(RNG, (RANKS, 12, 9), True), draw(RNG, 12 * RANKS, True)
    result = etrs.solve_least_squares(blocks(pylops_mpi.MPIVStack, parts), scatter(d), radius=0.3)
    close(result, tikhonov(np.vstack(parts), d, 0.3)[0])


def least_squares_on_other_data():
    """Broadcast, stacked, and scattered in another way than the operator's products."""
    parts, d = draw(RNG, (RANKS, 20, 5)), draw(RNG, 20)
    G, data = blocks(pylops_mpi.MPIHStack, parts), scatter(d, partition=Partition.BROADCAST)
    result = etrs.solve_least_squares(G, data, radius=0.3)
    close(result, tikhonov(np.hstack(parts), d, 0.3)[0])
    assert result.fun == pytest.approx(norm(np.hstack(parts) @ result.x.asarray() - d) ** 2)

    dims, truth = (7, 4), draw(RNG, 28)
    G, whole = pylops_mpi.MPIGradient(dims), pylops.Gradient(dims).todense()
    result = etrs.solve_least_squares(G, G.matvec(scatter(truth)), radius=1)
    close(result, tikhonov(whole, whole @ truth, 1)[0])

    G, whole = pylops_mpi.MPIFirstDerivative(dims), pylops.FirstDerivative(dims, axis=0).todense()
    result = etrs.solve_least_squares(G, scatter(truth), radius=1)
    close(result, tikhonov(whole, truth, 1)[0])
    assert result.x.global_shape == dims
    assert result.fun == pytest.approx(norm(whole @ result.x.asarray().ravel() - truth) ** 2)


def a_misfit_and_a_center():
    def check(G, whole, d, data, center, held, **options):
        x = center + tikhonov(whole, d - whole @ center, 0.5)[0]
        close(etrs.solve_least_squares(G, data, radius=0.5, center=held, **options), x)
        eta = norm(whole @ x - d)
        found = etrs.solve_least_squares(G, data, misfit=eta, center=held, **options)
        assert found.status == "optimal", found.message
        assert norm(found.x.asarray().ravel() - x) <= 1e-3

    for is_complex in (False, True):
        parts, d = draw(RNG, (RANKS, 12, 8), is_complex), draw(RNG, 12 * RANKS, is_complex)
        G, center = blocks(pylops_mpi.MPIBlockDiag, parts), draw(RNG, 8 * RANKS, is_complex)
        check(G, block_diag(*parts), d, scatter(d), center, scatter(center))
        center = center[:8]
        check(blocks(pylops_mpi.MPIVStack, parts), np.vstack(parts), d, scatter(d), center, center)

    dims, (truth, center) = (7, 4), draw(RNG, (2, 28))
    G, whole = pylops_mpi.MPIGradient(dims), pylops.Gradient(dims).todense()
    check(G, whole, whole @ truth, G.matvec(scatter(truth)), center, scatter(center.reshape(dims)))

    parts, d = draw(RNG, (RANKS, 20, 5)), draw(RNG, 20)
    G, data = blocks(pylops_mpi.MPIHStack, parts), scatter(d, partition=Partition.BROADCAST)
    check(G, np.hstack(parts), d, data, center[: 5 * RANKS], scatter(center[: 5 * RANKS]))
    nearest = etrs.solve_least_squares(G, data, misfit=1e3, bounds=(0.5, None))
    close(nearest, np.full(5 * RANKS, 0.5))


def graded_columns_and_a_checkpoint():
    parts, d = draw(RNG, (RANKS, 12, 4)), draw(RNG, 12 * RANKS)
    whole, seen = block_diag(*parts), []
    least = norm(whole @ np.linalg.lstsq(whole, d, rcond=None)[0] - d) ** 2
    G = blocks(pylops_mpi.MPIBlockDiag, parts * np.geomspace(1, 1e11, 4))
    callback = (lambda record: seen.append(record.x)) if RANK == 0 else None
    result = etrs.solve_least_squares(G, scatter(d), radius=1e3, callback=callback)
    assert (result.status, result.fun) == ("optimal", pytest.approx(least, rel=1e-6))
    assert RANK or np.array_equal(seen[-1].local_array, result.x.local_array)


def complex_data_and_the_sphere():
    for is_complex, on_sphere in ((False, True), (True, False), (True, True)):
        parts = [with_eigenvalues(RNG, 1 + RNG.random(12), is_complex)[0] for _ in range(RANKS)]
        a, b = draw(RNG, (2, 12 * RANKS), is_complex)
        A, grid = blocks(pylops_mpi.MPIBlockDiag, parts), (3 * RANKS, 4)
        given = scatter(a.reshape(grid)), scatter(b), -9
        result = etrs.solve(A, *given, radius=9, on_sphere=on_sphere)
        assert result.x.global_shape == grid
        close(result, reference(block_diag(*parts), a, b[None], [-9], 9, on_sphere))
        short = etrs.solve(A, *given, radius=9, on_sphere=True, max_matvecs=2)
        assert norm(short.x.asarray()) == pytest.approx(9)

    def spoilt(v):
        v.local_array[:] *= np.nan if RANK == 0 else 1
        return v

    with pytest.raises(ValueError, match="NaN"):
        etrs.solve(spoilt, scatter(a), radius=1, on_sphere=True)
    with pytest.raises(ValueError, match="on_sphere must be the same on every rank"):
        etrs.solve(A, scatter(a), radius=1, on_sphere=RANK == 0)


least_squares_on_scattered_unknowns()
least_squares_on_broadcast_unknowns()
least_squares_on_other_data()
a_misfit_and_a_center()
graded_columns_and_a_checkpoint()
complex_data_and_the_sphere()
sys.stdout.write("checked\n")
