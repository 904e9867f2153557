"""CUTEst Hessians with several constraints, from the folders that the environment names.

Each NAME.npz in ETRS_CONSTRAINTS adds to the A and a of NAME.npz in ETRS_CUTEST. For each label, it
holds LABEL_B, LABEL_lb, LABEL_ub, LABEL_radius and LABEL_optimum.
"""

import os
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint
from workloads import Instance

FOLDERS = [os.environ.get(name) for name in ("ETRS_CONSTRAINTS", "ETRS_CUTEST")]
MISSING = "" if all(FOLDERS) else "ETRS_CONSTRAINTS and ETRS_CUTEST are not both set"


def instances(label):
    """Each one's name and problem. The label is "two", "five" or "mixed"."""
    for path in sorted(Path(FOLDERS[0]).glob("*.npz")):
        with np.load(path) as rows, np.load(Path(FOLDERS[1], path.name)) as data:
            A = scipy.sparse.csr_array((data["data"], data["indices"], data["indptr"]))
            constraint = LinearConstraint(*(rows[f"{label}_{key}"] for key in ("B", "lb", "ub")))
            numbers = (float(rows[f"{label}_{key}"]) for key in ("radius", "optimum"))
            yield path.stem, Instance(A, data["a"], [constraint], *numbers)


def first_cut(p):
    """b and c for the first row alone."""
    return p.constraints[0].A[0], p.constraints[0].ub[0]
