"""The limits that a residual is held to, and the errors that they allow for."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm
from parts import Case, random_case

from etrs._proof import stopping
from etrs._proof.objective import Objective
from etrs._proof.rule import Scales

Y = np.array([0.6, 0.8, 0, 0])


def limits(case, y=Y, wanted=1e-8, needed=1e-7, a_norm=1.0):
    errors, length = case.parts.errors, norm(y)
    rule = Objective().rule(
        errors.tol, errors.rounding, Scales(length, 1 + length, -a_norm, 0.0, a_norm, 0.0)
    )
    error = errors.residual_error(y, rule, 0.0)
    largest = stopping.largest_acceptable(rule, error, definite=False, precision=1.0)
    held_to = stopping.limits(rule, error, wanted, needed, largest)
    return SimpleNamespace(**error._asdict(), **held_to._asdict())


@pytest.fixture
def case():
    return random_case(0, 20).start(rows=4)


def test_the_target_is_the_stricter_demand_but_no_lower_than_rounding(case):
    assert limits(case).target == 1e-8
    assert limits(case, needed=1e-10).target == pytest.approx(1e-10, 1e-3, 0)
    assert 1e-15 < limits(case, wanted=0.0, needed=0.0).target < 1e-13


def test_the_uncertainty_is_the_worst_case_until_a_replacement_measures_it(case):
    errors, across = case.parts.errors, np.array([0.8, -0.6, 0, 0])
    worst = errors.product_error
    assert limits(case, Y / 4).uncertainty == pytest.approx(worst / 4, abs=0)
    errors.note_replacement(case.basis.track(Y), worst / 10)
    assert limits(case).uncertainty == pytest.approx(worst / 10, 1e-9, 0)
    assert limits(case, across).uncertainty >= worst


def test_replacements_end_when_the_change_stops_falling_and_then_the_target_is_in_reach(case):
    errors = case.parts.errors
    for change, exhausted in ((1e-9, False), (1e-11, False), (0.9e-11, True)):
        errors.note_replacement(case.basis.track(Y), change)
        found = limits(case, wanted=0.0, needed=0.0)
        assert errors.exhausted == exhausted == (found.target > 2 * found.uncertainty)
        assert found.explained < 1e-14  # so large an error is not rounding


def test_no_residual_is_acceptable_that_is_large_beside_a_tiny_gradient(case):
    errors = case.parts.errors
    for _ in range(2):
        errors.note_replacement(case.basis.track(Y), 1e-15)
    found = limits(case, wanted=1e-23, needed=1e-23, a_norm=1e-15)
    assert found.acceptable <= 1.001e-3 * 1e-15 < found.target


@pytest.mark.parametrize("fault", ["float32", "noise"])
def test_the_true_residual_is_within_its_bound_when_the_products_err(fault):
    exact, rng = random_case(0, 40), np.random.default_rng(0)

    def product(v):
        if fault == "float32":
            return exact.A.astype(np.float32) @ v.astype(np.float32)
        return exact.A @ v + 1e-7 * rng.standard_normal(40)

    case = Case(exact.A, exact.a)
    case.product = product
    case.start(rows=3)  # noise shows only between two products
    for _ in range(12):
        best = case.parts.search.update()
        z = best.point.y @ case.V
        r = case.scaled_A @ z + best.point.mu * z - case.a / case.unit
        assert norm(r - best.r) <= best.error.uncertainty
        assert norm(r) <= best.certificate(0.0, 0.0).residual + best.error.explained
        case.basis.add(best.r)
    assert fault == "float32" or not best.stationary
