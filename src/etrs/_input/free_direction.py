"""A direction along which no linear constraint changes."""

import math

import numpy as np

from .._box import BoundedEngine
from .._constraints.blocks import Block
from .._linalg.layout import LongVector
from .._linalg.short import EPS
from .._linalg.source import Source
from .._options import Options
from .arrays import long_vector
from .inputs import PAPER_FORM, Arguments, Inputs

# Keeps the random vector apart from the solver's, and from any that a user draws.
_SALT = 0x66726565
# A random vector keeps about 1/√n of its length for each free direction. Far less is rounding.
_ROUNDING = math.sqrt(EPS)


def free_direction(inputs: Inputs, options: Options) -> LongVector:
    """A random vector that is orthogonal to every row with a finite bound.

    Projecting g on the rows' null space is minimising z'z - 2g'z with the rows as equalities. So
    the solver does it, with the identity for A, and takes no product with the user's operator.
    """
    layout = inputs.layout
    g = layout.random(layout.generator(_SALT, options.seed))
    chosen = [(block.matrix, block.equal | block.unequal) for block in inputs.blocks]
    matrices = [
        B if mask.all() else layout.chosen_rows(B, mask) for B, mask in chosen if mask.any()
    ]
    if not matrices:
        return g
    rows = [Block("constraints", B, np.zeros(B.shape[0]), np.zeros(B.shape[0])) for B in matrices]
    own = Options(certify=False, seed=options.seed, max_memory=options.max_memory)
    engine, length = BoundedEngine(Source("I", lambda v: v), PAPER_FORM, own), layout.norm(g)
    given = Arguments(layout.export(g, inputs.shape), None, None, None, 2 * length, None, rows)
    z = long_vector(layout, engine.solve(given).x, "x")
    if layout.norm(z) <= _ROUNDING * length:
        raise ValueError(
            "on_sphere needs a direction that is orthogonal to b and to every row of constraints, "
            "but those rows leave no free direction"
        )
    return z
