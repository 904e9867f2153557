"""The misfit that is measured at the end replaces the predicted one, and its doubt is counted."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator

import etrs

RNG = np.random.default_rng(0)
G, D = RNG.standard_normal((40, 10)), RNG.standard_normal(40)
LEAST = norm(G @ np.linalg.lstsq(G, D, rcond=None)[0] - D) ** 2


def test_an_error_in_the_last_product_does_not_lift_the_lower_bound():
    count, calls = etrs.solve_least_squares(G, D, radius=9).matvecs, []

    def forward(x):
        calls.append(1)
        return G @ x + (0.1 * (G @ x - D) if len(calls) == count else 0.0)

    spoilt = LinearOperator(G.shape, forward, G.T.dot, dtype=float)
    result = etrs.solve_least_squares(spoilt, D, radius=9)
    assert result.lower_bound <= LEAST < result.fun - 1e-3


@pytest.mark.parametrize("limit", [2, 3, 5])
def test_an_unfinished_fit_has_a_true_lower_bound(limit):
    result = etrs.solve_least_squares(G, D, radius=9, max_matvecs=limit)
    assert 0 <= result.lower_bound <= LEAST < result.fun - 1e-6
