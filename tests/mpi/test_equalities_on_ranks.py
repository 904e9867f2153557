"""Ill-conditioned equalities and the last check of x, on two MPI ranks."""

from pathlib import Path

from test_mpi import on_ranks


def test_equalities_on_two_ranks():
    job = on_ranks(2, "-m", "mpi4py", Path(__file__).with_name("mpi_equalities_job.py"))
    assert job.stdout.count("checked") == 2, job.stderr
