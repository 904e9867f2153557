"""Whatever is done to the basis, its products, its projection and tracked vectors stay true."""

import numpy as np
import pytest
from numpy.linalg import norm
from parts import GEOMETRIES, random_case

N = 16


@pytest.fixture
def case(geometry):
    return random_case(0, N, geometry).start(rows=6)


def assert_consistent(case):
    basis, V, A = case.basis, case.V, case.scaled_A
    assert norm(basis.V - V @ case.T.T) < 1e-13  # in the null space
    assert norm(V @ V.T - np.eye(basis.size)) < 1e-13
    assert norm(basis.MV @ case.T - V) < 1e-13
    assert norm(basis.AV @ case.T - V @ A) < 1e-13
    assert norm(basis.H - V @ A @ V.T) < 1e-13
    assert (basis.H == basis.H.T).all()
    assert norm(basis.watched[0] - V @ case.a / case.unit) < 1e-13
    assert basis.magnification >= (basis.V**2).sum(axis=1).max() / 2


@GEOMETRIES
@pytest.mark.parametrize("new", [1.0, 1e-10, 0.0])
def test_adding_costs_one_product_however_little_is_new_and_none_if_nothing_is(case, new):
    basis, operator = case.basis, case.space.operator
    z = np.arange(6.0) @ basis.V + new * case.space.random()
    tracked, count, version = basis.track(np.ones(6)), operator.count, basis.version
    assert norm(basis.add(z) @ basis.V - z) < 1e-13
    assert operator.count - count == basis.size - 6 == (basis.version != version) == bool(new)
    assert tracked.y.tolist() == [1] * 6 + [0] * bool(new)
    assert_consistent(case)


@GEOMETRIES
def test_a_full_basis_only_projects(case):
    case.basis.capacity, z = 6, case.space.random()
    assert case.basis.add(z) == pytest.approx(case.V @ case.in_z(z))
    assert case.basis.size == 6


@GEOMETRIES
def test_a_restart_keeps_what_it_is_given_and_projects_the_rest(case):
    basis, V, keep = case.basis, case.V, np.random.default_rng(0).standard_normal((6, 3))
    kept, lost = basis.track(keep.sum(axis=1)), basis.track(np.ones(6))
    count, version = case.space.operator.count, basis.version
    basis.rotate(keep)
    assert (basis.size, case.space.operator.count) == (3, count)
    assert basis.version != version
    assert kept.y @ case.V == pytest.approx(keep.sum(axis=1) @ V)
    assert lost.y == pytest.approx(case.V @ V.sum(axis=0))
    assert_consistent(case)


@GEOMETRIES
@pytest.mark.parametrize("y", [np.full(6, 6**-0.5), np.eye(6)[0], -np.eye(6)[0]])
def test_replacing_a_product_removes_its_error_and_measures_it(case, y):
    basis, V, error = case.basis, case.V, 1e-3 * case.space.random()
    basis.AV[:] += np.outer(y, error)
    tracked, version = basis.track(np.arange(6.0)), basis.version
    assert basis.replace_product(y, 1.3) == pytest.approx(norm(error))
    assert basis.version != version
    assert tracked.y @ case.V == pytest.approx(np.arange(6.0) @ V)
    assert_consistent(case)


@GEOMETRIES
def test_filling_spans_the_whole_space_at_one_product_a_row(case):
    count, V = case.space.operator.count, case.V
    assert not case.basis.whole
    case.basis.fill(case.space.rng)
    assert case.basis.whole
    assert (case.basis.size, case.space.operator.count - count) == (N, N - 6)
    assert norm(case.V[:6] - V) < 1e-14
    assert_consistent(case)


@GEOMETRIES
def test_the_outside_of_a_product_is_what_the_basis_lacks(case):
    V, image = case.V, case.scaled_A @ case.V.sum(axis=0)
    assert case.basis.outside(np.ones(6)) @ case.T == pytest.approx(image - V @ image @ V)
