"""Problems with a bound on every variable: five families, and CUTEst steps from ETRS_BOUNDS.

That folder holds NAME.npz, with A in CSR form, `a`, `lower`, `upper` and three values of `radius`.
Its answers.json gives the lowest known `value` of those and of the generated problems.
"""

import functools
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.linalg import norm
from scipy.optimize import LinearConstraint

import etrs

FOLDER = os.environ.get("ETRS_BOUNDS")
MISSING = "" if FOLDER else "ETRS_BOUNDS is not set"


class Boxed(NamedTuple):
    product: Callable
    a: np.ndarray
    bounds: tuple
    radius: float
    constraints: tuple = ()

    def solve(self, **options):
        data = {"radius": self.radius, "bounds": self.bounds, "constraints": self.constraints}
        return etrs.solve(self.product, self.a, **data, **options)


def five_point(side):
    """The negative Laplacian on a square grid, with zero boundary values."""
    line = 2 * np.eye(side) - np.eye(side, k=1) - np.eye(side, k=-1)
    return scipy.sparse.kronsum(*[scipy.sparse.csr_array(line)] * 2, format="csr")


def blurred(side, scene, share):
    """Least squares for a Gaussian blur with 1% noise. The ball is a share of the scene's norm."""
    rng = np.random.default_rng(0)
    row, column = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    if scene == "stars":
        lit = rng.random(row.shape) < 0.01
        galaxy = np.clip(1 - 9 * column**2 - 18 * row**2, 0, None)
        image, brightest = lit * rng.uniform(0.3, 1, row.shape) + 0.3 * galaxy, np.inf
    else:
        patch = (np.abs(column - 0.2) < 0.2) * (np.abs(row) < 0.3)
        image, brightest = 0.6 * (column**2 + row**2 < 0.5) + 0.4 * patch, 1.0
    squares = (np.pi * np.arange(side) / side) ** 2
    once = np.exp(-2 * np.add.outer(squares, squares))

    def filtered(spectrum, v):
        waves = scipy.fft.dctn(np.reshape(v, once.shape), norm="ortho")
        return scipy.fft.idctn(spectrum * waves, norm="ortho").reshape(-1)

    clean = filtered(once, image)
    seen = clean + rng.standard_normal(clean.size) * (norm(clean) / side / 100)
    twice = functools.partial(filtered, once * once)
    return Boxed(twice, filtered(once, seen), (0.0, brightest), share * norm(image))


def membrane(side, share):
    """A loaded membrane on an obstacle. The ball is a multiple of the shortest feasible point."""
    grid = np.linspace(0, 1, side + 2)[1:-1]
    obstacle = np.outer(np.sin(3.3 * grid), np.sin(3.2 * grid)).reshape(-1) - 0.5
    load = -np.ones(side * side) / (side + 1) ** 2
    return Boxed(five_point(side).dot, load, (obstacle, np.inf), share * norm(obstacle.clip(0)))


def phases(side, radius):
    """A step for a phase field in [-1, 1] that keeps its volume. A is indefinite."""
    squares = np.arange(side) ** 2
    waves = np.random.default_rng(0).standard_normal((side, side))
    waves[np.add.outer(squares, squares) >= 40] = 0
    field = scipy.fft.idctn(waves, norm="ortho").reshape(-1)
    field = (2 * field / np.std(field)).clip(-1, 1)
    A = scipy.sparse.csr_array(8 * five_point(side) - scipy.sparse.identity(field.size))
    volume = LinearConstraint(np.ones(field.size), 0, 0)
    return Boxed(A.dot, -(A @ field), (-1 - field, 1 - field), radius, (volume,))


def perturbation(n, radius, rank=30):
    """A change to pixels in [0, 1], many of them saturated, under an indefinite A of low rank."""
    rng = np.random.default_rng(0)
    basis, _ = np.linalg.qr(rng.standard_normal((n, rank)))
    curvatures = rng.standard_normal(rank) * np.logspace(0, -2, rank)
    pixels = rng.uniform(-0.3, 1.3, n).clip(0, 1)
    a = basis @ rng.standard_normal(rank) / 10
    a += rng.standard_normal(n) / (5 * np.sqrt(n))
    return Boxed(lambda v: basis @ (curvatures * (basis.T @ v)), a, (-pixels, 1 - pixels), radius)


def principal_component(n, samples=200):
    """The leading non-negative direction of some data. A is negative semidefinite."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((samples, n)) / np.sqrt(samples)
    scores, loadings = rng.standard_normal(samples), (rng.standard_normal(n) - 1).clip(0)
    data = noise + 0.03 * scores[:, None] * loadings
    return Boxed(lambda v: -((data @ v) @ data), rng.standard_normal(n) / 1000, (0.0, np.inf), 1.0)


def generated():
    """Each one's name and problem."""
    yield "stars", blurred(96, "stars", 0.7)
    for name, share, multiple in (("tight", 0.98, 1.02), ("wide", 0.995, 50)):
        yield f"disc, {name}", blurred(96, "disc", share)
        yield f"obstacle, {name}", membrane(100, multiple)
    for radius in (3, 10, 40):
        yield f"phase field {radius}", phases(96, radius)
    for radius in (0.3, 3, 15):
        yield f"pixels {radius}", perturbation(3072, radius)
    yield "component", principal_component(2000)


def stored():
    """Each one's name and problem."""
    for path in sorted(Path(FOLDER).glob("*.npz")) if FOLDER else ():
        with np.load(path) as file:
            parts, a = (file["data"], file["indices"], file["indptr"]), file["a"]
            A = scipy.sparse.csr_array(parts, shape=(a.size, a.size))
            for k, radius in enumerate(file["radius"].tolist()):
                yield f"{path.stem} {k}", Boxed(A.dot, a, (file["lower"], file["upper"]), radius)


def best_known():
    """The lowest known value for each name."""
    answers = json.loads(Path(FOLDER, "answers.json").read_text("utf-8")) if FOLDER else {}
    return {name: answer["value"] for name, answer in answers.items()}
