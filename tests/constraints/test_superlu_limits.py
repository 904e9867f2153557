"""SuperLU's own memory, which tracemalloc cannot see, and the sizes that it cannot take."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint

import etrs
from etrs._constraints import sparse_solvers
from etrs._linalg import superlu

# Prints the limit, the growth of the resident memory, and whether the solve was refused.
MEASURE = """
import sys
import numpy as np, scipy.sparse, scipy.sparse.csgraph, etrs
from scipy.optimize import LinearConstraint

def resident(kind):
    with open("/proc/self/status") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith(kind))

def succeeds(m, limit):
    E = scipy.sparse.diags_array(stencil, offsets=range(len(stencil)), shape=(m, m + 5)).tocsr()
    a, rows = np.cos(np.arange(m + 5)), LinearConstraint(E, 0, 0)
    with open("/proc/self/clear_refs", "w") as peak:
        peak.write("5")
    before = resident("VmRSS")
    try:
        success = etrs.solve(lambda v: v, a, radius=1, constraints=rows, max_memory=limit).success
    except ValueError as error:
        assert "max_memory is too small" in str(error), error
        success = False
    print(limit, resident("VmHWM") - before, int(success))

stencil = [float(word) for word in sys.argv[1:]]
succeeds(2000, 10**8)  # loads the libraries
for bytes_a_row in (300, 450, 700, 1000):
    succeeds(50_000, 50_000 * bytes_a_row)
"""


@pytest.mark.skipif(not os.access("/proc/self/clear_refs", os.W_OK), reason="needs Linux's /proc")
@pytest.mark.parametrize("stencil", ["1 -0.5", "1 -2 1"], ids=["normal", "augmented"])
def test_the_resident_memory_stays_within_max_memory(stencil):
    run = subprocess.run(
        [sys.executable, "-c", MEASURE, *stencil.split()],
        env=os.environ | {"MALLOC_MMAP_THRESHOLD_": "65536"},  # so that freed arrays are returned
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    limits, peaks, successes = np.loadtxt(run.stdout.splitlines()[1:]).T
    assert (peaks <= limits).all(), run.stdout
    assert (successes[0], successes[-1]) == (0, 1)


def solve_with_many_rows():
    E = scipy.sparse.diags_array([1.0, -0.5], offsets=[0, 1], shape=(500, 600))
    return etrs.solve(lambda v: v, np.ones(600), radius=1, constraints=LinearConstraint(E, 0, 0))


@pytest.mark.parametrize(("kind", "needed"), [("rows", 500), ("entries", 1498)])
def test_a_matrix_that_would_overflow_superlu_never_reaches_it(kind, needed, monkeypatch):
    monkeypatch.setattr(superlu, f"MOST_{kind.upper()}", needed)
    assert solve_with_many_rows().success
    monkeypatch.setattr(superlu, f"MOST_{kind.upper()}", needed - 1)
    with pytest.raises(ValueError, match=f"constraints has too many .* {kind}, .* need {needed}"):
        solve_with_many_rows()


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_a_failed_allocation_names_the_constraints(error, monkeypatch):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(sparse_solvers, "splu", fail)
    with pytest.raises(ValueError, match=r"constraints has too many .* could not allocate"):
        solve_with_many_rows()
