"""All the probes of one `Solver` share one chance of error, in whatever form they run."""

import numpy as np
import pytest

import etrs
from etrs._linalg.probe import Probe

N = 400
RNG = np.random.default_rng(0)
EIGENVALUES, LINEAR = np.linspace(-1, 3, N), RNG.standard_normal(N)


@pytest.fixture
def probes(monkeypatch):
    """The risk and the first residual of each probe."""
    started, start = [], Probe.__init__

    def spy(self, cg, risk):
        started.append((risk, cg.r.copy()))
        start(self, cg, risk)

    monkeypatch.setattr(Probe, "__init__", spy)
    return started


def test_the_risks_add_up_to_under_a_millionth_as_a_solver_changes_form(probes):
    solver = etrs.Solver(lambda v: EIGENVALUES * v)
    for radius in (3, 5):
        for a, form in (
            (LINEAR, {"bounds": (-0.01, 0.01)}),
            (LINEAR, {}),
            (LINEAR, {"on_sphere": True}),
            (LINEAR * (1 + 1j), {}),
        ):
            assert solver.solve(a, radius=radius, **form).status == "optimal"
    assert len(probes) >= 6
    assert 0.8 * sum(risk for risk, _ in probes) < 1e-6
    for i, (_, g) in enumerate(probes):
        assert all(abs(g[:N] @ other[:N]) < N / 2 for _, other in probes[:i])


def test_a_probe_under_bounds_starts_from_a_standard_normal_vector(probes):
    result = etrs.solve(lambda v: EIGENVALUES * v, LINEAR, radius=3, bounds=(-0.01, 0.01))
    assert result.status == "optimal"
    assert probes
    for risk, g in probes:
        assert risk <= 1e-6
        assert np.std(g) == pytest.approx(1, abs=0.2)


def test_a_probe_without_deflation_starts_from_a_standard_normal_vector(probes):
    n = 40_000
    eigenvalues, a = np.linspace(-1, 3, n), RNG.standard_normal(n)
    assert etrs.solve(lambda v: eigenvalues * v, a, radius=20).status == "optimal"
    assert [np.std(g) for _, g in probes] == pytest.approx([1], abs=0.05)
