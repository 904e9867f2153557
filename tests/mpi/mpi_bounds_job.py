"""What each rank runs in test_mpi_bounds.py."""

import boxes
import numpy as np
import pytest
import scipy.sparse
import textbook_bounds
from mpi_scattered_job import WORLD, Cutting
from scipy.optimize import LinearConstraint

import etrs


def compare(A, a, bounds, b=None, c=None, rows=(), **options):
    """The scattered solve must have the serial one's answer."""
    cutting = Cutting(len(a))
    sides = [cutting.scatter(side) if np.ndim(side) else side for side in bounds]
    serial = etrs.solve(A, a, b, c, bounds=bounds, constraints=rows, **options)
    result = cutting.solve(A, a, b, c, bounds=sides, rows=rows, **options)
    assert (result.status, result.fun) == ("optimal", pytest.approx(serial.fun, rel=1e-9))
    assert len(set(WORLD.allgather((result.fun, result.lower_bound, result.matvecs)))) == 1
    x, w = cutting.whole(result.x), cutting.whole(result.bound_multipliers)
    assert (x == np.clip(x, *bounds)).all()
    assert x == pytest.approx(serial.x, abs=1e-6)
    assert w == pytest.approx(serial.bound_multipliers, abs=1e-5)


def main():
    rng, n = np.random.default_rng(0), 400
    A, a = boxes.five_point(20) - 0.2 * scipy.sparse.eye_array(n), rng.standard_normal(n)
    lower, upper = -0.2 * rng.random(n), np.where(rng.random(n) < 0.5, np.inf, 0.1)
    lower[::50] = upper[::50] = 0.05
    rows = [LinearConstraint(rng.standard_normal((3, n)), [0, -0.1, 1], [0, 0.1, np.inf])]
    diagonal = scipy.sparse.diags_array(rng.uniform(0.5, 2, n))
    compare(A, a, (0, None), radius=2)
    compare(A, a, (-1, 1), radius=2)
    compare(A, a, (lower, upper), np.ones(n), -1.0, rows, radius=2)
    compare(A, a, (lower, 0.1), radius=2, metric=diagonal, preconditioner=diagonal, x0=a)
    few = np.where(np.arange(n) % 40, -np.inf, 0)
    compare(A, a, (few, None), radius=2, metric=A + scipy.sparse.eye_array(n))
    saddle = scipy.sparse.diags_array(np.r_[-1, -2, np.linspace(1, 2, n - 2)])
    compare(saddle, np.r_[0.1, 0, a[2:] / 100], (np.r_[-0.2, 0, few[2:]], 0.5), radius=1)

    # These rows are nearly dependent, but feasible. The projection may give up on them.
    p = textbook_bounds.density(1001, 8)
    given = {"bounds": (0, None), "rows": p.constraints, "radius": 1, "max_matvecs": 100}
    result = Cutting(1001).solve(p.A, p.a, None, None, **given)
    assert result.status == "stalled" or result.fun == pytest.approx(p.solve().fun)

    cutting = Cutting(n)
    bad = cutting.scatter(np.where(np.arange(n) == n - 1, np.nan, 0))
    with pytest.raises(ValueError, match=r"NaN at entry \d+ of rank"):
        cutting.solve(A, a, None, None, radius=1, bounds=(bad, None))
    with pytest.raises(TypeError, match="bounds must be a DistributedArray"):
        cutting.solve(A, a, None, None, radius=1, bounds=(lower, None))
    with pytest.raises(etrs.InfeasibleError):
        cutting.solve(A, a, None, None, radius=1, bounds=(0.1, None))
    print("checked", flush=True)


if __name__ == "__main__":
    main()
