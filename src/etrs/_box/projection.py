"""Project on the feasible set: a box, a few rows and a ball. It takes no product with A.

With a multiplier m for the ball, the projection of u is the polyhedron's projection of t·u, where
t = 1/(1 + m). Its length grows with t, and on one face its square is a constant plus a multiple of
t². So t comes from a search in one unknown, which is exact once it has found the face.
"""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.layout import LongVector, Stack
from .._linalg.short import EPS, Matrix, Vector, length_of
from .bracket import Bracket
from .polyhedron import Clipped, FreeDirections, Polyhedron

# A point is on the sphere if its length is within this share of the radius: the aim, and the most
# that is accepted when rounding allows no better.
_ON_SPHERE, _FORGIVEN = 4 * EPS, 256 * EPS
# The last multipliers are a start only up to this many times ‖u‖, or their rounding would swamp u.
_USABLE_START = 16
_TRIALS = 200


class ProjectionFailed(Exception):
    """Rounding kept the projection from meeting the constraints."""


class Projection(NamedTuple):
    """z is the projection of u, and u - z = (1/t - 1)z + B'λ + the bounds' terms."""

    z: LongVector
    t: float
    lam: Vector
    face: FreeDirections  # the polyhedron's


class FeasibleSet:
    """The part of a polyhedron within a ball. It must not be empty."""

    def __init__(self, polyhedron: Polyhedron, radius: float) -> None:
        self.polyhedron, self.radius, self.layout = polyhedron, radius, polyhedron.layout
        self._t, self._lam = 1.0, np.zeros(polyhedron.count)  # the last ones, as a start

    def project(self, u: LongVector) -> Projection:
        layout, polyhedron, radius = self.layout, self.polyhedron, self.radius
        t, bracket, accuracy = self._t, Bracket(), _ON_SPHERE
        found = self._afresh(u, t, t * self._lam)
        for _ in range(_TRIALS):
            if not found.met:
                break
            face = FreeDirections(
                polyhedron, found.z == found.shifted, polyhedron.binding(found.lam)
            )
            length = layout.norm(found.z) / radius
            if bracket.closed:  # on ends that rounding has moved since
                bracket, accuracy = Bracket(), _FORGIVEN
            if abs(length - 1) <= accuracy or (t == 1 and length < 1):
                self._t, self._lam = t, found.lam / t
                return Projection(found.z, t, self._lam, face)
            moving = layout.norm(face.project(found.z)) / radius  # the part that grows with t
            room = (1 - length) * (1 + length) + moving * moving
            if moving >= length * (1 - EPS):  # the difference above would be only rounding
                room = 1.0
            proposal = t * math.sqrt(room) / moving if room > 0 < moving else math.nan
            following = min(bracket.next(t, length > 1, proposal), 1.0)
            ratio, t = following / t, following
            if polyhedron.count and 0.5 < ratio < 2:  # this keeps the rounding in u - B'λ fixed
                found = polyhedron.project(ratio * found.shifted, ratio * found.lam)
            else:
                found = self._afresh(u, t, ratio * found.lam)
        raise ProjectionFailed

    def tangent(self, at: Projection, v: LongVector) -> LongVector:
        """v's part along the face of the feasible set that the projection lies on."""
        v = at.face.project(v)
        if (normal := self._normal(at)) is not None:
            self.layout.add_multiple(v, -self.layout.dot(normal, v), normal)
        return v

    def jacobian(self, at: Projection, rows: Stack) -> Matrix:
        """rows·J·rows', for the projection's Jacobian J, which is t times `tangent`."""
        gram = at.face.gram(rows)
        if (normal := self._normal(at)) is not None:
            across = self.layout.overlaps(rows, normal)
            gram -= np.outer(across, across)
        return at.t * gram

    def _normal(self, at: Projection) -> LongVector | None:
        """The sphere's unit normal within the polyhedron's face, if the ball binds there."""
        if at.t == 1:
            return None
        normal = at.face.project(at.z)
        length = self.layout.norm(normal)
        return normal / length if length > _FORGIVEN * self.radius else None

    def _afresh(self, u: LongVector, t: float, lam: Vector) -> Clipped:
        """The polyhedron's projection of t·u, from λ if that works, and else from zero."""
        if lam.any() and length_of(lam) <= _USABLE_START * (
            t * self.layout.norm(u) + self.radius * (t < 1)
        ):
            shifted = self.layout.combine(-lam, self.polyhedron.B, onto=t * u)
            if (found := self.polyhedron.project(shifted, lam)).met:
                return found
        return self.polyhedron.project(u if t == 1 else t * u, np.zeros(len(lam)))
