"""Files that users have stored keep their meaning.

Each folder in `stored` is named for a released commit. That commit's own gallery made the problems,
its `--out` wrote each `x.*` for `problem.mat`, and `answers.json` holds what it found.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from command_line import OPTIMUM, A, a, answer, b, c, files, refusal, run  # noqa: F401

import etrs
from etrs._cli.problem_files import load_problem

STORED = Path(__file__).parent / "stored"
RELEASES = ["c217daa", "39cbc98", "dfef95e"]
# The names of arguments that a stored file does give to the solver.
READ = {"A", "a", "b", "c", "delta", "radius", "metric", "x0"}


@pytest.mark.parametrize("release", RELEASES)
def test_a_releases_problems_have_the_same_answers(release, monkeypatch):
    monkeypatch.chdir(STORED / release)
    answers = json.loads(Path("answers.json").read_text())
    assert len(answers) >= 3
    for arguments, released in answers.items():
        code, out, _ = run(f"{arguments} --json")
        found = json.loads(out)
        assert (code, found["status"]) == (0, released["status"]), arguments
        assert found["fun"] == pytest.approx(released["fun"], rel=1e-6), arguments


@pytest.mark.parametrize("release", RELEASES)
def test_a_releases_saved_points_are_read_whole_and_are_still_the_answer(release):
    folder = STORED / release
    x, points = np.load(folder / "x.npy"), list(folder.glob("x.*"))
    assert len(points) >= 5
    for point in points:
        guess = load_problem(folder / "problem.mat", {"x0": point}).data["x0"]
        assert guess.tolist() == x.tolist(), point.name
    answer(f"'{folder / 'problem.npz'}' --out x.npy")
    assert np.load("x.npy") == pytest.approx(x, abs=1e-6)


def names_of_the_api():
    functions = (etrs.solve, etrs.solve_step, etrs.solve_least_squares, etrs.Solver)
    names = {name for function in functions for name in inspect.signature(function).parameters}
    names |= {field.name for field in dataclasses.fields(etrs.Result)}
    return sorted((names | {"misfit", "center", "metric_inverse", "metric_matvecs", "M"}) - READ)


@pytest.mark.parametrize("file", ["p.npz", "p.mat"])
@pytest.mark.parametrize("value", [0.5, np.arange(1.0, 4), 2 * np.eye(3)], ids=np.ndim)
def test_variables_named_like_any_other_argument_or_field_stay_unused(value, file):
    extras = dict.fromkeys(names_of_the_api(), value)
    variables = {"A": A, "a": a, "b": b, "c": c, "delta": 1} | extras
    np.savez("p.npz", **variables)
    scipy.io.savemat("p.mat", variables)
    assert load_problem(Path(file), {}).data.keys() == {"b", "c", "delta"}
    output = answer(file, warning=f"not used in {file}: {', '.join(extras)}")
    assert (output["status"], output["fun"]) == ("optimal", pytest.approx(OPTIMUM))


@pytest.mark.parametrize("file", ["p.npz", "p.mat"])
@pytest.mark.parametrize("length", [2, 3, 9])
def test_a_stored_vector_named_metric_never_becomes_a_diagonal_metric(length, file):
    """It may be a score for each variable, so one of x's length is refused and others go unused."""
    variables = {"A": A, "a": a, "b": b, "c": c, "delta": 1, "metric": np.arange(2.0, 2 + length)}
    np.savez("p.npz", **variables)
    scipy.io.savemat("p.mat", variables)
    if length == len(a):
        assert f"metric in {file} must be 3 by 3" in refusal(file)
    else:
        output = answer(file, warning=f"not used in {file}: metric")
        assert output["fun"] == pytest.approx(OPTIMUM)
