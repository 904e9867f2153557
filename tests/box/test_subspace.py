"""The basis of the search under bounds: a vector's coordinates, whatever the guess of them."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm

from etrs._box.envelope.subspace import Subspace
from etrs._linalg.layout import Layout

N = 40
DIAGONAL = np.linspace(-1, 1, N)


@pytest.mark.parametrize("length", [0, 1e-320, 1e-200, 1e-17, 1])
@pytest.mark.parametrize("inside", [True, False])
def test_coordinates_are_accurate_beside_the_vector_however_long_the_guess(length, inside):
    rng, space = np.random.default_rng(0), SimpleNamespace(layout=Layout(N))
    products = SimpleNamespace(space=space, norm=1.0, multiply=lambda v: DIAGONAL * v)
    subspace = Subspace(products, 5, 1.0)
    for v in rng.standard_normal((3, N)):
        subspace.coordinates(v, np.zeros(0))

    v = length * (rng.standard_normal(3) @ subspace.V if inside else rng.standard_normal(N))
    y = subspace.coordinates(v, rng.standard_normal(3))
    allowed = 1e-13 * length + 1e-322
    assert np.abs(y @ subspace.V - v).max() <= allowed
    assert np.abs(subspace.image(v, y) - DIAGONAL * v).max() <= allowed
    if length > 1e-300:
        assert subspace.size == 3 + (not inside)
        assert norm(subspace.V @ subspace.V.T - np.eye(subspace.size)) < 1e-14
