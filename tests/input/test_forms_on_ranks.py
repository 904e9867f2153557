"""Least squares, complex data and the sphere on two MPI ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from optional import require


def test_forms_on_two_ranks():
    require("mpi4py")  # pylops_mpi would start MPI in this process
    job, support = (
        Path(__file__).with_name("mpi_forms_job.py"),
        Path(__file__).parents[1] / "support",
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpiexec", path=path), "-n", "2", sys.executable, "-m", "mpi4py", job]
    modules = os.pathsep.join([str(support), os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": modules}
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=300, check=False, env=env
    )
    assert done.stdout.count("checked") == 2, done.stderr
