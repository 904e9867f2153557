"""Bounds that are scattered over MPI ranks."""

from pathlib import Path

import pytest
from test_mpi import on_ranks


@pytest.mark.parametrize("ranks", [2, 3])
def test_scattered_bounds_give_the_serial_answer_or_the_same_error(ranks):
    job = on_ranks(ranks, "-m", "mpi4py", Path(__file__).with_name("mpi_bounds_job.py"))
    assert job.stdout.count("checked") == ranks, job.stderr
