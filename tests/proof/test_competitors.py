"""The search for a competitor, against the dense minimum of the lower model."""

import numpy as np
import pytest
from parts import GEOMETRIES, gap_case, least_value, random_model

from etrs._model.descent import descend
from etrs._proof.competitors import (
    Claim,
    find_competitor,
    find_competitor_in_whole_space,
    residual_gram,
)

SLACK = 1e-3


def deficit(A, x, y, B, c):
    """By how much some feasible z has f̃(z) + slack·‖z‖² below f̃(y), where y is stationary."""
    g = A @ y + x.mu * y + x.lam @ B[list(x.active)] / 2
    return y @ (A @ y - 2 * g) - least_value(A + SLACK * np.eye(len(y)), g, B, c)


@GEOMETRIES
@pytest.mark.parametrize("cuts", [1, 2, 3])
def test_a_competitor_is_found_exactly_when_the_lower_model_beats_the_margin(geometry, cuts):
    case = gap_case(cuts, 14, cuts, geometry).start(rows=2)
    for b in case.B:
        case.basis.add(case.T @ b)
    x, model = case.parts.search.update().point, case.parts.search.model
    gram, every = residual_gram(case.space, model.spectrum), tuple(range(cuts))
    for sigma in (0.9 * x.mu, 3 * x.mu):
        lower = case.scaled_A - case.schur_complement(sigma)
        margin = deficit(lower, x, x.y @ case.V, case.B, case.c)
        beaten, safe = (
            find_competitor(
                model, gram, every, [sigma], Claim(x, SLACK, max(margin + more, 0) ** 0.5), []
            )
            for more in (-1e-6, 1e-6)
        )
        assert (beaten.competitor is not None) == (margin > 0)
        assert (safe.competitor, safe.complete, safe.sigma) == (None, True, sigma)
        assert safe.floor == pytest.approx(np.linalg.eigvalsh(lower)[0], abs=1e-6)


def test_in_the_whole_space_a_competitor_is_a_lower_point_whatever_the_hints():
    rng, beaten = np.random.default_rng(0), 0
    for _ in range(30):
        model, y = random_model(rng, 3, 4)
        x, hints = descend(model, y), [rng.standard_normal(3)]
        found = find_competitor_in_whole_space(model, Claim(x, SLACK, 1e-9**0.5), hints)
        assert found.complete
        assert (found.competitor is None) == (deficit(model.H, x, x.y, model.B, model.c) < 1e-9)
        if found.competitor is not None:
            beaten += 1
            assert model.value(found.competitor.y) < model.value(x.y)
            assert (model.B @ found.competitor.y <= model.c + 1e-13).all()
    assert 3 <= beaten <= 27
