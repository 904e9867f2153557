"""A metric's inverse, a diagonal metric and a stop in the metric's proof, on two MPI ranks."""

from pathlib import Path

from test_mpi import on_ranks


def test_metrics_on_two_ranks():
    job = on_ranks(2, "-m", "mpi4py", Path(__file__).with_name("mpi_metric_job.py"))
    assert job.stdout.count("checked") == 2, job.stderr
