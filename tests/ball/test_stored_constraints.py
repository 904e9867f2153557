"""Stored CUTEst Hessians with several constraints, if the environment names their folders."""

import numpy as np
import pytest
from multipliers import solved
from stored_constraints import MISSING, first_cut, instances

pytestmark = pytest.mark.skipif(bool(MISSING), reason=MISSING)


# The limits leave room for another BLAS, whose rounding moves the long solves' counts.
@pytest.mark.parametrize(("label", "limit"), [("two", 1.35), ("five", 1.5), ("mixed", None)])
def test_values_and_products_beside_the_first_cut_alone(label, limit):
    ratios, count = [], 0
    for name, p in instances(label):
        result = solved(*p[:4])
        assert result.fun == pytest.approx(p.optimum, rel=1e-7), name
        assert result.lower_bound <= p.optimum + 1e-10 * abs(p.optimum), name
        count += 1
        if limit:
            ratios.append(result.matvecs / solved(p.A, p.a, [], p.radius, *first_cut(p)).matvecs)
    assert count > 0
    assert limit is None or np.exp(np.mean(np.log(ratios))) <= limit
