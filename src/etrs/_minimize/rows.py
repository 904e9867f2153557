"""Read SciPy's constraints and bounds as one list of rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._options import MAX_INEQUALITIES
from .._result import InfeasibleError
from .._vectors.conversion import finite_array, real_array
from .._vectors.short import Vector


@dataclass(frozen=True)
class Rows:
    """lb ≤ Bx ≤ ub. Rows without a finite limit are left out, and the bounds come last."""

    B: Any  # sparse
    lb: Vector
    ub: Vector
    box: tuple[Vector, Vector]  # the bounds again, one pair for each variable
    kept: list[Any]  # for each of the user's objects, a mask of its rows that are in B

    def split(self, v: Vector) -> list[Vector]:
        """One array for each of the user's objects, from one number for each row of B."""
        arrays = []
        for mask in self.kept:
            arrays.append(np.zeros(len(mask)))
            arrays[-1][mask], v = np.split(v, [mask.sum()])
        return arrays


def read_rows(constraints: Any, bounds: Any, n: int) -> Rows:
    """Refuse whatever would have to be ignored, and more rows than the solver takes."""
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    blocks = [_read_constraint(c, f"constraints[{i}]", n) for i, c in enumerate(constraints)]
    box = np.full(n, -np.inf), np.full(n, np.inf)
    if bounds is not None:
        box = _read_bounds(bounds, n)
        blocks.append((scipy.sparse.identity(n, format="csr"), *box))

    kept = [np.isfinite(lb) | np.isfinite(ub) for _, lb, ub in blocks]
    nothing = scipy.sparse.csr_array((0, n)), np.zeros(0), np.zeros(0)
    chosen = [[part[mask] for part in block] for block, mask in zip(blocks, kept, strict=True)]
    B, lb, ub = zip(nothing, *chosen, strict=True)
    matrix = scipy.sparse.csr_array(scipy.sparse.vstack(B))
    rows = Rows(matrix, np.concatenate(lb), np.concatenate(ub), box, kept)
    if (count := np.count_nonzero(rows.lb < rows.ub)) > MAX_INEQUALITIES:
        raise ValueError(
            f"constraints and bounds have {count} inequality rows, counting one for each bounded "
            f"variable; the limit is {MAX_INEQUALITIES}"
        )
    return rows


def _read_constraint(constraint: Any, name: str, n: int) -> tuple[Any, Vector, Vector]:
    from scipy.optimize import LinearConstraint

    if not isinstance(constraint, LinearConstraint):
        raise ValueError(
            f"{name} must be a LinearConstraint, not a {type(constraint).__name__}: "
            "nonlinear constraints are not supported"
        )
    A = constraint.A
    B = scipy.sparse.csr_array(A if scipy.sparse.issparse(A) else real_array(A, name), copy=True)
    B.data = finite_array(B.data, name)
    B.sum_duplicates()
    if B.shape[1] != n:
        raise ValueError(f"{name} has {B.shape[1]} columns, for {n} variables")
    lb, ub = _read_limits(constraint.lb, constraint.ub, name, B.shape[0])
    if ((abs(B) @ np.ones(n) == 0) & ((lb > 0) | (ub < 0))).any():
        raise InfeasibleError(f"no point satisfies {name}: a row of zeros has limits that omit 0")
    return B, lb, ub


def _read_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    from scipy.optimize import Bounds

    if isinstance(bounds, Bounds):
        return _read_limits(bounds.lb, bounds.ub, "bounds", n)
    try:
        lb, ub = zip(*bounds, strict=True)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be a Bounds, or a (min, max) pair for each variable"
        ) from error
    return _read_limits(lb, ub, "bounds", n)


def _read_limits(lb: Any, ub: Any, name: str, count: int) -> tuple[Vector, Vector]:
    def read(limits: Any, absent: float) -> Vector:
        if not isinstance(limits, np.ndarray) or limits.dtype == object:
            limits = np.hstack([absent if limit is None else limit for limit in limits])
        array = real_array(limits, name).astype(np.float64).reshape(-1)
        if len(array) not in (1, count):
            raise ValueError(f"{name} has {len(array)} limits on one side; expected {count}")
        if np.isnan(array).any():
            raise ValueError(f"{name} has a limit that is NaN")
        return np.resize(array, count)

    lb, ub = read(lb, -np.inf), read(ub, np.inf)
    for i in np.flatnonzero((lb > ub) | (lb == np.inf) | (ub == -np.inf)):
        raise InfeasibleError(f"no point satisfies {name}: entry {i} has lb {lb[i]} and ub {ub[i]}")
    return lb, ub
