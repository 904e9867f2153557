"""The reasons for which a proof can fail. Each tells the search what to do next."""

from typing import NamedTuple

from .._endings import Reason
from .._linalg.layout import LongVector
from .._linalg.short import Vector
from .._model.model import CutSet


class LowCurvature(NamedTuple):
    """The probe met a direction of less curvature than it had to prove. It joins the basis."""

    direction: LongVector


class Competitor(NamedTuple):
    """In a gap, a point that the products so far cannot rule out."""

    y: Vector  # its part in the basis
    source: Vector | None  # the rest of it is the part of A times this that the basis lacks
    cuts: CutSet  # those that it exceeds, whose normals the basis lacks


class Reassess(NamedTuple):
    """The error model has changed, so the point must be solved for and judged again."""

    replace_product: bool = False  # whether the product along x should first be taken afresh


class Slow(NamedTuple):
    """The solve makes too little progress on this basis. One of the whole space might succeed."""

    reason: Reason


Objection = LowCurvature | Competitor | Reassess
