"""A result's lower bound holds however the solve ends, and a bad point gets none."""

import numpy as np
import pytest
from parts import GEOMETRIES, Case, gap_case, random_case

from etrs import _engine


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


@pytest.mark.parametrize("miss", ["ball", "cut"])
def test_a_proven_point_that_misses_a_constraint_is_no_success(monkeypatch, miss):
    """x is (-0.6, 0.8, 0), where the cut and the ball both bind."""
    case = Case(np.eye(3), np.array([0.0, 2, 0]), np.eye(3)[:1], np.array([-0.6]))
    assert case.solve().status == "optimal"
    run_phases, stretch = _engine.run_phases, [1, 1 + 1e-10, 1] if miss == "ball" else 1 - 1e-10

    def run_and_spoil(method, parts, space, fits):
        certificate = run_phases(method, parts, space, fits)
        space.basis.V[:] *= stretch
        return certificate

    monkeypatch.setattr(_engine, "run_phases", run_and_spoil)
    result = case.solve()
    assert (result.status, result.success, result.lower_bound) == ("stalled", False, -np.inf)
