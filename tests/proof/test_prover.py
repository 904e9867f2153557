"""What a certificate claims is true of the dense matrix, also where no search could have looked."""

from unittest import mock

import numpy as np
import pytest
from numpy.linalg import eigvalsh, norm
from parts import GEOMETRIES, Case, gap_case, random_case

from etrs._linalg.short import EPS
from etrs._proof import competitors, prover
from etrs._proof.rule import root_loss

N = 40


def hidden_case(lowest, size=0.05):
    """Without its first variable, which a does not touch, this has an interior minimiser."""
    a = np.r_[0, np.full(N - 1, size)]
    return Case(np.diag(np.r_[lowest, np.linspace(0.5, 1, N - 1)]), a)


def audit(case):
    """Finish a solve, and check each of its certificate's claims. Returns the point too."""
    certificate, A = case.converge(), case.scaled_A
    best = case.parts.search.best
    point, z = best.point, best.point.y @ case.V
    normals = case.B[list(point.active)]
    r = A @ z + point.mu * z - case.a / case.unit + point.lam @ normals / 2
    assert best.rule.is_met(certificate)
    assert best.scales.diameter >= 1 + norm(z) - 1e-12
    assert norm(r) <= certificate.residual + certificate.residual_rounding
    if not best.in_gap:
        assert eigvalsh(A)[0] + point.mu >= -certificate.slack - certificate.curvature_rounding
    value = z @ (A @ z - 2 * case.a / case.unit)
    assert value - case.minimum() / case.unit <= root_loss(certificate, best.scales) ** 2 + 1e-14
    floor = case.parts.prover.forecast(best.curvature - point.mu, True).floor
    assert floor <= eigvalsh(A)[0] + 1e-13
    return best, certificate


@GEOMETRIES
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_the_certificate_is_true_without_a_gap(geometry, tol):
    best, certificate = audit(random_case(0, N, geometry).start(tol=tol))
    assert not best.in_gap
    assert certificate.curvature_rounding >= best.rule.rounding


@pytest.mark.parametrize("lowest", [-1.0, -1e-4, -1e-7, -1e-9, 0.0, 0.1])
@pytest.mark.parametrize("given", [None, -2.0, "exact"])
def test_a_hidden_eigenvector_is_found_or_counted(lowest, given):
    audit(hidden_case(lowest).start(eig_lower_bound=lowest if given == "exact" else given))


def test_negative_curvature_in_the_basis_that_the_search_took_for_rounding_is_not_deflated_away():
    case = hidden_case(-25 * EPS, size=1e-10).start(rows=3)
    case.basis.add(np.eye(N)[0])
    audit(case)


@pytest.mark.parametrize(("mu", "lam"), [(0.5, 0.0), (0.0, 0.5)])
def test_a_multiplier_of_a_constraint_that_does_not_bind_adds_to_the_loss(mu, lam):
    """The point has no residual and a convex Lagrangian, and yet is no minimiser."""
    case = Case(np.eye(3), np.array([0.3, 0.4, 0.0]), np.eye(3)[:1], np.array([0.9])).start(rows=3)
    search, z = case.parts.search, (case.a - lam * case.B[0] / 2) / (1 + mu)
    search.update()
    x = search.evaluate(
        search.model.point(case.V @ z, mu / case.unit, (0,), np.r_[lam / case.unit])
    )
    loss = root_loss(x.certificate(0.0, 0.0), x.scales) ** 2 * case.unit
    assert x.residual < 1e-14
    assert 0.01 < z @ (z - 2 * case.a) - case.minimum() <= loss


def test_products_that_are_all_zero_do_not_prove_the_operator_zero():
    audit(Case(np.diag(np.r_[-1.0, np.zeros(N - 1)]), np.eye(N)[1] / 10).start())


@GEOMETRIES
@pytest.mark.parametrize("cuts", [1, 3])
def test_the_certificate_is_true_in_a_gap(geometry, cuts):
    with mock.patch.object(prover, "Claim", wraps=competitors.Claim) as claims:
        best, certificate = audit(gap_case(0, N, cuts, geometry).start())
    claim = competitors.Claim(*claims.call_args.args, **claims.call_args.kwargs)
    assert best.in_gap
    # What the search over faces was allowed to overlook is all in the certificate.
    in_value = root_loss(certificate, best.scales, distance=0.0) ** 2
    assert 0 < claim.root_margin**2 <= in_value
    assert 0 < claim.slack <= certificate.slack


def test_a_search_over_faces_that_is_cut_short_proves_nothing(monkeypatch):
    monkeypatch.setattr(competitors, "_BUDGET", 0)
    case = gap_case(0, N, 3)
    result = case.solve()
    assert result.status == "stalled"
    assert -np.inf < result.lower_bound <= case.minimum()


@pytest.mark.parametrize("cuts", [1, 2])
@pytest.mark.parametrize("beyond", [-0.05, 1e-3, 0.3])
def test_in_a_gap_a_hidden_eigenvector_on_either_side_of_mu_is_found_or_counted(cuts, beyond):
    mu = gap_case(1, N, cuts).solve().mu
    audit(gap_case(1, N, cuts, hidden=-mu - beyond).start())
