"""Seeded test problems.

p = etrs.gallery.paper_first_class(10_000)
result = etrs.solve(p.A, p.a, p.b, p.c, delta=p.delta)
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh

from ._linalg.conversion import positive_number
from ._linalg.short import Vector
from ._options import whole_number

__all__ = [
    "Problem",
    "paper_first_class",
    "paper_second_class",
    "potential_well",
    "shifted_laplacian",
]


class Problem(NamedTuple):
    """Minimise x'Ax - 2a'x subject to ‖x‖² ≤ delta and b'x ≤ c."""

    A: Any
    a: Vector
    b: Vector
    c: float
    delta: float


def paper_first_class(
    n: int, *, density: float = 1e-4, multiplicity: int = 2, seed: int = 0
) -> Problem:
    """Salahi and Taati's first class: a random sparse A with a multiple smallest eigenvalue.

    The paper gives no c. This one binds: it is 0.3‖b‖ below b'x at x = a/‖a‖, which is close to the
    ball's minimiser.
    """
    multiplicity = whole_number(multiplicity, "multiplicity", least=1)
    n = whole_number(n, "n", least=multiplicity + 2)
    rng = np.random.default_rng(seed)
    A0 = _random_symmetric(n - multiplicity, density, rng)
    start = rng.standard_normal(n - multiplicity)
    lowest = eigsh(A0, 1, which="SA", v0=start, tol=1e-4)[0][0] if A0.nnz else 0.0
    A = scipy.sparse.block_diag([A0, (lowest - 1) * scipy.sparse.eye_array(multiplicity)])
    order = rng.permutation(n)
    a, b = 10 * rng.standard_normal((2, n))
    cosine = b @ a / np.linalg.norm(a) / np.linalg.norm(b)
    c = max(cosine - 0.3, (cosine - 1) / 2) * np.linalg.norm(b)
    return Problem(scipy.sparse.csr_array(A)[order][:, order], a, b, float(c), 1.0)


def paper_second_class(n: int, *, density: float = 1e-4, seed: int = 0) -> Problem:
    """Salahi and Taati's second class: a random sparse A, b = e₁ and c = 1, which cannot bind."""
    n = whole_number(n, "n", least=1)
    rng = np.random.default_rng(seed)
    A = _random_symmetric(n, density, rng)
    return Problem(A, 10 * rng.standard_normal(n), np.eye(1, n)[0], 1.0, 1.0)


def shifted_laplacian(side: int, *, reach: float = 1.0, seed: int = 0) -> Problem:
    """The five-point Laplacian of a square grid less the identity, with a binding random cut.

    The radius is reach·‖a‖. A reach of 1 is moderate, and 10 is nearly the hard case.
    """
    A = _laplacian(side) - scipy.sparse.eye_array(side**2)
    a, b = np.random.default_rng(seed).standard_normal((2, side**2))
    radius = positive_number(reach, "reach") * np.linalg.norm(a)
    return Problem(A.tocsr(), a, b, float(-0.05 * radius * np.linalg.norm(b)), float(radius**2))


def potential_well(side: int, *, volume: float = 0.2) -> Problem:
    """-∇² less a potential well on the unit square, with a cut on the mean of x.

    There are side² interior nodes, and the ball is mean(x²) ≤ 1. The load pulls x along the ground
    state, and mean(x) ≤ volume holds it back, which opens a duality gap.
    """
    laplacian = _laplacian(side)
    nodes = np.arange(1, side + 1) / (side + 1)
    X, Y = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    well = 200 * np.exp(-((X - 0.45) ** 2 + (Y - 0.55) ** 2) / 0.05)
    A = (side + 1) ** 2 * laplacian - scipy.sparse.diags_array(well)
    n = side**2
    return Problem(A.tocsr(), 30 * (1 + np.sin(3 * X) * Y), np.full(n, 1 / n), volume, float(n))


def _laplacian(side: int) -> Any:
    side = whole_number(side, "side", least=2)
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))


def _random_symmetric(n: int, density: float, rng: np.random.Generator) -> Any:
    """About density·n² standard normal entries, like MATLAB's `sprandsym`."""
    count = round(positive_number(density, "density") * n * n / 2)
    rows, columns = rng.integers(n, size=(2, count), dtype=np.int32)
    half = scipy.sparse.csr_array((rng.standard_normal(count), (rows, columns)), shape=(n, n))
    return half + half.T
