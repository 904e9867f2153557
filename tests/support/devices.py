"""Devices that need no GPU, and a way to send any of the NumPy tests' problems to one."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import scipy.sparse
from optional import require

import etrs

LIBRARIES = ("torch", "strict")


class Place(NamedTuple):
    xp: Any
    there: Callable  # copies a NumPy array to the device
    back: Callable  # and back. It fails on an array that is anywhere else.


def place(library):
    """PyTorch on the CPU, or array-api-strict on a device that NumPy cannot read."""
    require("array_api_compat")
    xp = require("torch" if library == "torch" else "array_api_strict")
    device = xp.device("cpu") if library == "torch" else xp.Device("device1")

    def back(array):
        assert not isinstance(array, np.ndarray)
        assert array.device == device
        return np.array(
            array.resolve_conj().numpy() if library == "torch" else np.from_dlpack(array)
        )

    return Place(xp, lambda array: xp.asarray(np.array(array), device=device), back)


class Moved:
    """A NumPy operator, which takes and returns the device's arrays."""

    def __init__(self, operator, where):
        self._operator, self._where = operator, where
        for name in ("shape", "dtype", "dims", "dimsd"):
            if hasattr(operator, name):
                setattr(self, name, getattr(operator, name))

    def matvec(self, v):
        return self._through(getattr(self._operator, "matvec", self._operator), v)

    def rmatvec(self, u):
        return self._through(self._operator.rmatvec, u)

    def _through(self, product, v):
        return self._where.there(product(self._where.back(v)))


@contextlib.contextmanager
def rerouted(library):
    """Inside, a solve on NumPy's data runs on the device, and its result comes back."""
    where, solver_class = place(library), etrs.Solver

    def operator(A):
        if scipy.sparse.issparse(A):
            A = A.toarray() if A.shape[0] <= 500 else scipy.sparse.linalg.aslinearoperator(A)
        return Moved(A, where) if callable(A) or hasattr(A, "matvec") else where.there(A)

    def options(given):
        given = {name: value for name, value in given.items() if name != "eigensolver"}
        for name in ("metric", "metric_inverse", "preconditioner", "b", "x0", "center"):
            if given.get(name) is not None:
                is_vector = name in ("b", "x0", "center")
                given[name] = (where.there if is_vector else operator)(given[name])
        if isinstance(sides := given.get("bounds"), tuple):
            given["bounds"] = [where.there(side) if np.ndim(side) else side for side in sides]
        return given

    def run(solve, a, *cut, **given):
        result = solve(where.there(a), *cut, **options(given))
        w = result.bound_multipliers
        w = None if w is None else where.back(w)
        return dataclasses.replace(result, x=where.back(result.x), bound_multipliers=w)

    def function(solve):
        def moved(A, *arguments, **given):
            def with_operator(*arguments, **given):
                return solve(operator(A), *arguments, on_device=True, **given)

            return run(with_operator, *arguments, **given)

        return moved

    class Solver:
        def __init__(self, A, **given):
            self._solver = solver_class(operator(A), on_device=True, **options(given))

        def solve(self, *arguments, **given):
            return run(self._solver.solve, *arguments, **given)

    names = ("solve", "solve_step", "solve_least_squares")
    functions = {name: function(getattr(etrs, name)) for name in names}
    with mock.patch.multiple(etrs, Solver=Solver, **functions):
        yield
