"""The option `center`: a least-squares problem in y = x - center, whose ball is about the origin.

Its data are d - G·center, and its limits are the user's less their values at the centre.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._box.box import Box
from .._constraints.blocks import Block
from .._linalg.layout import Layout, LongVector
from .._linalg.short import EPS
from .problem import Problem

# A row's value at the centre is off by at most this share of the sum of its terms' sizes.
_ERROR_IN_ROW = 8 * EPS


class Translation(NamedTuple):
    """The way back from y to x."""

    center: LongVector
    box: Box | None  # the user's own

    def back(self, y: LongVector) -> LongVector:
        """x in a new vector. It is within the user's bounds, and exactly on each that y is on."""
        x, box = self.center + y, self.box
        if box is None:
            return x
        xp = box.layout.xp
        x = xp.where(y <= box.lower - self.center, box.lower, box.clip(x))
        return xp.where(y >= box.upper - self.center, box.upper, x)  # type: ignore[no-any-return]


def centered(problem: Problem) -> Problem:
    """The problem in y. It takes one product with G and one with G'."""
    center, fit, layout, box = problem.center, problem.fit, problem.layout, problem.box
    assert center is not None
    assert fit is not None
    A = problem.sources.A
    held = A.held + (1 if box is None else 3)  # the centre, and the bounds on y
    return problem._replace(
        sources=problem.sources._replace(A=dataclasses.replace(A, held=held)),
        a=problem.flattened(fit.move_origin(problem.restored(center)), "a product with G'"),
        blocks=[_moved(block, center, layout) for block in problem.blocks],
        x0=None if problem.x0 is None else problem.x0 - center,
        box=None if box is None else Box(box.lower - center, box.upper - center, layout),
        translate=Translation(center, box).back,
        products_taken=1,
    )


def _moved(block: Block, center: LongVector, layout: Layout) -> Block:
    """The same rows, as limits on y.

    A limit that the centre meets but for rounding becomes exactly zero. In a ball that is small
    beside the centre, that rounding would make redundant equalities contradict each other.
    """
    if not len(block.upper):
        return block
    B = block.matrix
    values, terms = _values(B, center, layout), _values(abs(B), abs(center), layout)
    lower, upper = (
        np.where(np.abs(limit - values) <= _ERROR_IN_ROW * terms, 0.0, limit - values)
        for limit in (block.lower, block.upper)
    )
    return block._replace(lower=lower, upper=upper)


def _values(B: Any, x: LongVector, layout: Layout) -> Any:
    return layout.total(B @ x) if scipy.sparse.issparse(B) else layout.overlaps(B, x)
