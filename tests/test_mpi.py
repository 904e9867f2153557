"""The MPI adapter, on two ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from conftest import require

JOB = Path(__file__).with_name("mpi_job.py")


def on_two_ranks(*arguments):
    require("mpi4py")  # pylops_mpi would start MPI in this process
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpiexec", path=path), "-n", "2", sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)


def test_every_rank_gets_the_serial_answer_or_the_same_error():
    job = on_two_ranks("-m", "mpi4py", JOB, "answers")
    assert job.stdout.count("checked") == 2, job.stderr


def test_an_error_on_one_rank_ends_the_job():
    job = on_two_ranks(JOB, "crash")
    assert job.returncode != 0
    assert "the disk is gone" in job.stderr


def test_example():
    job = on_two_ranks("-m", "mpi4py", JOB.parents[1] / "docs/examples/mpi_blocks.py")
    assert job.stdout.count("status=optimal") == 2, job.stderr
