"""Seeded degenerate problems against the dense reference, and that against SOCO/SDO."""

import numpy as np
import pytest
import reference
from degenerate import generate, solve_and_check
from known import KNOWN
from optional import require

# Each of these once ended wrongly or unproven: a plane that touches the ball, a sliver, a single
# point, a tie between candidates, or an A that is singular to within its rounding.
TROUBLESOME = [87, 156, 240, 748, 1087, 1178, 1877, 2620, 3762, 3854, 7129, 8350, 10517, 17007]
TROUBLESOME += [41006, 41462]


@pytest.mark.parametrize("block", range(5))
def test_degenerate_problems(block, options):
    for seed in range(30 * block, 30 * block + 30):
        assert solve_and_check(seed, sizes=(2, 40, 60, 90), **options).status == "optimal", seed


@pytest.mark.parametrize("seed", TROUBLESOME)
def test_troublesome_problems(seed, options):
    assert solve_and_check(seed, **options).status == "optimal"


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
def test_reference_gives_the_known_values(known):
    assert reference.optimum(*known.problem) == pytest.approx(known.optimum, abs=1e-9)
    if known is not KNOWN["single feasible point"]:  # there the dual has no maximiser
        assert reference.dual(*known.problem) == pytest.approx(known.dual, abs=1e-9)


def test_reference_agrees_with_the_exact_relaxation():
    require("cvxpy")
    gaps = 0
    for seed in range(300):
        case = generate(seed, sizes=(1, 2, 4, 7), scaled=False)
        if case.b is None or case.c > -0.99 * np.linalg.norm(case.b):  # the cone needs an interior
            optimum = reference.optimum(*case)
            assert optimum == pytest.approx(reference.relaxation(*case), abs=2e-6), seed
            gaps += optimum > reference.dual(*case) + 1e-4
    assert gaps >= 5
