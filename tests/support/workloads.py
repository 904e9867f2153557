"""Large problems that the tests and the benchmarks share."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.linalg import norm
from scipy.optimize import LinearConstraint

from etrs.gallery import Problem, shifted_laplacian


def direction(n, seed):
    v = np.random.default_rng(seed).standard_normal(n)
    return v / norm(v)


def with_multiplier(d, a, mu):
    """The problem on diag(d), without a cut, whose ball has the multiplier `mu`."""
    return Problem(scipy.sparse.diags_array(d), a, None, None, np.sum((a / (d + mu)) ** 2))


def low_rank(n):
    d = np.pad(np.geomspace(1e-8, 1, 40), (n - 40, 0))
    return with_multiplier(d, direction(n, 2), 1e-8)


def network_spectrum(n):
    """Five small negative eigenvalues, a bulk at zero and fifty outliers."""
    bulk = np.random.default_rng(3).normal(0, 1e-8, n - 55)
    d = np.r_[np.linspace(-1e-6, -1e-7, 5), np.sort(bulk), np.geomspace(1e-4, 1, 50)]
    return with_multiplier(d, direction(n, 2), 1.5e-6)


def close_outliers(n, count):
    """Outliers so near to each other that their Ritz pairs take some twenty steps to converge."""
    bulk = np.random.default_rng(3).normal(0, 1e-3, n - 5 - count)
    d = np.r_[np.linspace(-0.04, -0.01, 5), bulk, np.geomspace(0.1, 10, count)]
    return with_multiplier(d, direction(n, 2), 0.048)


class PolicyStep:
    """Minimise g'p subject to p'Mp ≤ radius² and b'p ≤ 0, for a damped Fisher matrix M."""

    radius = 0.14

    def __init__(self, dtype=np.float64, samples=100, n=1000, damping=0.1):
        rng = np.random.default_rng(0)
        weights = np.geomspace(1, 0.01, samples) / np.sqrt(n)
        self._scores = (weights[:, None] * rng.standard_normal((samples, n))).astype(dtype)
        self._damping, self.products = dtype(damping), 0
        self.g, other = rng.standard_normal((2, n))
        self.b = other - self.g
        scores = self._scores.astype(float)
        self.M = scores.T @ scores + float(self._damping) * np.eye(n)
        self.optimum = self.value(*np.linalg.solve(self.M, np.c_[self.g, self.b]).T)

    def metric(self, v):
        self.products += 1
        v = v.astype(self._scores.dtype)
        return self._scores @ v @ self._scores + self._damping * v

    def value(self, natural_g, natural_b):
        """The minimum, from M⁻¹g and M⁻¹b. The cut binds."""
        along_plane = self.g @ natural_g - (self.g @ natural_b) ** 2 / (self.b @ natural_b)
        return -self.radius * np.sqrt(along_plane)


class Instance(NamedTuple):
    A: scipy.sparse.csr_array
    a: np.ndarray
    constraints: list[LinearConstraint]
    radius: float
    optimum: float


def planted(side, *, cuts=0, binding=0, equalities=0):
    """A KKT point with A + μI definite, on a grid, with dense cuts and sparse equalities."""
    A, x = shifted_laplacian(side)[:2]
    n, rng = len(x), np.random.default_rng(1)
    a, constraints = A @ x + 1.2 * x, []  # A's eigenvalues are above -1
    if cuts:
        B = rng.standard_normal((cuts, n))
        v = rng.permutation(np.pad(rng.uniform(0.5, 2, binding), (0, cuts - binding)))
        slack = (v == 0) * rng.uniform(0.1, 2, cuts) * norm(x)
        a += 0.1 * norm(a) / np.sqrt(n) * (v @ B)
        constraints.append(LinearConstraint(B, ub=B @ x + slack))
    if equalities:
        # Each row has four neighbouring entries, and may share some with other rows.
        columns = rng.choice(n - 3, equalities, replace=False)[:, None] + np.arange(4)
        entries = rng.standard_normal(columns.size), columns.ravel(), 4 * np.arange(equalities + 1)
        E = scipy.sparse.csr_array(entries, shape=(equalities, n))
        a += rng.standard_normal(equalities) @ E
        constraints.append(LinearConstraint(E, E @ x, E @ x))
    return Instance(A, a, constraints, norm(x), x @ (A @ x - 2 * a))


def sobolev_step(side):
    """A, a and M of a step in the H¹ norm, for a potential well on a square grid of this side."""
    h = 1 / (side + 1)
    second = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.arange(1, side + 1) * h] * 2))
    stiffness = scipy.sparse.kronsum(second, second)
    well = 150 * np.exp(-8 * ((x - 0.4) ** 2 + (y - 0.55) ** 2))
    A = (stiffness - h * h * scipy.sparse.diags_array(well)).tocsr()
    M = (stiffness + h * h * scipy.sparse.eye_array(side * side)).tocsc()
    return A, 40 * h * h * (np.sin(3 * x + y) + (x > 0.6)), M


def tomography(side, views):
    """A parallel-beam projector G, a piecewise constant image, and its data with 1% noise.

    Each pixel is shared between the two detectors that are nearest to its ray.
    """
    y, x = np.mgrid[:side, :side].reshape(2, -1) - (side - 1) / 2
    detectors, pixels, blocks = int(1.45 * side) + 2, np.tile(np.arange(side**2), 2), []
    for angle in np.pi * np.arange(views) / views:
        left, share = np.divmod(x * np.cos(angle) + y * np.sin(angle) + (detectors - 1) / 2, 1)
        entries = np.r_[1 - share, share], (np.r_[left, left + 1].astype(int), pixels)
        blocks.append(scipy.sparse.csr_array(entries, shape=(detectors, side**2)))
    G, ellipse = scipy.sparse.vstack(blocks, format="csr"), np.hypot(x / 0.35, y / 0.45) / side
    image = (ellipse < 1) - 0.8 * (ellipse < 0.9) + 0.2 * (np.hypot(x - side / 10, y) < side / 10)
    d = G @ image
    return G, image, d + np.random.default_rng(0).normal(0, 0.01 * d.std(), len(d))
