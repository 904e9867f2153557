"""Seeded sets of a few linear constraints on the unit ball, aimed at the degenerate cases."""

import numpy as np
from degenerate import _pick, _vector
from numpy.linalg import norm

SHAPES = (
    *["generic"] * 5,
    "vertex",  # more rows through one point than it needs
    "flat",  # inequalities that leave no interior
    "point",  # inequalities that leave one point, if there are few unknowns
    "touching",  # a face that meets the ball in one point, or in a sliver
    "infeasible",
)
THIN = "touching"  # there, rounding in the data moves the minimum by its square root


def _unit(v):
    return v / (norm(v) or 1)


def _normal(rng, target, lowest, rows):
    """A new row. `target` is the ball's minimiser, and `lowest` counts the lowest eigenvalues."""
    m = len(target)
    other = _vector(rng, m, lowest)
    axis = np.eye(m)[_pick(rng, 0, rng.integers(m))] * _pick(rng, 1, -1)
    choices = [other, other, axis, _unit(target), *(_unit(target) + w * other for w in (0.3, 0.9))]
    if rows and rng.random() < 0.3:
        first, second = (_pick(rng, *rows)[0] for _ in range(2))
        nearly = first + 10 ** rng.uniform(-3, -1) * _unit(rng.standard_normal(m))
        choices = [first, -first, first + 0.7 * second, first - 0.4 * second, nearly, 0 * first]
    return _unit(_pick(rng, *choices))


def _bounded(rng, row, inside, target):
    """The row with bounds that `inside` meets."""
    level = row @ inside
    barely = row @ target + _pick(rng, 0, 1, -1) * 10 ** rng.uniform(-10, -2)
    high = max(level, _pick(rng, level, barely, *(level + rng.uniform(0, 0.4, 4))))
    low = level - _pick(rng, 0, 10 ** rng.uniform(-9, -2), *rng.uniform(0, 0.6, 3))
    redundant = _pick(rng, (-np.inf, np.inf), (-np.inf, 1.0), (-2.0, 3.0))
    bounds = _pick(rng, *[(-np.inf, high)] * 6, (low, high), (low, high), (level, level), redundant)
    return row, *bounds


def _surrounding(rng, m, count):
    """Unit rows with a positive combination that is zero."""
    rows = rng.standard_normal((count - 1, m))
    return [_unit(row) for row in (*rows, -rng.uniform(0.5, 2, count - 1) @ rows)]


def _special(rng, shape, inside):
    """The rows that give a set its shape."""
    m = len(inside)
    if shape == "vertex":
        rows = [_unit(row) for row in rng.standard_normal((min(m + 2, 5), min(m, 3)))]
        rows = [np.pad(row, (0, m - len(row))) for row in rows]
    elif shape in ("flat", "point"):
        rows = _surrounding(rng, m, min(m + 1, _pick(rng, 2, 3) if shape == "flat" else 5))
    elif shape == THIN:
        depth = _pick(rng, 0, 0, 10 ** rng.uniform(-11, -3))
        tilt = 0.5 * _unit(rng.standard_normal(m))
        rows = _pick(rng, [-inside], [_unit(tilt - inside), _unit(-tilt - inside)])
        equal = depth == 0 and rng.random() < 0.3
        return [(r, r @ inside if equal else -np.inf, r @ inside + depth) for r in rows]
    elif shape == "infeasible":
        return _conflict(rng, inside)
    else:
        rows = []
    return [(row, -np.inf, row @ inside) for row in rows]


def _conflict(rng, inside):
    m, margin = len(inside), 10 ** rng.uniform(-7, 0)
    u, w = (_unit(v) for v in rng.standard_normal((2, m)))
    beyond = (1 + margin) * u
    surrounding = _surrounding(rng, m, min(m + 1, _pick(rng, 2, 3, 4)))
    return _pick(
        rng,
        [(row, -np.inf, row @ inside - margin) for row in surrounding],
        [(row, *[row @ inside - margin] * 2) for row in surrounding],
        [(u, 1 + margin, _pick(rng, 1 + margin, np.inf))],
        [(row, row @ beyond, np.inf) for row in (_unit(u + 0.6 * w), _unit(u - 0.6 * w))],
        [(u, u @ inside, u @ inside), (u, u @ inside + margin, np.inf)],
        [(0 * u, margin, np.inf)],
    )


def generate(rng, shape, target, lowest):
    """B, lb and ub. Unless the shape is "infeasible", a point of the ball meets every row."""
    direction = _unit(_unit(rng.standard_normal(len(target))) - _pick(rng, 0, 0.5) * _unit(target))
    inside = direction * (1 if shape == THIN else _pick(rng, 0, *rng.uniform(0, 0.9, 3)))
    rows = _special(rng, shape, inside)
    for _ in range(rng.integers(3) if rows else rng.integers(1, 7)):
        if rows and rng.random() < 0.1:
            rows.append(_pick(rng, *rows))
        else:
            rows.append(_bounded(rng, _normal(rng, target, lowest, rows), inside, target))
    rows = [_pick(rng, (r, low, high), (r, low, high), (-r, -high, -low)) for r, low, high in rows]
    order = rng.permutation(len(rows))
    return tuple(np.array(column)[order] for column in zip(*rows, strict=True))
