"""Duality gaps near rounding: near ties, singular spectra, interrupted probes and tight memory."""

import tracemalloc

import face_reference
import gaps
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, brentq

import etrs

EPS = np.finfo(float).eps


@pytest.mark.parametrize("seed", range(60))
def test_the_rule_holds_in_a_gap(seed):
    results = gaps.solve_and_check(seed)
    assert gaps.kind_of(seed) != "near tie" or results[0].status == "optimal"


@pytest.mark.parametrize("times", [-12, -2, 2, 12])
@pytest.mark.parametrize("penalty", [1e10, 1e12])
def test_the_better_of_two_near_minima_wins_beside_penalty_entries(penalty, times):
    """The minima on the two cuts' planes differ by `times` the rule's allowance for rounding."""
    core, a = np.array([-1, 0.2, 0.7, 1.5, 4]), np.array([0.01, 0.02, 0, 0, 0])
    B = np.array([[1, 0, 0, 0, 0], [-1, 0, 0.4, 0.4, 0.4]])

    def on_plane(row, c):
        return face_reference.optimum(np.diag(core), a, B[[row]], *np.full((2, 1), c), 1.0)[0]

    rule = 4 * EPS * penalty
    ub = [0.75, brentq(lambda c: on_plane(1, c) - on_plane(0, 0.75) - times * rule, 0.1, 0.9)]
    right = face_reference.optimum(np.diag(core), a, B, np.full(2, -np.inf), np.array(ub), 1.0)[0]
    d = np.r_[core, np.linspace(1, 3, 1987), penalty * np.linspace(0.4, 1, 8)]
    load, rows = (
        np.r_[a, 0.1 * (d[5:] > 10)],
        LinearConstraint(np.pad(B, ((0, 0), (0, 1995))), ub=ub),
    )
    result = etrs.solve(lambda v: d * v, load, radius=1, constraints=rows)
    assert result.status == "optimal"
    assert result.x @ (d * result.x - 2 * load) - right <= rule
    assert result.lower_bound <= right


def held_by_a_slab(low, radius, **options):
    """A negative eigenvalue that a slab holds, then `low`. Returns the result and the minimum."""
    n, rng = 4500, np.random.default_rng(3)
    d = np.r_[-0.5, low, rng.uniform(0.1, 1, n - 1 - len(low))]
    x = rng.standard_normal(n) * (d > 0) / np.sqrt(n)
    a = d * x + 0.1 * (d == -0.5)
    x[0] = 1
    if min(low) < 0:
        x[1] = np.sqrt(radius**2 - x @ x)
    if options.pop("preconditioned", False):
        options["preconditioner"] = lambda v: v / (np.abs(d) + 0.01)
    rows = LinearConstraint(np.eye(1, n), -1, 1)
    result = etrs.solve(lambda v: d * v, a, radius=radius, constraints=rows, **options)
    return result, x @ (d * x - 2 * a)


@pytest.mark.parametrize("radius", [100, 1e3, 1e7])
def test_a_singular_a_in_a_gap_is_proven(radius):
    result, right = held_by_a_slab(np.zeros(40), radius, max_matvecs=3000)
    assert (result.status, result.case) == ("optimal", "gap")
    assert result.lower_bound <= right == pytest.approx(result.fun, rel=1e-7)


@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("depth", [22, 35, 100])
def test_faint_negative_curvature_is_found_in_a_gap(depth, preconditioned):
    radius = 1e6
    result, right = held_by_a_slab([-depth * EPS], radius, preconditioned=preconditioned)
    assert result.status == "optimal"
    assert result.lower_bound <= right == pytest.approx(result.fun, abs=4 * EPS * radius**2)


@pytest.mark.parametrize("budget", range(7, 16))
def test_a_probe_cut_short_in_a_gap_leaves_no_false_floor(budget):
    n = 2500
    d = np.r_[-2, -1, np.linspace(-0.5, 3, n - 2)]
    a, b, later, row = np.pad(
        [[0.1, 0.1, 0.1, 0.1], [1, 0.1, 0.1, 0.1], [0, 0.8, 0, 0], [0, 0, 1, 0]],
        ((0, 0), (0, n - 4)),
    )
    solver = etrs.Solver(lambda v: d * v, max_matvecs=budget)
    assert solver.solve(a, b, 0.1, radius=1).case == "gap"
    solver.solve(a, radius=1)
    result = solver.solve(later, radius=1, constraints=LinearConstraint(row, 0, 0))
    right = -2 - 0.8**2  # the hard case: x = (0.6, 0.8, 0, ...)
    assert result.lower_bound <= right + 1e-12
    assert result.status != "optimal" or result.fun == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize(("n", "limit"), [(200, 650_000), (500, 1_500_000)])
def test_max_memory_covers_the_lower_model(n, limit):
    rng = np.random.default_rng(1)
    d = np.r_[-1, -0.4, -0.1, np.geomspace(0.01, 1, n - 23), np.geomspace(10, 1e4, 20)]
    a, B = 0.1 * rng.standard_normal(n) / np.sqrt(n), 0.1 * rng.standard_normal((7, n)) / np.sqrt(n)
    B[:, :3] += rng.standard_normal((7, 3))
    arguments = {
        "radius": 1,
        "constraints": LinearConstraint(B, -0.2, 0.25),
        "eigensolver": "scipy",
    }
    ample = etrs.solve(lambda v: d * v, a, **arguments)
    tracemalloc.start()
    try:
        result = etrs.solve(lambda v: d * v, a, max_memory=limit, **arguments)
        assert tracemalloc.get_traced_memory()[1] <= limit
    finally:
        tracemalloc.stop()
    assert (result.status, result.case) == ("optimal", "gap")
    assert result.fun == pytest.approx(ample.fun, rel=1e-6)


def test_no_bound_on_the_eigenvalues_is_advised_in_a_gap():
    result, _ = held_by_a_slab(np.zeros(40), 100, max_matvecs=100)
    assert result.message.startswith("Only the proof is missing")
    assert "certify=False" in result.message
    assert "eig_lower_bound" not in result.message


@pytest.mark.parametrize("radius", [1e100, 1e200])
@pytest.mark.parametrize("lb", [-1, -3, -5])
def test_a_gap_in_a_ball_so_vast_that_values_underflow(lb, radius):
    """x₁ is at one end of its slab, and the other end is a local minimum."""
    d, rows = np.r_[-1, np.ones(99)], LinearConstraint(np.eye(1, 100), lb, 2)
    result = etrs.solve(lambda v: d * v, np.ones(100), radius=radius, constraints=rows)
    right = min(-end * end - 2 * end for end in (lb, 2)) - 99
    assert result.status == "optimal" or (lb, radius) == (-5, 1e200)
    assert result.status != "optimal" or result.fun == pytest.approx(right)
