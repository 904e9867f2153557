"""Budgets, callbacks, repeatability, and solves that run beside each other."""

import dataclasses
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from checks import Counted, assert_solves, solved
from known import KNOWN, buried, random_problem

import etrs

PROBLEM = A, a, b, c, delta = random_problem()


@pytest.mark.parametrize(
    "problem",
    [PROBLEM, PROBLEM._replace(c=-1.2), buried(KNOWN["duality gap, plane wins"].problem, 80)],
)
def test_every_budget_is_kept_with_a_feasible_point(problem, options):
    needed = solved(problem, **options).matvecs
    values = []
    for budget in [1, 2, 3, *range(4, needed - 1, 5), needed - 1]:
        product = Counted(problem.A)
        result = etrs.solve(product, *problem[1:4], delta=1, max_matvecs=budget, **options)
        assert (result.status, result.success) == ("max_matvecs", False)
        assert (result.strong_duality, result.dual_bound) == (None, None)
        assert result.matvecs == product.count == budget
        assert_solves(result, *problem)
        values.append(result.fun)
    assert (np.diff(values) <= 1e-12).all()
    solved(problem, max_matvecs=needed, **options)


def test_callback_sees_the_history(options):
    records = []
    result = solved(PROBLEM, callback=records.append, **options)
    assert tuple(records) == result.history
    assert [record.iteration for record in records] == list(range(1, result.iterations + 1))
    assert records[-1].fun == result.fun
    assert records[-1].residual <= 1e-8 < records[0].residual


def test_callback_can_stop(options):
    def stop(record):
        if record.iteration == 3:
            raise StopIteration

    result = etrs.solve(A, a, b, c, delta=delta, callback=stop, **options)
    assert (result.status, result.success, result.iterations) == ("stopped", False, 3)
    assert_solves(result, *PROBLEM)


def test_threads_and_nesting_give_the_same_bits(options):
    problems = [random_problem(seed=seed) for seed in range(4)]
    alone = [solved(problem, **options).x.tobytes() for problem in problems]
    with ThreadPoolExecutor(4) as pool:
        together = pool.map(lambda problem: solved(problem, **options).x.tobytes(), problems)
        assert list(together) == alone

    def nesting(v):
        calls = iter([1, 1, np.nan])
        with pytest.raises(ValueError, match="NaN"):
            etrs.solve(lambda w: next(calls) * (A @ w), a, radius=1, **options)
        return A @ v

    assert etrs.solve(nesting, a, b, c, delta=delta, **options).x.tobytes() == alone[0]


def test_no_output_and_no_global_change(options, capfd):
    solved(PROBLEM, **options)  # loads the libraries

    def state():
        legacy_random = np.random.get_state()[1].tobytes()  # noqa: NPY002
        return legacy_random, np.geterr(), list(warnings.filters), threadpoolctl.threadpool_info()

    before = state()
    solved(PROBLEM, **options)
    assert state() == before
    assert capfd.readouterr() == ("", "")


def test_progress_bar(capfd):
    result = solved(PROBLEM, progress=True)
    assert f"{result.matvecs} products" in capfd.readouterr().err


def test_result_is_frozen_short_and_picklable():
    result = solved(PROBLEM)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.fun = 0
    assert repr(result).startswith("Result(status=optimal, fun=")
    assert len(repr(result)) < 120
    assert pickle.loads(pickle.dumps(result)).history == result.history


def test_solve_step_is_in_the_optimisers_form(options):
    H, g = 2 * A, -2 * a
    lowest = np.linalg.eigvalsh(H)[0]
    step = etrs.solve_step(H, g, b, c, radius=1, eig_lower_bound=lowest, **options)
    p = step.x
    assert step.fun == pytest.approx(p @ H @ p / 2 + g @ p)
    assert step.fun == step.dual_bound == step.history[-1].fun == pytest.approx(solved(PROBLEM).fun)
    assert np.linalg.norm(H @ p + step.mu * p + g + step.lam * b) < 1e-7
    assert step.lam > 0
