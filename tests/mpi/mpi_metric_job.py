"""Run on two MPI ranks: a metric's inverse, a diagonal metric, and a stop in the metric's proof."""

import numpy as np
import pylops_mpi
import pytest
from mpi4py import MPI
from reference import optimum
from workloads import sobolev_step

import etrs

A, a, M = sobolev_step(20)
A, M, comm = A.toarray(), M.toarray(), MPI.COMM_WORLD
scattered = pylops_mpi.DistributedArray.to_dist


def product(matrix):
    return lambda v: scattered(matrix @ v.asarray())


def least(metric):
    T = np.linalg.inv(np.linalg.cholesky(metric))
    return pytest.approx(optimum(T @ A @ T.T, T @ a, None, None, 1), rel=1e-7)


def solve(**options):
    return etrs.solve(product(A), scattered(a), radius=1, **options)


def stop(record):
    if comm.rank == 1:
        raise StopIteration


result = solve(metric=product(M), metric_inverse=product(np.linalg.inv(M)))
assert (result.status, result.fun) == ("optimal", least(M))
assert result.metric_matvecs <= 5 * result.matvecs

weights = np.linspace(1, 9, len(a))
result = solve(metric=scattered(weights))
assert (result.status, result.fun) == ("optimal", least(np.diag(weights)))

result = solve(metric=product(M), callback=stop)
assert result.status == "stopped"
assert result.metric_matvecs <= 115

for options, message in [
    ({"metric": weights}, "metric must act on DistributedArrays"),
    ({"metric": product(M), "metric_inverse": M}, "metric_inverse must act on DistributedArrays"),
    ({"metric": product(M), "metric_inverse": product(-M)}, "metric_inverse is not positive"),
    ({"metric": product(M), "metric_inverse": [None, product(M)][comm.rank]}, "metric_inverse"),
]:
    with pytest.raises((TypeError, ValueError), match=message):
        solve(**options)
print("checked")
