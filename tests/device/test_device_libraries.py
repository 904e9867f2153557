"""What CuPy and PyTorch's sparse tensors do otherwise than the array API says."""

import contextlib
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from devices import place
from other_forms import tikhonov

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


def test_the_device_is_current_for_every_array_that_a_solve_makes(monkeypatch):
    (xp, there, _), entered, made = place("strict"), [], []
    G_there, d = there(G), there(D)

    @contextlib.contextmanager
    def current(device):
        entered.append(device.handle)
        yield
        entered.pop()

    def watched(make):
        return lambda *given, **named: made.append([*entered]) or make(*given, **named)

    monkeypatch.setattr(Device, "current", current)
    for name in ("asarray", "empty", "zeros"):
        monkeypatch.setattr(xp, name, watched(getattr(xp, name)))
    assert etrs.solve_least_squares(G_there, d, radius=1, bounds=(0, 1), on_device=True).success
    assert made
    assert all(handles == [d.device] for handles in made)
    assert not entered


def test_a_matrix_needs_no_mt(monkeypatch):
    xp, there, back = place("strict")
    monkeypatch.delattr(type(xp.zeros(0)), "mT")  # as in CuPy before version 14
    fit = etrs.solve_least_squares(there(G), there(D), radius=0.5, on_device=True)
    assert back(fit.x) == pytest.approx(tikhonov(G, D, 0.5)[0], abs=1e-6)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", FORMATS)
@pytest.mark.parametrize("phase", [1, 0.6 + 0.8j], ids=["real", "complex"])
def test_a_sparse_tensor_is_put_in_order_of_its_rows_once(layout, phase):
    """PyTorch converts any other at every product, if it can multiply it at all."""
    (torch, there, back), factors = place("torch"), []
    multiply = torch.Tensor.__matmul__

    def sparse(matrix):
        return there(matrix).to_sparse(
            layout=getattr(torch, f"sparse_{layout}"), blocksize=next(iter(FORMATS[layout]), None)
        )

    def watched(left, right):
        factors.extend([left] * (left.layout != torch.strided))
        return multiply(left, right)

    with mock.patch.object(torch.Tensor, "__matmul__", watched):
        fit = etrs.solve_least_squares(
            sparse(phase * G), there(phase * D), radius=0.5, on_device=True
        )
        assert len({id(factor) for factor in factors}) == 2 < len(factors)
        result = etrs.solve(sparse(A), there(VECTOR), radius=0.5, on_device=True)
    for x in (fit.x, result.x):
        assert back(x) == pytest.approx(tikhonov(G, D, 0.5)[0], abs=1e-6)
    for factor in factors:
        by_rows = factor.layout in (torch.sparse_csr, torch.sparse_bsr)
        assert by_rows or (factor.layout == torch.sparse_coo and factor.is_coalesced())


@pytest.mark.parametrize("library", ["torch", "strict"])
def test_sums_of_vectors_longer_than_x_such_as_the_data(library):
    there, (u, v) = place(library).there, RNG.standard_normal((2, 7000))
    assert layout_on(Device.of(there([0.0])), 2000).dot(there(u), there(v)) == pytest.approx(u @ v)
