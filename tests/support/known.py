"""Small problems with known answers, and ways to disguise them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from etrs.gallery import Problem

# The matrix of Burer and Anstreicher (2013), used here with other cuts.
BURER_ANSTREICHER = [[2, 3, 12], [3, -19, 6], [12, 6, 0]]


class Known(NamedTuple):
    problem: Problem
    optimum: float
    dual: float


def _known(A, a, b, c, delta, optimum, dual=None):
    b = None if b is None else np.array(b, float)
    problem = Problem(np.array(A, float), np.array(a, float), b, c, delta)
    return Known(problem, optimum, optimum if dual is None else dual)


KNOWN = {
    "hard case, no cut": _known(np.diag([0, -10, 0]), [-0.5, 0, 0.5], None, None, 1, -10.05),
    "hard case, the cut removes one of two minimisers": _known(
        np.diag([0, -10, 0]), [-0.5, 0, 0.5], [0, 1, 0], -0.2, 1, -10.05
    ),
    "hard case, the cut removes the other": _known(
        np.diag([0, -10, 0]), [-0.5, 0, 0.5], [0, -1, 0], -0.2, 1, -10.05
    ),
    "zero gradient at a maximum": _known(np.diag([-0.5, -0.5]), [0, 0], None, None, 1, -0.5),
    "everything zero": _known(np.diag([0, 0, 0]), [0, 0, 0], None, None, 1, 0),
    "everything zero, origin cut off": _known(np.diag([0, 0, 0]), [0, 0, 0], [1, 1, 0], -1, 1, 0),
    "singular semidefinite, minimiser inside": _known(
        np.full((2, 2), 0.5), [-0.5, -0.5], None, None, 1, -0.5
    ),
    "small radius, close eigenvalues": _known(
        np.diag([-500, -499.5]), [0, -0.5], None, None, 0.0001, -0.05995
    ),
    "positive definite, only the cut binds": _known(
        np.diag([1, 2, 3]), [0.3, 0.2, 0.1], [1, 1, 1], 0.1, 1, -0.05272727272727
    ),
    "duality gap, plane wins": _known(
        BURER_ANSTREICHER, [-7, -7, -4.5], [-1, -1.2, 0], 0.5, 1, -22.74043815613, -26.47283661017
    ),
    "cut does not bind": _known(BURER_ANSTREICHER, [-7, -7, -4.5], [1, 0, 0], 0, 1, -34.0417672062),
    "duality gap, plane narrowly beats the local minimiser": _known(
        BURER_ANSTREICHER, [-7, -7, -4.5], [0, -1, 0], -0.3, 1, -13.00362758357, -19.45047598994
    ),
    "duality gap, local non-global minimiser wins": _known(
        BURER_ANSTREICHER, [-7, -7, -4.5], [0, -1, 0], -0.5, 1, -12.60312681178, -17.11868301541
    ),
    "alternating maximisation stalls on a ridge": _known(
        np.diag([-2, 1, 3]), [0, 1, 1], [0, 1, 1], -0.5, 1, -0.53125
    ),
    "double smallest eigenvalue": _known(
        np.diag([-3, -3, 1, 2]), [0.2, 0.1, 1, 1], [2, 1, 0, 1], -0.5, 1, -3.312
    ),
    "triple smallest eigenvalue, hard": _known(
        np.diag([-3, -3, -3, 2]), [0, 0, 0, 1], [1, 2, 3, 1], -2, 1, -3.2
    ),
    "one variable, far end wins": _known(np.diag([-1]), [0.25], [1], 0.1, 1, -0.5, -1.05),
    "single feasible point": _known(np.diag([-1, 2]), [1, 1], [3, 4], -5, 1, 3.72),
    "b is zero": _known(np.diag([-1, 2]), [1, 1], [0, 0], 0, 1, -3.249008064414),
}


def buried(problem, n, seed=0):
    """The problem in a rotated operator whose other eigenvalues are positive and unreached."""
    rng = np.random.default_rng(seed)
    m = len(problem.a)
    rest = rng.uniform(0.5, 3, n - m) * max(1, np.abs(problem.A).max())
    mirrors = rng.standard_normal((3, n))
    mirrors /= np.linalg.norm(mirrors, axis=1, keepdims=True)

    def reflect(v, order):
        for u in mirrors[::order]:
            v = v - 2 * (u @ v) * u
        return v

    def product(v):
        v = reflect(v.ravel(), -1)
        return reflect(np.r_[problem.A @ v[:m], rest * v[m:]], 1)

    a, b = (None if v is None else reflect(np.pad(v, (0, n - m)), 1) for v in problem[1:3])
    return Problem(LinearOperator((n, n), product, dtype=float), a, b, problem.c, problem.delta)


def random_problem(n=200, seed=0):
    """Dense and indefinite, with a cut that binds and no gap."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n)) / np.sqrt(8 * n)
    a, w = rng.standard_normal((2, n)) / np.sqrt(n)
    return Problem(A + A.T, a, a + w, 0.3, 1.0)
