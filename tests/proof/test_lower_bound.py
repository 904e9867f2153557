"""A result's lower bound holds however the solve ends, and a bad point gets none."""

import numpy as np
import pytest
from parts import GEOMETRIES, Case, gap_case, random_case
from reference import dual
from scipy.optimize import LinearConstraint

import etrs
from etrs._ball import solve as ball


@GEOMETRIES
@pytest.mark.parametrize("given", [None, -1.0])
def test_the_lower_bound_holds_at_any_budget_and_closes_in(geometry, given):
    case = random_case(0, 60, geometry)
    minimum = case.minimum()
    results = [case.solve(max_matvecs=m, eig_lower_bound=given) for m in (1, 3, 8, 30, 45, 200)]
    for result in results:
        assert result.lower_bound <= minimum + 1e-14
    assert results[-1].lower_bound > minimum - 1e-6
    assert given is None or results[0].lower_bound > -np.inf


@pytest.mark.parametrize("tol", [1e-1, 1e-3])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_lower_bound_of_a_rough_answer_holds_in_the_users_units(tol, scale):
    for case in (random_case(0, 60), gap_case(0, 60, 2)):
        result = Case(scale * case.A, scale * case.a, case.B, case.c).solve(tol=tol)
        assert result.status == "optimal"
        assert result.lower_bound / scale <= case.minimum() < result.fun / scale


@pytest.mark.parametrize("fault", ["float32", "metric"])
def test_the_lower_bound_holds_where_it_is_sharp(fault):
    """With A near I and an exact floor, it has no room for an error in the value or the norm."""
    for seed in range(10):
        near = random_case(seed, 20, values=np.linspace(3, 3.003, 20))
        case = Case(near.A, near.a, geometry="metric" if fault == "metric" else "plain")
        if fault == "float32":
            case.product = lambda v, A=near.A: (A @ v).astype(np.float32)
        result = case.solve(eig_lower_bound=3, max_matvecs=1 if fault == "metric" else 100)
        assert case.minimum() - 1e-4 < result.lower_bound <= case.minimum()


def test_a_single_product_at_a_feasible_point_gives_no_false_bound():
    rows = LinearConstraint(np.eye(3)[:2], [0.3, 0.2], [0.3, np.inf])
    a, minimiser = np.array([0, 0, 0.5]), np.array([0.3, 0.2, 0.5])
    result = etrs.solve(np.eye(3), a, radius=1, constraints=rows, eig_lower_bound=1, max_matvecs=1)
    assert result.lower_bound <= minimiser @ (minimiser - 2 * a) < result.fun


def test_the_dual_bound_of_a_rough_answer_is_below_the_duals_value():
    case = gap_case(0, 60, 1)
    expected = dual(case.A, case.a, case.B[0], case.c[0], 1.0)
    assert expected - 0.01 < case.solve(tol=1e-3).dual_bound <= expected


@pytest.mark.parametrize(
    ("length", "stretch"),
    [(1, [1, 1 + 1e-10, 1]), (1, 1 - 1e-10), (1e-6, 1 - 1e-10)],
    ids=["ball", "cut", "cut in a vast ball"],
)
def test_a_proven_point_that_misses_a_constraint_is_no_success(monkeypatch, length, stretch):
    """The cut binds, and at length one the ball does too."""
    case = Case(np.eye(3), np.array([0.0, 2 * length, 0]), np.eye(3)[:1], np.array([-0.6 * length]))
    assert case.solve().status == "optimal"
    run_phases = ball.run_phases

    def run_and_spoil(method, parts, space, fits):
        certificate = run_phases(method, parts, space, fits)
        space.basis.V[:] *= stretch
        return certificate

    monkeypatch.setattr(ball, "run_phases", run_and_spoil)
    result = case.solve()
    assert (result.status, result.success, result.lower_bound) == ("stalled", False, -np.inf)
