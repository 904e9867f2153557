"""Each form, alone and with the others, against dense references."""

import itertools

import pytest
from other_forms import check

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
