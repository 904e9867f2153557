"""Only a certificate of the returned point makes it `optimal`, and the bound is that point's."""

import numpy as np
import pytest
from parts import set_up

from etrs._endings import Reason
from etrs._input.problem import PAPER_FORM, STEP_FORM, Arguments
from etrs._options import Options
from etrs._pipeline import method_for
from etrs._proof.objective import Objective
from etrs._proof.rule import Certificate, Scales, root_loss
from etrs._report import report

A, LINEAR = np.diag([-1.0, 1, 2]), np.array([1.0, 2, 3])


def reported(change, form=PAPER_FORM, certify=True):
    """The result for a true outcome that has been tampered with."""
    given = Arguments(LINEAR, np.ones(3), 9.0, radius=1)
    problem, state, run, goal = set_up(A, given, form)
    outcome = method_for(problem)(problem.copy(), state, run, goal)
    return report(change(outcome), problem, state.space, run, Options(certify=certify))


def with_margin(share):
    """A change that leaves one certificate, whose loss is this share of what `tol` allows."""

    def change(outcome):
        margin = share**0.5 * outcome.assessment.rule.root_tolerated
        assessment = outcome.assessment._replace(certificates=(Certificate(0, 0, margin),))
        return outcome._replace(assessment=assessment)

    return change


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (lambda o: o, "optimal"),
        (with_margin(0.9), "optimal"),
        (with_margin(1.1), "stalled"),
        (lambda o: o._replace(assessment=o.assessment._replace(certificates=())), "stalled"),
        (lambda o: o._replace(stationary=False), "stalled"),
        (lambda o: o._replace(x=o.x * (1 + 1e-9)), "stalled"),
        (lambda o: o._replace(radius=0.999), "stalled"),
        (lambda o: o._replace(reason=Reason.rounding), "stalled"),
        (lambda o: o._replace(reason=Reason.unproven), "uncertified"),
        (lambda o: o._replace(reason=Reason.out_of_products), "max_matvecs"),
    ],
)
def test_the_status_follows_from_the_evidence(change, status):
    result = reported(change)
    assert result.status == status
    assert result.success == (status in ("optimal", "uncertified"))


def test_a_proof_that_was_not_asked_for_is_not_claimed():
    assert reported(lambda o: o, certify=False).status == "uncertified"


@pytest.mark.parametrize("form", [PAPER_FORM, STEP_FORM])
def test_the_lower_bound_is_the_value_less_the_loss(form):
    result = reported(with_margin(0.5), form)
    size = max(abs(result.fun), form.weight * result.mu)
    assert result.fun - result.lower_bound == pytest.approx(0.5 * 100 * 1e-8 * size, rel=1e-6)


def random_certificate(rng):
    residual, slack, margin, *roundings = rng.random(6)
    return Certificate(residual, slack * rng.choice([-1, 1]), margin, *np.divide(roundings, 9))


def loss(certificate, diameter, distance=None):
    return root_loss(certificate, Scales(1, diameter, 1, 1, 1, 0), distance) ** 2


@pytest.mark.parametrize("seed", range(10))
def test_a_moved_certificate_claims_no_more_than_the_original(seed):
    """A point at a distance d from the new x is within d + distance of the old one."""
    rng = np.random.default_rng(seed)
    old, (distance, rise, d) = random_certificate(rng), rng.random(3)
    new = old.moved(distance, rise, diameter=1.5)
    assert loss(new, 3, d) == pytest.approx(rise + loss(old, 1.5, min(d + distance, 1.5)))
    assert loss(new, 3) == pytest.approx(rise + loss(old, 1.5))


@pytest.mark.parametrize("seed", range(10))
def test_a_scaled_certificate_has_the_loss_of_the_scaled_problem(seed):
    old = random_certificate(np.random.default_rng(seed)).moved(0.3, 0.1, 1.2)
    for d in (0.1, 2.0):
        assert loss(old.scaled(5, 7), 5 * d) == pytest.approx(7 * 5**2 * loss(old, d))


def test_the_rule_is_relative_to_the_users_own_value():
    scales = Scales(1, 2, value_per_length=-99.99, mu=3.0, a_norm=10, constraint_terms=0)

    def size(objective):
        return objective.rule(1e-8, 1e-16, scales).root_size ** 2

    assert size(Objective()) == pytest.approx(99.99)
    assert size(Objective(root_constant=10, is_misfit=True)) == pytest.approx(0.01, rel=1e-5)
    scales = scales._replace(mu=100.001)
    assert size(Objective(shift=100)) == pytest.approx(0.01)
