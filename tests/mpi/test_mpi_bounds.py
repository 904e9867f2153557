"""Bounds that are scattered over MPI ranks."""

from pathlib import Path

from test_mpi import on_ranks


def test_scattered_bounds_give_the_serial_answer_or_the_same_error():
    job = on_ranks(2, "-m", "mpi4py", Path(__file__).with_name("mpi_bounds_job.py"))
    assert job.stdout.count("checked") == 2, job.stderr
