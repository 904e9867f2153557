"""Inputs, costs and limits under `bounds=`."""

import itertools
import re
import tracemalloc

import boxes
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from bound_checks import assert_bounded_kkt, solved
from checks import Counted
from scipy.optimize import Bounds, LinearConstraint

import etrs

A = boxes.five_point(30) - 0.1 * scipy.sparse.eye_array(900)
a = np.random.default_rng(0).standard_normal(900)
BOX = (-0.1, 0.2)
# A is indefinite and μ is zero, so the proof goes through all its stages.
GAP = np.diag(np.linspace(-1, 1, 10)) + np.cos(np.add.outer(*[np.arange(10) ** 2] * 2)), a[:10] / 9


def entry(i, value, rest):
    return np.where(np.arange(900) == i, value, rest)


@pytest.mark.parametrize(
    ("bounds", "error", "words"),
    [
        ((entry(7, np.nan, 0), None), ValueError, "lower side of bounds is NaN at entry 7"),
        ((0, np.ones(899)), ValueError, r"upper side of bounds has shape \(899,\)"),
        ((0, np.ones((2, 450))), ValueError, r"upper side of bounds has shape \(2, 450\)"),
        ((entry(5, 2, 0), 1), ValueError, "lower > upper at entry 5: 2.0 > 1.0"),
        ([(0, 1)] * 900, ValueError, "a pair for each variable"),
        (0, TypeError, "Bounds or a pair"),
        (("0", None), TypeError, "lower side of bounds must hold real numbers"),
        ((1j, None), TypeError, "lower side of bounds is complex"),
        ((None, entry(3, -np.inf, 1)), etrs.InfeasibleError, "entry 3"),
        ((0.2, None), etrs.InfeasibleError, r"radius must be (2\.0|1\.99)\d* times"),
        ((0, 1e-3), etrs.InfeasibleError, r"the bounds and row 0 of constraints\[0\]"),
    ],
)
def test_bad_bounds_are_refused_before_any_product(bounds, error, words):
    product, total = Counted(A), LinearConstraint(np.ones(900), 1)
    with pytest.raises(error, match=words):
        etrs.solve(product, a, radius=3, bounds=bounds, constraints=total)
    assert product.count == 0


def test_bounds_are_shaped_like_x_and_left_alone():
    lower = np.full((30, 30), -0.1)
    lower.flags.writeable = False
    result = etrs.solve(A.dot, a.reshape(30, 30), radius=3, bounds=Bounds(lower, 0.2))
    assert result.bound_multipliers.shape == (30, 30)
    assert (result.x.ravel() == solved(A, a, BOX, 3).x).all()
    with pytest.raises(ValueError, match=r"entry \(0, 1\)"):
        etrs.solve(A.dot, a.reshape(30, 30), radius=3, bounds=(lower, entry(1, -1, 0)))
    assert etrs.solve(A, a, radius=3).bound_multipliers is None


@pytest.mark.parametrize("bounds", [(None, None), (-10, 10), (-0.5, 0.5)])
def test_bounds_that_never_bind_leave_the_solve_as_it_is(bounds):
    plain, result = etrs.solve(Counted(A), a, radius=3), solved(A, a, bounds, 3)
    assert (result.x == plain.x).all()
    assert (result.matvecs, result.history) == (plain.matvecs, plain.history)
    assert not result.bound_multipliers.any()


def test_a_floor_on_the_eigenvalues_replaces_the_proof():
    found = solved(A, a, BOX, 3, certify=False, status="uncertified")
    assert found.lower_bound == -np.inf
    proven = solved(A, a, BOX, 3, eig_lower_bound=-0.1)
    assert proven.matvecs == found.matvecs <= 25
    assert proven.lower_bound == pytest.approx(proven.fun, rel=1e-12)
    with pytest.raises(ValueError, match="eig_lower_bound"):
        etrs.solve(A, a, radius=3, bounds=(0, None), eig_lower_bound=5)


def test_a_guess_and_a_solvers_last_answer_save_products():
    first = solved(A, a, BOX, 3, eig_lower_bound=-0.1)
    assert solved(A, a, BOX, 3, eig_lower_bound=-0.1, x0=first.x).matvecs <= 3
    solver = etrs.Solver(A)
    counts = [solver.solve(a, radius=3, bounds=BOX).matvecs for _ in range(2)]
    assert counts[1] <= counts[0] / 3
    assert solver.solve(a, radius=3).fun == pytest.approx(etrs.solve(A, a, radius=3).fun)
    with pytest.raises(ValueError, match="length"):
        solver.solve(a[:5], radius=3, bounds=BOX)


def test_a_solver_goes_on_from_where_it_ran_out():
    solver = etrs.Solver(A, max_matvecs=12)
    statuses = [solver.solve(a, radius=3, bounds=BOX).status for _ in range(8)]
    assert (statuses[0], statuses[-1]) == ("max_matvecs", "optimal")


def test_a_preconditioner_pays_on_an_obstacle():
    p = boxes.membrane(50, 50)
    inverse = scipy.sparse.linalg.factorized(boxes.five_point(50).tocsc())
    plain, fast = (p.solve(eig_lower_bound=0, preconditioner=M) for M in (None, inverse))
    assert (fast.status, fast.fun) == ("optimal", pytest.approx(plain.fun))
    assert fast.matvecs < 0.7 * plain.matvecs < 130


@pytest.mark.parametrize(("A", "a", "radius"), [(A, a, 3), (*GAP, 0.55)], ids=["convex", "gap"])
def test_every_limit_on_products_gives_a_feasible_point_and_a_true_bound(A, a, radius):
    whole = etrs.solve(A, a, radius=radius, bounds=BOX)
    for limit in sorted({1, 2, 3, *np.linspace(4, whole.matvecs - 1, 5, dtype=int)}):
        product = Counted(A)
        result = etrs.solve(product, a, radius=radius, bounds=BOX, max_matvecs=limit)
        assert result.matvecs == product.count <= limit
        assert result.status == "max_matvecs" or result.fun == pytest.approx(whole.fun)
        assert result.lower_bound <= whole.fun
        assert_bounded_kkt(result, A, a, BOX, radius)


def test_the_callback_hears_the_whole_solve_and_can_stop_its_proof():
    p, records = boxes.membrane(40, 50), []
    result = p.solve(callback=records.append)
    firsts = [next(group) for _, group in itertools.groupby(records, lambda r: r.iteration)]
    assert tuple(firsts) == result.history
    assert [r.matvecs for r in records] == sorted(r.matvecs for r in records)
    assert result.history[-1].matvecs + 50 < records[-1].matvecs <= result.matvecs
    assert result.history[-1].fun == result.fun
    assert max(np.diff([r.fun for r in records])) <= 1e-12

    for limit in (5, result.history[-1].matvecs + 1):

        def stop(record, limit=limit):
            if record.matvecs >= limit:
                raise StopIteration

        stopped = p.solve(callback=stop)
        assert stopped.status == "stopped"
        assert stopped.message.startswith("Only the proof") == (limit > 5)
        assert_bounded_kkt(stopped, boxes.five_point(40), p.a, p.bounds, p.radius)


def test_noise_is_not_taken_for_rounding():
    rng = np.random.default_rng(0)

    def noisy(v):
        return A @ v + 1e-5 * np.linalg.norm(v) * rng.standard_normal(900)

    assert etrs.solve(noisy, a, radius=3, bounds=BOX).status == "stalled"
    assert etrs.solve(noisy, a, radius=3, bounds=BOX, tol=1e-3).status == "optimal"


def peak_bytes(p, **options):
    tracemalloc.start()
    try:
        return p.solve(**options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize("p", [boxes.phases(150, 5), boxes.perturbation(20_000, 30, rank=4)])
def test_the_least_memory_that_is_accepted_is_enough(p, certify):
    with pytest.raises(ValueError, match="max_memory") as refusal:
        p.solve(max_memory=1000, certify=certify)
    least = int(re.search(r"(\d+) bytes", str(refusal.value))[1])
    result, peak = peak_bytes(p, max_memory=least, certify=certify)
    assert result.success
    assert peak <= least <= 45 * p.a.nbytes


def test_the_default_memory_is_sixty_vectors():
    p = boxes.phases(300, 9)
    result, peak = peak_bytes(p)
    assert result.status == "optimal"
    assert peak <= 60 * p.a.nbytes
