"""The model's global minimiser, by branch and bound over its faces (Beck and Pan).

A node is a face, with the cuts that may still become active on it. The lowest feasible point of a
node is one of the face's two minimisers, or else lies on a smaller face. A node is dropped only
when a lower bound on all its points reaches the best value so far. The search can take exponential
time, so it has a budget. Its unit of work is one face of a small model.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._constraints.nearest import OUTSIDE_TOL, nearest
from .._linalg.short import EPS, Vector, norm
from .descent import descend
from .model import CutSet, Face, Model

# A convex relaxation costs about as much as trying every face of this many cuts (empirical).
_FEW = 4
# A face of a model of this size is two units of work.
_COSTLY_SIZE = 60


class Candidate(NamedTuple):
    """A point that the search over faces has found."""

    value: float
    y: Vector
    active: CutSet


class Branching(NamedTuple):
    """The outcome of a search over faces."""

    best: Candidate | None  # the lowest feasible point that was found below the ceiling
    complete: bool  # whether nothing lower can exist
    work: float


def lowest_point(model: Model, ceiling: float, cuts: CutSet, budget: float) -> Branching:
    """Search for a value below `ceiling`.

    Only `cuts` count at first, and others once the winner exceeds them. Leaving a cut out only
    enlarges the feasible set, so a complete search that finds nothing holds for all the cuts.
    """
    work = 0.0
    while True:
        part = model
        if len(cuts) < len(model.c):
            part = dataclasses.replace(model, B=model.B[list(cuts)], c=model.c[list(cuts)])
        else:
            cuts = tuple(range(len(model.c)))
        tree = _Tree(part, ceiling)
        complete = tree.search(budget - work)
        work += tree.work
        if tree.best is None:
            return Branching(None, complete, work)
        if not (violated := model.most_violated(tree.best.y, cuts)):
            active = tuple(cuts[i] for i in tree.best.active)
            return Branching(tree.best._replace(active=active), complete, work)
        if work > budget:
            return Branching(None, False, work)
        cuts += violated


class _Tree:
    """The state of one search over faces."""

    def __init__(self, model: Model, ceiling: float) -> None:
        self._model, self._ceiling = model, ceiling
        self._cost = 1 + (len(model.g) / _COSTLY_SIZE) ** 3
        self.best: Candidate | None = None
        self.work = 0.0

    def search(self, budget: float) -> bool:
        """Go depth first, and say whether every node was settled.

        A child may add only the cuts after its own, so that each set of cuts comes up once. Any
        budget above zero buys the faces of a few cuts, however large the model is.
        """
        stack: list[tuple[CutSet, list[int]]] = [((), list(range(len(self._model.c))))]
        visited, least_visits = 0, 2**_FEW if budget > 0 else 0
        while stack:
            if self.work > budget and visited >= least_visits:
                return False
            active, undecided = stack.pop()
            order = self._visit(self._model.face(active), undecided)
            stack += [((*active, j), order[i + 1 :]) for i, j in reversed(list(enumerate(order)))]
            visited += 1
        return True

    def _visit(self, face: Face, undecided: list[int]) -> list[int]:
        """Try the face's own points. Returns the cuts to branch on, the likeliest first."""
        model = self._model
        self.work += self._cost
        if face.empty or model.value(face.minimiser.y) >= self._ceiling:
            return []
        if self._offer(face.minimiser.y, face.active):
            return []
        if face.local_minimiser is not None:
            self._offer(face.local_minimiser.y, face.active)
        undecided = [j for j in undecided if face.varies(j)]
        weights = model.violations(face.minimiser.y)
        if len(undecided) >= _FEW or (not face.active and undecided):
            lam = self._relax(face)
            if lam is None or self._dual_value(face, lam) >= self._ceiling:
                return []
            weights = lam
        return sorted(undecided, key=lambda j: -weights[j])

    def _offer(self, y: Vector, active: CutSet) -> bool:
        """Keep y if it is the best so far, and say whether it is feasible."""
        if not self._model.meets(y, active):
            return False
        if (value := self._model.value(y)) < self._ceiling:
            self.best, self._ceiling = Candidate(value, y, active), value
        return True

    def _relax(self, face: Face) -> Vector | None:
        """Multipliers for the face's Lagrangian dual, or None if it has no feasible point.

        Adding -θ₁·(‖z‖² - radius²) makes the objective convex, and nowhere higher on the ball. That
        problem has the same dual, and a descent solves it.
        """
        model = self._model
        B, c = model.B @ face.N, model.c - model.B @ face.centre
        B[list(face.active)], c[list(face.active)] = 0.0, 0.0
        offset_length = model.offset_length + norm(face.centre)
        y, active, feasible = nearest(B, c, offset_length)
        if not feasible or math.hypot(norm(y), norm(face.centre)) > model.radius + OUTSIDE_TOL:
            return None
        theta = face.theta + max(0.0, -face.lowest)
        tol = max(model.curvature_tol, 16 * EPS * theta.max(initial=0.0))
        convex = Model(np.diag(theta), face.g, B, c, face.radius, tol, False, offset_length)
        point = descend(convex, y, tuple(active))
        self.work += self._cost * (1 + len(point.active) / 2)
        y, active_there = face.centre + face.N @ point.y, (*face.active, *point.active)
        if model.value(y) < self._ceiling and model.meets(y, active_there):
            found = descend(model, y, active_there)
            self._offer(found.y, found.active)
        lam = np.zeros(len(c))
        lam[list(point.active)] = point.lam
        return lam

    def _dual_value(self, face: Face, lam: Vector) -> float:
        """The least f(y) + λ'(By - c) on the face. For any λ ≥ 0, no feasible point is lower."""
        model = self._model
        y = face.modified_minimiser(0.0, face.g - (lam / 2) @ model.B @ face.N).y
        return model.value(y) + float(lam @ (model.B @ y - model.c))
