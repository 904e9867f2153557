"""Bounds on every variable."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._constraints.blocks import Block
from .._linalg.layout import Layout, LongMask, LongVector


class Box(NamedTuple):
    """lower ≤ x ≤ upper. The vectors may be the user's own, and are never written to."""

    lower: LongVector
    upper: LongVector
    layout: Layout

    def clip(self, x: LongVector) -> LongVector:
        """The nearest point of the box, in a new vector."""
        return self.layout.xp.minimum(self.layout.xp.maximum(x, self.lower), self.upper)  # type: ignore[no-any-return]

    def only(self, lower: LongMask, upper: LongMask) -> "Box":
        """The box with only the chosen bounds."""
        xp, far = self.layout.xp, self.layout.zeros() + math.inf
        return Box(xp.where(lower, self.lower, -far), xp.where(upper, self.upper, far), self.layout)

    def contains(self, x: LongVector) -> bool:
        return self.layout.everywhere(self.layout.xp.all((self.lower <= x) & (x <= self.upper)))

    def surrounds(self, x: LongVector) -> bool:
        """Whether x is inside and touches no bound."""
        return self.layout.everywhere(self.layout.xp.all((self.lower < x) & (x < self.upper)))


def as_block(box: Box) -> Block:
    """A row for each variable that has a bound."""
    layout, xp = box.layout, box.layout.xp
    bounded = (box.lower > -math.inf) | (box.upper < math.inf)
    columns = layout.to_host(xp.nonzero(bounded)[0])
    counts = layout.gather(len(columns))
    rows = sum(counts[: layout.rank]) + np.arange(len(columns))
    matrix = scipy.sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), shape=(sum(counts), layout.length)
    )
    lower, upper = (np.concatenate(layout.gather(layout.to_host(v[bounded]))) for v in box[:2])
    name = "the variables that have bounds"
    return Block(name, layout.rows_from_host(matrix, name), lower, upper)
