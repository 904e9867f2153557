"""What a restart keeps, and what a step does to the best point."""

import math

import numpy as np
import pytest
from numpy.linalg import norm
from parts import GEOMETRIES, gap_case, random_case

from etrs._ball.memory import Allowance
from etrs._ball.restarts import Restarts
from etrs._endings import Stalled


def limited(case, rows, gap_rows=None):
    case.basis.capacity = 0
    return Restarts(case.space, Allowance(rows, None, 0, gap_rows or rows, False))


def distance_from_basis(case, z):
    return norm(z - case.V @ z @ case.V) / norm(z)


@GEOMETRIES
@pytest.mark.parametrize("for_gap", [False, True])
def test_a_restart_keeps_the_points_the_normals_and_the_lowest_ritz_vector(geometry, for_gap):
    case = gap_case(0, 50, 3, geometry).start(rows=17)
    for b in case.B:
        case.basis.add(case.T @ b)
    restarts, points = limited(case, 20, 18), np.random.default_rng(0).standard_normal((5, 20))
    older, previous, current, other, competitor = points
    for y in (older, previous, current, current):
        restarts.begin_step(y, [other], (0,))
    restarts.keep_normal(2)
    restarts.keep_competitor(competitor)
    kept = np.r_[points[1:] @ case.V, case.B[[0, 2]], case.ritz.vectors[:, :1].T @ case.V]
    older, count = older @ case.V, case.space.operator.count
    assert restarts.make_room_for_gap() if for_gap else restarts.make_room(4) is not None
    assert (case.basis.size <= 14, case.space.operator.count) == (True, count)
    assert max(distance_from_basis(case, z) for z in kept) < 1e-13
    assert distance_from_basis(case, older) > 0.1


def test_outliers_raise_the_capacity_within_the_allowance_and_survive_a_restart():
    case = random_case(0, 80, values=np.r_[np.linspace(1, 2, 75), np.geomspace(50, 800, 5)]).start()
    restarts = limited(case, 32)
    first = case.basis.capacity
    while restarts.make_room(1) is None:
        case.basis.add(case.basis.AV[-1].copy())
    assert first < case.basis.capacity == 32
    assert case.ritz.values[-5:] * case.unit == pytest.approx(np.geomspace(50, 800, 5))


def test_normals_that_cannot_all_be_kept_are_a_stall_and_not_dropped():
    case = gap_case(0, 30, 8).start(rows=8)
    restarts = limited(case, 8)
    restarts.begin_step(np.ones(8), [], tuple(range(8)))
    with pytest.raises(Stalled, match="too_little_memory"):
        restarts.make_room(1)


@GEOMETRIES
def test_steps_never_raise_the_value_and_the_working_sets_normals_stay_in_the_basis(geometry):
    case = gap_case(0, 100, 4, geometry).start(tol=1e-12)
    search, expansion, values, sizes = case.parts.search, case.parts.expansion, [], []
    while (best := search.update()).residual > best.goal:
        values.append(best.point.value_per_length * best.point.length)
        count = case.space.operator.count
        assert expansion.improve(best, math.inf) is None
        assert case.space.operator.count > count
        assert all(distance_from_basis(case, case.B[j]) < 1e-11 for j in expansion.working_set)
        sizes.append(case.basis.size)
    assert set(best.point.active) <= set(expansion.working_set) != set()
    assert np.diff(values).max() < 1e-13
    assert np.diff(sizes).min() < 0  # there was a restart
