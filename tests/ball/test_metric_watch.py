"""A long run of the metric's products is counted, shown, warned of, and can be stopped."""

import contextlib
import io
import itertools
import re
from unittest import mock

import numpy as np
import pytest
from checks import Counted
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import splu
from workloads import sobolev_step

import etrs

A, a, M = sobolev_step(31)
N = len(a)
SETS = {
    "ball": {},
    "guess": {"x0": a},
    "sphere": {"on_sphere": True},
    "cut": {"b": a, "c": 0.1},
    "cut off the origin": {"b": a, "c": -0.1},
    "equality": {"constraints": LinearConstraint(np.ones((1, N)), 0, 0)},
}


@pytest.mark.parametrize("after", [1, 300, 600])
@pytest.mark.parametrize("given", SETS.values(), ids=SETS)
def test_a_stop_is_prompt_and_its_result_is_honest(given, after):
    metric, heard = Counted(M), []

    def is_feasible(x):
        rows = a @ x <= given.get("c", np.inf) + 1e-12
        rows &= "constraints" not in given or abs(x.sum()) <= 1e-10
        return rows and given.get("on_sphere", 0) - 1e-12 <= x @ M @ x <= 1 + 1e-12

    def callback(record):
        heard.append(metric.count)
        x = record.x
        assert is_feasible(x)
        assert x @ (A @ x - 2 * a) <= record.fun + 1e-9
        if heard[-1] >= after:
            raise StopIteration

    result = etrs.solve(A, a, radius=1, metric=metric, callback=callback, **given)
    least = etrs.solve(A, a, radius=1, metric=M, metric_inverse=splu(M), **given).fun
    assert result.status == "stopped"
    assert sum(count >= after for count in heard) == 1
    assert heard[0] <= 55 or given.get("c", 0) < 0
    assert np.diff([*heard, metric.count]).max() <= 65
    assert result.metric_matvecs == metric.count
    assert is_feasible(result.x)
    assert result.fun == pytest.approx(result.x @ (A @ result.x - 2 * a), rel=1e-9)
    assert result.lower_bound <= least


def test_a_bound_from_a_stopped_solve_with_the_metric_holds():
    def stop(record):
        raise StopIteration

    options = {"radius": 1, "metric": M.__matmul__, "eig_lower_bound": -8}
    result = etrs.solve(A, a, callback=stop, **options)
    assert -np.inf < result.lower_bound <= etrs.solve(A, a, **options).fun


def test_a_resumed_solve_never_reports_a_worse_point_than_its_guess():
    first, values = etrs.solve(A, a, radius=1, metric=M, tol=1e-3), []
    etrs.solve(A, a, radius=1, metric=M, x0=first.x, callback=lambda r: values.append(r.fun))
    assert max(values) <= first.fun + 1e-9


def test_a_solver_goes_on_after_a_stop_and_counts_each_solve_apart():
    metric, calls = Counted(M), itertools.count()

    def stop_once(record):
        if not next(calls):
            raise StopIteration

    solver = etrs.Solver(A, metric=metric, callback=stop_once)
    first, second = (solver.solve(a, radius=1) for _ in range(2))
    assert (first.status, second.status) == ("stopped", "optimal")
    assert first.metric_matvecs + second.metric_matvecs == metric.count
    assert etrs.solve(A, a, radius=1).metric_matvecs == 0


def test_a_callback_changes_no_bit():
    plain, heard = (etrs.solve(A, a, radius=1, metric=M, callback=c) for c in (None, repr))
    assert plain.history == heard.history


@pytest.mark.parametrize(
    ("inverse", "advice"),
    [(None, ["pass metric_inverse"]), (np.copy, ["pass a better metric_inverse"]), (splu, [])],
)
def test_one_warning_names_the_inverse(inverse, advice, caplog):
    A, a, M = sobolev_step(63)
    inverse = splu(M) if inverse is splu else inverse
    etrs.solve(A, a, radius=1, metric=M, metric_inverse=inverse)
    assert [re.search("pass .*metric_inverse", text)[0] for text in caplog.messages] == advice


def test_the_bar_moves_while_only_the_metric_takes_products():
    metric = Counted(M)
    clock = mock.patch("tqdm.std.time", side_effect=lambda: metric.count)  # a second a product
    with clock, contextlib.redirect_stderr(io.StringIO()) as bar:
        etrs.solve(A, a, radius=1, metric=metric, progress=True)
    shown = {int(count) for count in re.findall(r"(\d+) with the metric", bar.getvalue())}
    assert shown == set(range(1, metric.count + 1))
