"""Stored CUTEst Hessians, if ETRS_CUTEST names their folder. See docs/contributing.md."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from checks import solved

from etrs.gallery import Problem

FOLDER = os.environ.get("ETRS_CUTEST")
pytestmark = pytest.mark.skipif(not FOLDER, reason="ETRS_CUTEST is not set")


def instances():
    for path in sorted(Path(FOLDER).glob("*.npz")):
        with np.load(path) as data:
            A = scipy.sparse.csr_array((data["data"], data["indices"], data["indptr"]))
            names = ("b", "c", "delta", "optimum", "dual", "kind", "gltr_products", "gltr_right")
            for b, c, delta, *facts in zip(*(data[name] for name in names), strict=True):
                yield Problem(A, data["a"], b, c, delta), *facts


def test_values_and_products(options):
    ratios = {"plane": [], "ball": [], "gap": []}
    for problem, optimum, dual, kind, peer_products, peer_right in instances():
        result = solved(problem, **options)
        assert result.fun == pytest.approx(optimum, rel=1e-7)
        assert result.dual_bound == pytest.approx(dual, rel=1e-6)
        gap = (optimum - dual) / abs(optimum)
        assert 1e-10 < gap < 1e-7 or result.strong_duality == (gap < 1e-7)
        if gap > 1e-10 or peer_right:
            products = solved(problem, certify=False, **options).matvecs, result.matvecs
            ratios["gap" if gap > 1e-10 else kind].append(np.log(products) - np.log(peer_products))
    for kind, limits in {"plane": (0.7, 1.2), "ball": (1.25, 2.3), "gap": (3, 3)}.items():
        assert (np.exp(np.mean(ratios[kind], axis=0)) <= limits).all(), kind
