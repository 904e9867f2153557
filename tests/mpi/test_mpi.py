"""Solves on MPI ranks: with scattered vectors, and through `mpi_run`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from optional import require

ROOT = Path(__file__).parents[2]
JOB = Path(__file__).with_name("mpi_job.py")
SCATTERED = JOB.with_name("mpi_scattered_job.py")


def on_ranks(ranks, *arguments):
    require("mpi4py")  # pylops_mpi would start MPI in this process
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpiexec", path=path), "-n", str(ranks), sys.executable, *arguments]
    modules = os.pathsep.join([str(ROOT / "tests" / "support"), os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": modules}
    return subprocess.run(
        command, capture_output=True, text=True, timeout=300, check=False, env=env
    )


def test_every_rank_gets_the_serial_answer_or_the_same_error():
    job = on_ranks(2, "-m", "mpi4py", JOB, "answers")
    assert job.stdout.count("checked") == 2, job.stderr


def test_operators_that_misreport_their_type_or_their_ranks():
    job = on_ranks(2, "-m", "mpi4py", JOB, "complex_types", "groups")
    assert job.stdout.count("checked") == 4, job.stderr


@pytest.mark.parametrize(
    ("ranks", "scenario"),
    [(1, "answers"), (2, "answers"), (3, "three_ranks"), (2, "perturbed"), (2, "costs")],
)
def test_scattered_vectors(ranks, scenario):
    job = on_ranks(ranks, "-m", "mpi4py", SCATTERED, scenario)
    assert job.stdout.count("checked") == ranks, job.stderr


def test_only_the_first_rank_draws_a_bar():
    job = on_ranks(2, "-m", "mpi4py", SCATTERED, "bar")
    assert job.stderr.count("etrs: 0 products") == 1


@pytest.mark.parametrize("script", [JOB, SCATTERED], ids=["mpi_run", "scattered"])
def test_an_error_on_one_rank_ends_the_job(script):
    job = on_ranks(2, script, "crash")
    assert job.returncode != 0
    assert "the disk is gone" in job.stderr


@pytest.mark.parametrize("name", ["mpi_blocks", "mpi_scattered"])
def test_example(name):
    job = on_ranks(2, "-m", "mpi4py", ROOT / f"docs/examples/{name}.py")
    assert "status=optimal" in job.stdout, job.stderr
    assert job.returncode == 0
