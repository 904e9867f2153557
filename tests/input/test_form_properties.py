"""Each form, alone and with the others, against dense references."""

import itertools
import re
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from other_forms import check, draw

import etrs

FORMS = [mix for mix in itertools.product([False, True], repeat=3) if any(mix)]


def label(mix):
    return "-".join(itertools.compress(["least_squares", "complex", "sphere"], mix))


@pytest.mark.parametrize("mix", FORMS, ids=label)
def test_random_problems(mix):
    for seed in range(25):
        assert check(seed, *mix)[0].status == "optimal", seed


def test_an_exact_fit_that_the_residual_cannot_prove():
    assert check(6036, sizes=(80, 140))[0].status == "optimal"


@pytest.mark.parametrize("mix", FORMS, ids=label)
def test_every_budget_gives_a_feasible_point_and_a_true_bound(mix):
    statuses = {check(100 + k, *mix, max_matvecs=3 + k)[0].status for k in range(20)}
    assert "max_matvecs" in statuses
    assert statuses <= {"optimal", "max_matvecs"}


@pytest.mark.parametrize("mix", FORMS, ids=label)
def test_a_stopped_solve(mix):
    def stop(record):
        raise StopIteration

    for seed in range(200, 208):
        result = check(seed, *mix, callback=stop)[0]
        assert (result.status, result.iterations) == ("stopped", 1)


@pytest.mark.parametrize("mix", FORMS, ids=label)
def test_without_a_proof(mix):
    for seed in range(300, 308):
        assert check(seed, *mix, certify=False)[0].status == "uncertified"


@pytest.mark.parametrize("mix", FORMS, ids=label)
def test_the_least_memory_that_is_asked_for_is_enough(mix):
    (least_squares, is_complex, on_sphere), n = mix, 20_000
    rng, diagonal = np.random.default_rng(0), np.linspace(1, 2, n)
    a, b, x0 = draw(rng, (3, n), is_complex)
    operator = SimpleNamespace(matvec=diagonal.__mul__, rmatvec=diagonal.__mul__)
    solve = etrs.solve_least_squares if least_squares else etrs.solve

    def run(limit):
        return solve(operator, a, b, -9, radius=60, x0=x0, on_sphere=on_sphere, max_memory=limit)

    limit = 1
    for _ in range(3):  # on the sphere, finding a free direction asks first
        tracemalloc.start()
        try:
            result, peak = run(limit), tracemalloc.get_traced_memory()[1]
            break
        except ValueError as error:
            limit = int(re.search(r"needs (\d+) bytes", str(error))[1])
        finally:
            tracemalloc.stop()
    assert result.status == "optimal"
    assert peak <= limit, (peak - limit) / a.nbytes
