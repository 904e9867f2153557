"""A seeded sample of the constrained campaign, and checks of its reference."""

import constrained
import degenerate
import face_reference
import numpy as np
import pytest
import reference
from scipy.optimize import minimize


@pytest.mark.parametrize("seed", range(150))
def test_degenerate_constraints(seed):
    results = constrained.solve_and_check(seed)
    assert results or constrained.shape_of(seed) == "infeasible"
    assert all(result.success for result in results), results[-1].message


def test_the_reference_finds_a_point_exactly_where_one_was_planted():
    for seed in range(100):
        p = constrained.generate(seed, sizes=(1, 2, 3, 6)).problems[-1]
        infeasible = face_reference.optimum(*p)[1] is None
        assert infeasible == (constrained.shape_of(seed) == "infeasible"), seed


def test_the_reference_agrees_with_the_one_for_a_single_cut():
    for seed in range(100):
        A, a, b, c, delta = case = degenerate.generate(seed, sizes=(1, 2, 5), scaled=False)
        if b is not None and c > -0.999 * np.linalg.norm(b):
            rows = b[None], np.array([-np.inf]), np.array([c])
            found = face_reference.optimum(A, a, *rows, np.sqrt(delta))[0]
            assert found == pytest.approx(reference.optimum(*case), abs=1e-10), seed


def best_of_local_solves(p, starts):
    """The least value at a feasible point that SLSQP reaches, on the unit ball."""
    lengths = np.linalg.norm(p.B, axis=1) + ~p.B.any(axis=1)
    G, h = (
        np.r_[p.B, -p.B] / np.r_[lengths, lengths][:, None],
        np.r_[p.ub / lengths, -p.lb / lengths],
    )
    G, h = G[h < np.inf], h[h < np.inf] / p.radius
    A, a = p.A * p.radius**2, p.a * p.radius
    room = {
        "type": "ineq",
        "fun": lambda x: np.r_[h - G @ x, 1 - x @ x],
        "jac": lambda x: -np.r_[G, 2 * x[None]],
    }

    def objective(x):
        return x @ (A @ x - 2 * a), 2 * (A @ x - a)

    settings = {"jac": True, "method": "SLSQP", "constraints": room, "tol": 1e-13}
    ends = [minimize(objective, start, **settings) for start in starts]
    return min((end.fun for end in ends if room["fun"](end.x).min() > -1e-11), default=np.inf)


def test_no_local_solve_beats_the_reference():
    rng, matched = np.random.default_rng(0), 0
    seeds = [seed for seed in range(50) if constrained.shape_of(seed) != "touching"]
    for seed in seeds:
        p = constrained.generate(seed, sizes=(2, 3, 4), scaled=False).problems[-1]
        best = face_reference.optimum(*p)[0]
        local = best_of_local_solves(p, rng.uniform(-1, 1, (8, len(p.a))))
        assert local >= best - 1e-8, seed
        matched += local <= best + 1e-7
    assert matched >= 0.9 * len(seeds)


# Corners where more cuts meet than a face holds, an optimum at the origin, nearly parallel rows,
# equalities that touch the ball or meet a metric, and products that are all rounding.
TROUBLESOME = [676, 772, 790, 877, 892, 1085, 1127, 1189, 1396, 1425, 1611, 1718, 2447, 2478]
TROUBLESOME += [3363, 3957, 3968, 4014, 4125, 4165, 4642, 4990, 5528, 6366, 100320, 102015, 107888]
TROUBLESOME += [201024, 201514, 301801]


@pytest.mark.parametrize("seed", TROUBLESOME)
def test_troublesome_constraints(seed):
    assert all(result.success for result in constrained.solve_and_check(seed))
