"""Answers on a device, checked by the dense references of the host's tests."""

import bounded
import constrained
import degenerate
import gaps
import numpy as np
import other_forms
import pytest
import scipy.sparse
from checks import solved
from devices import LIBRARIES, rerouted
from scipy.optimize import LinearConstraint
from workloads import close_outliers, network_spectrum

import etrs
from etrs.gallery import potential_well, shifted_laplacian

# Between them: gaps, rows, bounds, metrics, preconditioners, x0, float32, reused solvers, least
# squares, complex data and the sphere.
GENERATORS = {
    "forms": other_forms.check,
    "gaps": gaps.solve_and_check,
    "rows": constrained.solve_and_check,
    "degenerate": degenerate.solve_and_check,
    "bounds": bounded.solve_and_check,
}


@pytest.mark.parametrize("kind", GENERATORS)
@pytest.mark.parametrize(
    ("library", "seed"),
    [("torch", seed) for seed in range(12)] + [("strict", seed) for seed in (0, 1, 12, 13)],
)
def test_random_problems(library, kind, seed):
    with rerouted(library):
        GENERATORS[kind](seed)


@pytest.mark.parametrize(
    "make",
    [
        lambda: potential_well(30),
        lambda: shifted_laplacian(30, reach=10),
        lambda: shifted_laplacian(180, seed=1),
        lambda: network_spectrum(32_000),
        lambda: close_outliers(32_000, 80),
    ],
)
def test_the_hosts_value_in_about_its_products(make):
    host = solved(p := make())
    with rerouted("torch"):
        device = solved(p)
    assert device.fun == pytest.approx(host.fun, rel=1e-8)
    assert (device.case, device.eigensolver) == (host.case, "davidson")
    assert device.matvecs <= 1.1 * host.matvecs


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("sides", [[(1, 1)], [(1, np.inf), (-np.inf, 1)]])
@pytest.mark.parametrize("room", [1, 1000])
def test_a_long_constant_row_is_feasible(library, sides, room):
    n = 100_000
    rows = [LinearConstraint(scipy.sparse.csr_array(np.full((1, n), 0.1)), *side) for side in sides]
    with rerouted(library):
        result = etrs.solve(lambda v: v, np.zeros(n), radius=room * 10 / n**0.5, constraints=rows)
    assert (result.status, result.fun) == ("optimal", pytest.approx(100 / n, rel=1e-10))


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_solver_keeps_its_basis_only_for_the_same_equalities(library):
    rng = np.random.default_rng(0)
    d, a, E = np.linspace(-1, 2, 300), rng.standard_normal(300), rng.standard_normal((2, 300))
    other = E * np.where(np.arange(300) == 7, -1, 1)  # with the same lengths
    with rerouted(library):
        solver = etrs.Solver(lambda v: d * v)
        first, again, changed = (
            solver.solve(a, radius=3, constraints=LinearConstraint(B, 1, 1)) for B in (E, E, other)
        )
    assert again.matvecs == 0 < first.matvecs
    assert other @ changed.x == pytest.approx([1, 1], rel=1e-12)


@pytest.mark.parametrize("library", LIBRARIES)
def test_ill_conditioned_equalities(library):
    """The rows' difference pins the second variable, and the third row is redundant."""
    E = np.zeros((3, 30))
    E[:, 0], E[1, 1] = 1, 2.0**-30
    with rerouted(library):
        rows = LinearConstraint(E, *[[0.5, 0.5 + 2.0**-32, 0.5]] * 2)
        result = etrs.solve(np.eye(30), np.zeros(30), radius=1, constraints=rows)
    assert result.x == pytest.approx(np.pad([0.5, 0.25], (0, 28)), abs=1e-9)
