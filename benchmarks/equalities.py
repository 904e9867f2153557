"""Large sets of equalities: the time to factorise them, and their cost beside the products."""

import numpy as np
import scipy.sparse
import structured_rows as rows
from scipy.optimize import LinearConstraint

import etrs

from .measure import table, timed

PRODUCTS = 200


def _planted(name: str, E: scipy.sparse.csr_array) -> list[object]:
    d, a, constraint, minimum = rows.planted(E)
    given = {"radius": 1, "constraints": constraint}
    _, setting_up = timed(etrs.solve, lambda v: d * v, a, max_matvecs=1, **given)
    result, seconds = timed(etrs.solve, lambda v: d * v, a, **given)
    assert result.status == "optimal"
    return [name, *E.shape, setting_up, result.matvecs, seconds, abs(result.fun / minimum - 1)]


def _control(name: str, m: int, power: int) -> list[object]:
    d, a, constraint, radius, x = rows.control(m, power)
    given = {"radius": radius, "constraints": constraint}
    _, setting_up = timed(etrs.solve, lambda v: d * v, a, max_matvecs=1, **given)
    result, seconds = timed(etrs.solve, lambda v: d * v, a, **given)
    assert result.status == "optimal"
    error = abs(result.fun / (x @ (d * x - 2 * a)) - 1)
    return [name, m, 2 * m, setting_up, result.matvecs, seconds, error]


def _pinned_pixels(side: int) -> list[object]:
    """A normalised cut of an image, with 32 labelled pixels and one dense row for balance."""
    n, eye = side**2, scipy.sparse.eye_array(side)
    path = scipy.sparse.diags_array([1.0, 1.0], offsets=[1, -1], shape=(side, side))
    W = scipy.sparse.kron(path, eye) + scipy.sparse.kron(eye, path)
    root = np.sqrt(W.sum(axis=1))
    scaled = scipy.sparse.diags_array(1 / root)
    A = scipy.sparse.csr_array(-scipy.sparse.eye_array(n) - scaled @ W @ scaled)
    pins = scipy.sparse.eye_array(n, format="csr")[np.random.default_rng(0).choice(n, 32)]
    labels = np.resize([1, -1], 32) / side
    constraints = [LinearConstraint(pins, labels, labels), LinearConstraint(root, 0, 0)]
    given = {"radius": 1, "max_matvecs": PRODUCTS, "repeats": 2}
    held, seconds = timed(etrs.solve, A.dot, np.zeros(n), constraints=constraints, **given)
    # The labels pull on their neighbours. This linear term does the same without the rows.
    free, without = timed(etrs.solve, A.dot, -A @ (labels @ pins), **given)
    assert held.matvecs == free.matvecs == PRODUCTS
    return [n, seconds, without, seconds / without]


def run(large: bool) -> list[str]:
    header = ["Equalities", "Rows", "n", "Seconds to the first product", "Products", "Seconds"]
    solves = [
        _planted("Sums of a 300 by 300 table", rows.table(300, 300)),
        _planted("A flow on 2,000 nodes", rows.network(2000, 10_000)),
        _planted("A divergence on 24³ cells", rows.divergence(24)),
        _control("A beam, y'''' = u", 1500, 2),
        _control("A string, y'' = u", 200_000, 1),
    ]
    return [
        table("Sparse equalities", [*header, "Relative error in the value"], solves),
        table(
            f"32 pinned pixels and a dense row, {PRODUCTS} products",
            ["n", "Seconds", "Without the rows", "Ratio"],
            [_pinned_pixels(630)],
        ),
    ]
