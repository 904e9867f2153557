"""What a certificate claims is true of the dense matrix, also where no search could have looked."""

import numpy as np
import pytest
from numpy.linalg import eigvalsh, norm
from parts import GEOMETRIES, Case, gap_case, random_case

from etrs._proof.rule import root_loss

N = 40


def hidden_case(lowest, geometry="plain"):
    """Without its first variable, which a does not touch, this has an interior minimiser."""
    a = np.r_[0, np.full(N - 1, 0.05)]
    return Case(np.diag(np.r_[lowest, np.linspace(0.5, 1, N - 1)]), a, geometry=geometry)


def audit(case, **options):
    """Solve, and check each of the certificate's claims. Returns the point."""
    certificate, A = case.start(**options).converge(), case.scaled_A
    best = case.parts.search.best
    point, z = best.point, best.point.y @ case.V
    normals = case.B[list(point.active)]
    r = A @ z + point.mu * z - case.a / case.unit + point.lam @ normals / 2
    assert best.rule.is_met(certificate)
    assert norm(r) <= certificate.residual + certificate.residual_rounding
    if not best.in_gap:
        assert eigvalsh(A)[0] + point.mu >= -certificate.slack - certificate.curvature_rounding
    value = z @ (A @ z - 2 * case.a / case.unit)
    assert value - case.minimum() / case.unit <= root_loss(certificate, best.scales) ** 2 + 1e-14
    floor = case.parts.prover.forecast(best.curvature - point.mu, True).floor
    assert floor <= eigvalsh(A)[0] + 1e-13
    return best


@GEOMETRIES
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_the_certificate_is_true_without_a_gap(geometry, tol):
    assert not audit(random_case(0, N, geometry), tol=tol).in_gap


@pytest.mark.parametrize("lowest", [-1.0, -1e-4, -1e-7, -1e-9, 0.0, 0.1])
@pytest.mark.parametrize("given", [None, -2.0, "exact"])
def test_a_hidden_eigenvector_is_found_or_counted(lowest, given):
    audit(hidden_case(lowest), eig_lower_bound=lowest if given == "exact" else given)


@GEOMETRIES
@pytest.mark.parametrize("cuts", [1, 3])
def test_the_certificate_is_true_in_a_gap(geometry, cuts):
    assert audit(gap_case(0, N, cuts, geometry)).in_gap


@pytest.mark.parametrize("cuts", [1, 2])
@pytest.mark.parametrize("beyond", [-0.05, 1e-3, 0.3])
def test_in_a_gap_a_hidden_eigenvector_on_either_side_of_mu_is_found_or_counted(cuts, beyond):
    mu = gap_case(1, N, cuts).solve().mu
    audit(gap_case(1, N, cuts, hidden=-mu - beyond))
