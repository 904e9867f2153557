"""What crosses between the host and a device, and the memory that a solve takes there."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest
from devices import place
from scipy.optimize import LinearConstraint
from workloads import network_spectrum

import etrs


def problem(kind, n, where):
    """The spectrum and the entries repeat, so that every n takes about the same steps."""
    rng, there = np.random.default_rng(0), where.there
    d, w, a, b = (
        there(np.tile(v, n // 100))
        for v in (np.linspace(-1, 3, 100), rng.uniform(1, 2, 100), *rng.standard_normal((2, 100)))
    )
    radius, rows = n**0.5 / 4, np.tile(rng.standard_normal((2, 100)), n // 100)
    if kind == "least squares":
        G = mock.Mock(["matvec", "rmatvec"], matvec=lambda v: d * v, rmatvec=lambda u: d * u)
        return lambda: etrs.solve_least_squares(G, a, radius=radius, on_device=True), 0
    options = {
        "cut": {"b": b, "c": -0.1 * n, "x0": w},
        "rows": {"constraints": LinearConstraint(rows, [0, -np.inf], [0, -0.01 * n])},
        "metric": {"metric": lambda v: w * v + where.xp.mean(v)},
        "preconditioner": {"preconditioner": lambda v: v / (d + 4)},
        "sphere": {"on_sphere": True},
        "bounds": {"bounds": (-w / 4, 0.3)},
    }[kind]

    def solve():
        return etrs.solve(lambda v: d * v, a, radius=radius, on_device=True, **options)

    return solve, rows.nbytes if kind == "rows" else 0


def transfers(solve, xp):
    """The result, and the bytes of each transfer, as array-api-strict sees them.

    NumPy cannot read its device, so these methods and `asarray` are the only ways across.
    """
    sizes, array = [], type(xp.zeros(0))

    def counted(function):
        def call(value, *arguments, **keywords):
            if isinstance(value, np.ndarray) or function.__name__ != "asarray":
                sizes.append(8 * value.size)
            return function(value, *arguments, **keywords)

        return call

    ways = ("__dlpack__", "to_device", "__float__", "__bool__", "__int__", "__complex__")
    with (
        mock.patch.multiple(array, **{way: counted(getattr(array, way)) for way in ways}),
        mock.patch.object(xp, "asarray", counted(xp.asarray)),
    ):
        return solve(), sizes


@pytest.mark.parametrize(
    "kind", ["cut", "rows", "metric", "preconditioner", "sphere", "bounds", "least squares"]
)
def test_transfers_do_not_grow_with_n(kind):
    where, per_product = place("strict"), []
    for n in (2000, 20_000):
        solve, once = problem(kind, n, where)
        result, sizes = transfers(solve, where.xp)
        assert result.status == "optimal"
        if once:
            sizes.remove(once)
        assert 8 < max(sizes) < 8 * 2000, "a long vector has crossed"
        per_product.append(np.array([len(sizes), sum(sizes)]) / result.matvecs)
    assert (per_product[1] <= 1.15 * per_product[0]).all()
    assert per_product[1][1] < 4000


@pytest.mark.parametrize(("vectors", "rows"), [(40, 0), (100, 0), (70, 3)])
def test_max_memory_covers_the_copy_of_a_growing_basis(vectors, rows):
    where, p = place("strict"), network_spectrum(n := 14_400)
    d, a, limit = where.there(p.A.diagonal()), where.there(p.a), vectors * 8 * n
    B = (
        LinearConstraint(np.random.default_rng(0).standard_normal((rows, n)), 0, 0)
        if rows
        else None
    )
    options = {"max_memory": limit, "max_matvecs": 100, "constraints": B, "on_device": True}
    etrs.solve(lambda v: v, a, delta=1, **options)  # loads the libraries
    tracemalloc.start()
    try:
        result = etrs.solve(lambda v: d * v, a, delta=p.delta, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status in ("optimal", "max_matvecs")
    assert limit / 2 < peak <= limit
