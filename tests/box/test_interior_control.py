"""Budgets, the callback and memory, when the interior-point search runs."""

import itertools
import re
import tracemalloc

import numpy as np
import pytest
import textbook_bounds as textbook
from bound_checks import assert_meets_exactly
from checks import Counted
from scipy.optimize import LinearConstraint
from textbook_bounds import Quadratic

from etrs._endings import TooLittleMemory

PROBLEMS = {
    "metric": textbook.obstacle(12),
    "rows": textbook.portfolio(120, sectors=55),
    "moments": textbook.density(301, 8),
}
each_problem = pytest.mark.parametrize("p", PROBLEMS.values(), ids=PROBLEMS)


def assert_feasible(p, result):
    assert_meets_exactly(result, *p.bounds)
    for rows in p.constraints:
        values = rows.A @ result.x
        assert values == pytest.approx(np.clip(values, rows.lb, rows.ub), rel=1e-10)
    assert result.fun == pytest.approx(result.x @ (p.A @ result.x - 2 * p.a))


@each_problem
def test_every_limit_on_products_gives_a_feasible_point_and_a_true_bound(p):
    whole = p.solve(eig_lower_bound=0)
    for limit in (1, 2, whole.matvecs // 2, whole.matvecs - 2):
        product = Counted(p.A)
        result = p.solve(A=product, eig_lower_bound=0, max_matvecs=limit)
        assert result.matvecs == product.count <= limit
        assert result.status == "max_matvecs" or result.fun == pytest.approx(whole.fun)
        assert result.lower_bound <= whole.fun
        assert_feasible(p, result)


@each_problem
def test_the_callback_is_heard_throughout_and_can_stop_any_step(p):
    records = []
    whole = p.solve(eig_lower_bound=0, callback=records.append)
    assert max(np.diff([0, *(record.matvecs for record in records), whole.matvecs])) <= 15
    for last in (1, len(records) // 2, len(records) - 1):
        calls = itertools.count(1)

        def stop(_, last=last, calls=calls):
            if next(calls) == last:
                raise StopIteration

        result = p.solve(eig_lower_bound=0, callback=stop)
        assert (result.status, next(calls)) == ("stopped", last + 1)
        assert_feasible(p, result)


def test_steps_that_take_no_product_reach_the_callback():
    history = textbook.shaw(200).solve().history
    runs = [len(list(steps)) for _, steps in itertools.groupby(history, lambda r: r.matvecs)]
    assert 5 < max(runs) <= 60


@each_problem
def test_an_interrupt_in_a_product_is_not_swallowed(p):
    calls = itertools.count()

    def product(v):
        if next(calls) == 20:
            raise KeyboardInterrupt
        return p.A @ v

    with pytest.raises(KeyboardInterrupt):
        p.solve(A=product)


@pytest.mark.parametrize(
    "p",
    [textbook.control(45, 15), textbook.transport(30, 60), textbook.density(3000, 6)],
    ids=["metric", "rows", "moments"],
)
def test_the_least_memory_that_is_accepted_is_enough(p):
    limit, result = 1000, None
    while result is None:
        tracemalloc.start()
        try:
            result = p.solve(max_memory=limit, eig_lower_bound=0)
            peak = tracemalloc.get_traced_memory()[1]
        except TooLittleMemory as error:
            needed = re.search(r"needs (\d+) bytes", str(error))
            limit = int(needed[1]) if needed else int(1.1 * limit)
        finally:
            tracemalloc.stop()
    assert result.status == "optimal"
    assert peak <= limit <= 400 * p.a.nbytes
    assert p.solve(max_memory=limit, certify=False).fun == pytest.approx(result.fun)


@pytest.mark.parametrize("limit", [60_000, 120_000, 250_000])
def test_no_proof_needs_no_more_memory_than_a_proof(limit):
    rng = np.random.default_rng(1)
    rows = (LinearConstraint(rng.standard_normal((2, 100)), 0, 0),)
    p = Quadratic(np.diag(np.linspace(1, 10, 100)), rng.standard_normal(100), (0, 0.2), 10, rows)
    result = p.solve(max_memory=limit, certify=False)
    assert result.status == "uncertified"
    textbook.assert_minimises(p, result)
