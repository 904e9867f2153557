"""The lower model, taken back to the whole space and compared with A."""

import dataclasses

import numpy as np
import pytest
from numpy.linalg import eigvalsh, norm
from parts import GEOMETRIES, random_case, random_model

from etrs._model.descent import descend
from etrs._model.lower import factor, lower_matrix, lower_model, shifts
from etrs._proof.competitors import residual_gram


def in_whole_space(case, sigma):
    """The quadratic form that the small matrix stands for."""
    model, V, A = case.parts.search.model, case.V, case.scaled_A
    theta, Y = model.spectrum
    C = factor(residual_gram(case.space, model.spectrum))
    residuals = Y.T @ V @ A - theta[:, None] * (Y.T @ V)
    W = np.r_[V, np.linalg.lstsq(C.T, residuals, rcond=None)[0]]
    assert norm(W @ W.T - np.eye(len(W))) < 1e-6
    small = lower_matrix(model, C, sigma)
    assert not small[-1, :-1].any()
    return W.T @ small[:-1, :-1] @ W + small[-1, -1] * (np.eye(len(A)) - W.T @ W)


@GEOMETRIES
@pytest.mark.parametrize("sigma", [1.2, 1.001, 0.3, -0.5])
def test_it_agrees_with_a_on_the_basis_and_differs_by_the_schur_complement(geometry, sigma):
    case = random_case(0, 20, geometry).start(rows=5)
    case.parts.search.update()
    sigma /= case.unit
    excess = case.scaled_A - in_whole_space(case, sigma)
    assert norm(case.V @ excess) < 1e-6
    assert norm(excess - case.schur_complement(sigma)) < 1e-6 * norm(excess)
    assert (eigvalsh(excess)[0] > -1e-6) == (sigma * case.unit > 1)


@GEOMETRIES
def test_it_is_nowhere_above_a_when_the_basis_holds_the_only_curvature_below_sigma(geometry):
    values = np.r_[-2, np.linspace(-0.5, 1, 19)]
    case = random_case(1, 20, geometry, values).start(rows=3)
    case.basis.add(case.T @ (np.linalg.eigh(case.A)[1][:, 0] + 0.02))
    case.parts.search.update()
    sigma = 0.6 / case.unit
    assert case.ritz.values[0] < -sigma
    assert eigvalsh(case.scaled_A - in_whole_space(case, sigma))[0] > -1e-6


def test_the_factor_keeps_small_columns_and_small_angles():
    C = np.random.default_rng(0).standard_normal((3, 6))
    C *= np.outer([1, 1, 1e-5], np.geomspace(1, 1e-12, 6))
    found, sizes = factor(C.T @ C), norm(C, axis=0)
    assert len(found) == 3
    assert norm((found.T @ found - C.T @ C) / np.outer(sizes, sizes)) < 1e-13


def test_the_point_is_exactly_stationary_and_no_curvature_is_taken_for_rounding():
    rng = np.random.default_rng(0)
    for _ in range(10):
        model, y = random_model(rng, 4, 3)
        model = dataclasses.replace(model, curvature_tol=1e-3)
        x, H = descend(model, y), lower_matrix(model, rng.standard_normal((2, 4)), 0.7)
        lower, y = lower_model(model, H, x, (2, 0, 1)), np.r_[x.y, 0, 0, 0]
        normals = np.r_[x.lam @ model.B[list(x.active)], 0, 0, 0]
        assert norm(H @ y + x.mu * y + normals / 2 - lower.g) < 1e-13
        assert lower.B @ y - lower.c == pytest.approx((model.B @ x.y - model.c)[[2, 0, 1]])
        assert not lower.B[:, 4:].any()
        assert lower.curvature_tol == 0


def test_the_shifts_fall_from_the_highest_and_miss_the_poles():
    rng = np.random.default_rng(0)
    for _ in range(20):
        model, highest = random_model(rng, 5, 2)[0], rng.uniform(0, 2)
        sigmas = np.array(shifts(model, highest, (0, 1), 1e-9))
        assert (np.diff(sigmas) < 0).all()
        assert sigmas[0] <= highest
        assert (sigmas[:, None] + eigvalsh(model.H)).all()
