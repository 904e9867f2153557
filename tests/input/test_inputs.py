"""Bad arguments get an error that names them. Odd but clear ones just work."""

import numpy as np
import pytest
from checks import Counted

import etrs

GOOD = {"A": np.diag([-1.0, 2]), "a": [1, 1], "b": [3, 4], "c": 1, "radius": 1}


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"A": np.ones((2, 3))}, ValueError, "A must be square"),
        ({"A": "matrix"}, TypeError, "A must hold real numbers"),
        ({"A": np.eye(2) * 1j}, ValueError, "A is not (Hermitian|symmetric)"),
        ({"A": [[1, np.inf], [np.inf, 1]]}, ValueError, "A contains NaN or inf"),
        ({"A": [[1, 2], [3]]}, ValueError, "A is not a rectangular"),
        ({"a": [1, 2, 3]}, ValueError, "a has shape"),
        ({"a": []}, ValueError, "a is empty"),
        ({"a": [1, np.nan]}, ValueError, "a contains NaN"),
        ({"b": [1, 1j]}, TypeError, "b is complex, but a is real"),
        ({"a": ["1", "2"]}, TypeError, "a must hold real numbers"),
        ({"a": np.ma.array([1, 2], mask=[0, 1])}, ValueError, "a has masked"),
        ({"b": np.ones((2, 2))}, ValueError, "b has shape"),
        ({"b": [np.inf, 0]}, ValueError, "b contains NaN or inf"),
        ({"b": None}, ValueError, "c is given without b"),
        ({"c": None}, ValueError, "b is given without c"),
        ({"c": np.nan}, ValueError, "c is NaN"),
        ({"c": [1, 2]}, ValueError, "c must be one number"),
        ({"radius": 0}, ValueError, "radius must be positive"),
        ({"radius": np.inf}, ValueError, "radius must be positive and finite"),
        ({"radius": None}, ValueError, "exactly one of delta"),
        ({"delta": 1}, ValueError, "exactly one of delta"),
        ({"radius": None, "delta": -1}, ValueError, "delta must be positive"),
        ({"radius": 1e-300, "a": [1e300, 0], "c": 0}, ValueError, "radius"),
        ({"radius": 1e300, "A": 1e100 * np.eye(2)}, ValueError, "radius"),
        ({"x0": [1]}, ValueError, "x0 has shape"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"tol": 2}, ValueError, "tol is relative"),
        ({"max_matvecs": 0}, ValueError, "max_matvecs"),
        ({"max_matvecs": 2.5}, ValueError, "max_matvecs"),
        ({"method": "newton"}, ValueError, "method must be one of"),
        ({"eigensolver": "arpack"}, ValueError, "eigensolver must be one of"),
        ({"certify": "no"}, TypeError, "certify"),
        ({"seed": -1}, ValueError, "seed"),
        ({"callback": 3}, TypeError, "callback"),
        ({"eig_lower_bound": np.nan}, ValueError, "eig_lower_bound"),
        ({"eig_lower_bound": 0}, ValueError, "eig_lower_bound = 0.0 is false"),
        ({"preconditioner": np.eye(3)}, ValueError, "preconditioner is 3 by 3"),
        ({"preconditioner": -np.eye(2)}, ValueError, "preconditioner is not positive definite"),
        ({"preconditioner": lambda v: v * np.nan}, ValueError, "preconditioner contains NaN"),
        ({"metric": np.eye(3)}, ValueError, "metric is 3 by 3"),
        ({"metric": np.diag([1, -1])}, ValueError, "metric is not positive definite"),
        ({"metric": [[1, 2], [2, 1]]}, ValueError, "metric is not positive definite"),
        ({"metric": lambda v: v * [1, 0]}, ValueError, "metric is not positive definite"),
        ({"metric": [[2, 1], [0, 2]]}, ValueError, "metric is not symmetric"),
    ],
)
def test_bad_argument(change, error, message):
    with pytest.raises(error, match=message):
        etrs.solve(**GOOD | change)


@pytest.mark.parametrize(
    "change",
    [
        {"c": -5.0001},
        {"c": -np.inf},
        {"b": [0, 0], "c": -1e-30},
        {"metric": 4 * np.eye(2), "c": -2.6},
    ],
)
def test_infeasible_before_any_product(change):
    A = Counted(GOOD["A"])
    with pytest.raises(etrs.InfeasibleError, match="no point is feasible"):
        etrs.solve(**GOOD | change | {"A": A})
    assert A.count == 0
    assert issubclass(etrs.InfeasibleError, ValueError)


def test_step_errors_use_its_names():
    with pytest.raises(ValueError, match=r"grad has shape .* match hess"):
        etrs.solve_step(np.eye(2), [1, 2, 3], radius=1)


def test_lists_integers_and_columns():
    result = etrs.solve([[-1, 0], [0, 2]], [[1], [1]], [[3, 4]], [[-5]], delta=1, max_matvecs=1e3)
    np.testing.assert_allclose(result.x, [[-0.6], [-0.8]], atol=1e-9)


def test_an_infinite_c_is_no_cut():
    assert etrs.solve(**GOOD | {"c": np.inf}).fun == pytest.approx(-3.249008064414)


def test_inputs_are_left_alone():
    arrays = {name: np.array(GOOD[name], float) for name in "Aab"} | {"x0": np.ones(2)}
    for array in arrays.values():
        array.flags.writeable = False
    result = etrs.solve(**GOOD | arrays)
    assert result.status == "optimal"
    assert not any(np.shares_memory(result.x, array) for array in arrays.values())
