"""What CuPy and PyTorch's sparse tensors do otherwise than the array API says."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from devices import place

import etrs
from etrs._linalg.device import Device
from etrs._linalg.device_layout import layout_on

RNG = np.random.default_rng(0)
G, D = RNG.standard_normal((6, 4)) * (RNG.random((6, 4)) < 0.7), RNG.standard_normal(6)
A, VECTOR = G.T @ G, G.T @ D
FORMATS = {"coo": (), "csr": (), "csc": (), "bsr": ((2, 2),), "bsc": ((2, 2),)}


class Unreadable:
    """An array that refuses to become NumPy's, as CuPy's do."""

    __module__, __dlpack__ = "cupy._core", None

    def __init__(self, array):
        self.shape, self.ndim, self.dtype = array.shape, array.ndim, array.dtype

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")


@pytest.mark.parametrize("library", ["cupy", "array_api_strict"])
@pytest.mark.parametrize("name", ["A", "a", "b", "c", "x0", "metric", "bounds", "G", "d"])
def test_an_array_on_a_device_names_the_option(library, name):
    there = Unreadable if library == "cupy" else place("strict").there
    values = {"A": A, "a": VECTOR, "G": G, "d": D, "metric": np.eye(4), "c": np.array(1.0)}
    moved = there(values.get(name, np.ones(4)))
    solve, given = etrs.solve, {"A": A, "a": VECTOR, "b": VECTOR, "c": 1}
    if name in ("G", "d"):
        solve, given = etrs.solve_least_squares, {"G": G, "d": D}
    given[name] = (None, moved) if name == "bounds" else moved
    with pytest.raises(TypeError, match=f"{name}.* is an array of {library} .* on_device=True"):
        solve(**given, radius=1)


def test_a_batched_product_copies_no_more_than_a_vector_of_each_factor():
    (xp, there, _), n, sizes = place("strict"), 50_000, []
    rows, array = RNG.standard_normal((12, n)), type(xp.zeros(0))
    layout, multiply = layout_on(Device.of(there([0.0])), n), array.__matmul__

    def measured(left, right):
        sizes.extend((left.size, right.size))
        return multiply(left, right)

    with mock.patch.object(array, "__matmul__", measured):
        assert layout.gram(there(rows[:3]), there(rows)) == pytest.approx(rows[:3] @ rows.T)
    assert n / 2 < max(sizes) <= n


def test_only_cupys_device_is_made_current():
    for library, entries in (("cupy", 1), ("torch", 0)):
        handle = mock.MagicMock()
        with Device(SimpleNamespace(__name__=f"array_api_compat.{library}"), handle).current():
            assert (handle.__enter__.call_count, handle.__exit__.call_count) == (entries, 0)


@pytest.mark.parametrize("library", ["torch", "strict"])
def test_sums_of_vectors_longer_than_x_such_as_the_data(library):
    there, (u, v) = place(library).there, RNG.standard_normal((2, 7000))
    assert layout_on(Device.of(there([0.0])), 2000).dot(there(u), there(v)) == pytest.approx(u @ v)
