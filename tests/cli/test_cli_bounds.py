"""`--lower` and `--upper`."""

import numpy as np
import pytest
from command_line import M, V, answer, files, refusal, run, summary  # noqa: F401

import etrs

PROBLEM = "M.npy --a V.npy --radius 1"


@pytest.mark.parametrize(
    ("flags", "bounds"),
    [
        ("--upper 0.1", (None, 0.1)),
        ("--lower -1e-2 --upper inf", (-0.01, None)),
        ("--lower -inf --upper upper.txt", (None, [0.2, np.inf, 0, -0.1])),
    ],
)
def test_each_side_is_a_number_or_a_file(flags, bounds):
    np.savetxt("upper.txt", [0.2, np.inf, 0, -0.1])
    expected = etrs.solve(M, V, radius=1, bounds=bounds)
    found = answer(f"{PROBLEM} {flags} --out x.npy")
    assert (found["status"], found["fun"]) == ("optimal", pytest.approx(expected.fun))
    assert found["fun"] > answer(PROBLEM)["fun"] + 0.01
    assert found["bound_multipliers"] == pytest.approx(expected.bound_multipliers)
    assert np.load("x.npy") == pytest.approx(expected.x)


def test_the_summary_counts_the_bounds():
    lines = summary(run(f"{PROBLEM} --lower 0 --upper 0.01")[1])
    assert "lower bounds on 4 of the unknowns" in lines["constraints"]
    assert lines["bounds"] == "1 held at lower and 3 at upper"


def test_a_files_own_variables_set_no_bounds_unless_a_flag_names_it():
    np.savez("p.npz", A=M, a=V, radius=1, lower=np.zeros(4), upper=0.01, bounds=np.zeros((2, 4)))
    found = answer("p.npz", warning="not used in p.npz: lower, upper, bounds")
    assert (found["fun"], found["bound_multipliers"]) == (answer(PROBLEM)["fun"], None)
    found = answer("p.npz --upper p.npz", warning="not used in p.npz: lower, bounds")
    assert found["fun"] == answer(f"{PROBLEM} --upper 0.01")["fun"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--lower V.npy --upper 3", "--lower is above --upper at entry 3"),
        ("--lower inf", "--lower and --upper hold entry 1 at inf"),
        ("--lower nan", "--lower contains NaN"),
        ("--upper b.txt", "upper in b.txt has 3 values, but A is 4 by 4"),
        ("--lower 1", "the radius must be 2.0 times as large"),
    ],
)
def test_bad_bounds_are_refused_in_the_flags_terms(flags, words):
    assert words in refusal(f"{PROBLEM} {flags}")
