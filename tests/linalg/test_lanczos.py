"""The Lanczos process's identity, and the basis's use of products that are already known."""

import numpy as np
import pytest
from devices import LIBRARIES, place
from numpy.linalg import norm

from etrs._linalg.basis import Basis
from etrs._linalg.device import Device
from etrs._linalg.device_layout import layout_on
from etrs._linalg.lanczos import Lanczos
from etrs._linalg.layout import Layout


def lanczos_on(d, steps, locked=0, noise=0.0):
    """A run on diag(d), and the products that it was given."""
    rng = np.random.default_rng(0)
    *Z, start = np.linalg.qr(rng.standard_normal((len(d), locked + 1)))[0].T.copy()
    lanczos = Lanczos(start, np.reshape(Z, (locked, len(d))), Layout(len(d)), None, steps)
    products = []
    for _ in range(steps):
        products.append(d * lanczos.latest + noise * rng.standard_normal(len(d)))
        lanczos.step(products[-1].copy())
    return lanczos, np.array(products)


@pytest.mark.parametrize("n", [200, 25_001])
@pytest.mark.parametrize("locked", [0, 1, 3])
@pytest.mark.parametrize("steps", [1, 7, 8, 17])
def test_the_vectors_are_orthonormal_on_an_even_spectrum(steps, locked, n):
    rows = np.vstack(lanczos_on(np.linspace(-1, 1, n), steps, locked)[0].rows)
    assert norm(rows @ rows.T - np.eye(locked + steps + 1)) < 1e-12


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_the_identity_survives_noise_and_the_loss_of_orthogonality(noise):
    lanczos, products = lanczos_on(np.r_[1, np.linspace(0, 1e-3, 199)], 30, 2, noise)
    rows = np.vstack(lanczos.rows)
    assert norm(rows @ rows.T - np.eye(33)) > 0.5
    assert norm(np.hstack((lanczos.couplings, lanczos.tridiagonal)) @ rows - products) < 1e-14


@pytest.mark.parametrize("library", ["numpy", *LIBRARIES])
def test_known_products_join_only_with_rows_that_are_nearly_new(library):
    n, rng, calls = 12_345, np.random.default_rng(0), []
    layout = Layout(n)
    if library != "numpy":
        layout = layout_on(Device.of(place(library).there(np.zeros(n))), n)
    d, Q = rng.standard_normal(n), np.linalg.qr(rng.standard_normal((n, 4)))[0].T.copy()
    basis = Basis(lambda v, _: calls.append(v) or layout.from_host(d) * v, layout, None, None, n)
    basis.capacity = 5
    basis.add(layout.from_host(Q[0]))
    Y = np.array([[0.1, 1, 0, 0], [1, 0, 0.1, 0], [0, 1, 0, 1e-8], [0, 0.1, 0, 1]])
    stacks, zeros = [layout.from_host(Q), layout.from_host(d * Q)], np.zeros((4, 4))
    assert basis.merge(stacks, np.hstack((Y, zeros)), np.hstack((zeros, Y))) == [0, 3]
    V, AV = layout.to_host(basis.V), layout.to_host(basis.AV)
    assert len(calls) == 1
    assert norm(V - Q[[0, 1, 3]]) < 1e-14
    assert norm(AV - d * V) < 1e-14
    assert norm(basis.H - V @ AV.T) < 1e-14
