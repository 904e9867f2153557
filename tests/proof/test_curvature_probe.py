"""A probe of A + shift·M: its verdict, its risk, and what is kept when it is cut short."""

import math

import numpy as np
import pytest
from parts import GEOMETRIES, Case, random_case

from etrs._linalg.probe import Probe
from etrs._proof import curvature
from etrs._proof.curvature import CurvatureProbe, Risks
from etrs._proof.floors import Evidence

N = 40


def passes(probe):
    while not probe.passed:
        if probe.step() <= 0:
            return False
    return True


@GEOMETRIES
@pytest.mark.parametrize("preconditioner", [None, lambda r: r * np.linspace(1, 3, len(r))])
def test_it_passes_above_the_least_eigenvalue_and_else_finds_a_direction(geometry, preconditioner):
    case = random_case(0, N, geometry).start(rows=5, preconditioner=preconditioner)
    above, below = (
        CurvatureProbe(case.space, shift / case.unit, case.ritz, Risks())
        for shift in (1.0001, 0.9999)
    )
    assert passes(above)
    assert above.proven_shift() == above.shift
    assert not passes(below)
    z = case.in_z(below.direction)
    assert z @ case.scaled_A @ z + below.shift * z @ z <= 0


def test_with_an_indefinite_block_it_judges_the_complement_and_proves_no_floor():
    case = random_case(0, N, values=np.r_[-2, np.linspace(-0.5, 1, N - 1)]).start(rows=3)
    case.basis.add(np.linalg.eigh(case.A)[1][:, 0] + 0.01)
    for shift in (0.55 / case.unit, 0.45 / case.unit):
        probe = CurvatureProbe(case.space, shift, case.ritz, Risks())
        assert passes(probe) == (np.linalg.eigvalsh(case.schur_complement(shift))[0] > -1e-12)
        assert probe.passed == (shift * case.unit > 0.5)
        assert probe.proven_shift() == math.inf


@GEOMETRIES
@pytest.mark.parametrize("preconditioned", [False, True])
def test_an_unfinished_probe_proves_a_true_floor_from_all_but_an_unlucky_start(
    geometry, preconditioned
):
    """The start has little more than the risk along the eigenvector that makes the probe fail."""
    case = Case(np.diag(np.r_[-1, np.linspace(0.2, 1, N - 1)]), 1 - np.eye(N)[0], geometry=geometry)
    v = case.T[:, 0] / np.linalg.norm(case.T[:, 0])
    # PA has only the eigenvalues 1 and -1e-4, so its run converges at once and says nothing of A's.
    P = case.T @ np.diag(np.r_[1e-4, 1 / case.A.diagonal()[1:]]) @ case.T.T
    P += np.eye(len(v)) - case.T @ np.linalg.pinv(case.T)
    space = case.start(preconditioner=P if preconditioned else None).space
    g = space.random()
    space.random = lambda: g + (1.1e-6 - v @ g) * v
    probe, floors = CurvatureProbe(space, 0.0, case.ritz, Risks()), []
    while probe.step() > 0:
        floors.append(-probe.proven_shift() * case.unit)
    assert max(floors) <= -1
    assert preconditioned or max(floors) > -2


@pytest.mark.parametrize("preconditioner", [None, np.diag(np.geomspace(1e-6, 1e6, N))])
def test_the_risks_of_all_the_runs_on_an_operator_sum_to_under_a_millionth(
    monkeypatch, preconditioner
):
    case, risks = random_case(0, N).start(preconditioner=preconditioner), []
    evidence = Evidence(Risks())
    monkeypatch.setattr(curvature, "Probe", lambda cg, risk: risks.append(risk) or Probe(cg, risk))
    for j in range(200):
        probe = evidence.probe_at(case.space, 5.0 + j, case.ritz)
        while j < 3 and not probe.passed:  # so poor a preconditioner brings on a second run
            probe.step()
    assert len(risks) == (200 if preconditioner is None else 203)
    tail = len(risks) * risks[-1]  # bounds the rest of a series that falls as 1/j²
    assert math.sqrt(2 / math.pi) * (sum(risks) + tail) < 1e-6


def test_each_probe_starts_from_a_new_standard_normal_vector(monkeypatch):
    case, starts = random_case(0, N).start(), []
    monkeypatch.setattr(curvature, "Probe", lambda cg, _: starts.append(cg.r.copy()))
    for _ in range(400):
        CurvatureProbe(case.space, 1.1 / case.unit, case.ritz, Risks())
    S = case.scaled_A + 1.1 / case.unit * np.eye(N)
    v = np.linalg.svd(case.V @ S)[2][-1]  # conjugate to the basis, as the argument needs
    assert np.std(np.array(starts) @ v) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("change", ["nothing", "shift", "add", "rotate", "replace"])
def test_a_probe_is_resumed_only_at_its_own_shift_and_on_its_own_basis(change):
    case, evidence = random_case(0, N).start(rows=4), Evidence(Risks())
    first = evidence.probe_at(case.space, 5.0, case.ritz)
    first.step()
    if change == "add":
        case.basis.add(case.space.random())
    elif change == "rotate":
        case.basis.rotate(np.eye(4)[::-1])
    elif change == "replace":
        case.basis.replace_product(np.full(4, 0.5), 1.0)
    second = evidence.probe_at(case.space, 4.999 if change == "shift" else 5.0, case.ritz)
    assert (second is first) == (change == "nothing")
    assert second.steps == (1 if second is first else 0)
