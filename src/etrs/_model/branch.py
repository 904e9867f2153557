"""The model's global minimiser, by branch and bound over its faces (Beck and Pan).

A node is a face, with the cuts that may still bind on it. Its minimiser is one of the face's own
two, or else lies on a smaller face. The search can take exponential time, so it has a budget.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._problem.nearest import MISSING, nearest
from .._vectors.short import Vector, norm
from .descent import descend, feasible
from .model import Face, Model, Rows

# A convex relaxation costs about as much as trying every face of this many cuts (empirical).
_FEW = 4
# A face of a model of this size costs twice as much as a tiny one.
_COSTLY_SIZE = 60


class Candidate(NamedTuple):
    value: float
    y: Vector
    rows: Rows


class Outcome(NamedTuple):
    best: Candidate | None  # the lowest feasible point that was found below the ceiling
    complete: bool  # whether nothing lower can exist
    work: float  # in tiny faces


def lowest_point(model: Model, ceiling: float, cuts: Rows, budget: float) -> Outcome:
    """Search below `ceiling`. Only `cuts` count at first, and another once a winner exceeds it."""
    work = 0.0
    while True:
        chosen = list(cuts)
        part = model
        if len(cuts) < len(model.c):
            part = dataclasses.replace(model, B=model.B[chosen], c=model.c[chosen])
        else:
            chosen = list(range(len(cuts)))
        tree = _Tree(part, ceiling, budget - work)
        complete = tree.search()
        work += tree.work
        if tree.best is None:
            return Outcome(None, complete, work)
        excess = model.exceeded(tree.best.y)
        excess[chosen] = 0.0
        if excess.max(initial=0.0) <= 0:
            rows = tuple(chosen[i] for i in tree.best.rows)
            return Outcome(tree.best._replace(rows=rows), complete, work)
        if work > budget:
            return Outcome(None, False, work)
        worst = np.argsort(-excess)[: 1 + len(cuts) // 4]
        cuts = (*cuts, *worst[excess[worst] > 0].tolist())


def candidates(model: Model) -> list[Candidate]:
    """Every face's feasible minimisers, lowest first, for a model whose cuts cannot meet."""
    whole = model.whole
    if not model.single and feasible(model, whole, whole.minimiser.y):
        return [Candidate(-math.inf, whole.minimiser.y, ())]
    faces = [model.face((j,)) for j in range(len(model.c)) if whole.crosses(j)]
    found = [
        Candidate(model.value(f.minimiser.y), f.minimiser.y, f.rows) for f in faces if not f.empty
    ]
    for y, _ in [] if model.single else whole.minimisers[1:]:
        if feasible(model, whole, y):
            found.append(Candidate(model.value(y), y, ()))
    return sorted(found, key=lambda candidate: candidate.value)


class _Tree:
    def __init__(self, model: Model, ceiling: float, budget: float) -> None:
        self._model, self._ceiling, self._budget = model, ceiling, budget
        self._cost = 1 + (len(model.g) / _COSTLY_SIZE) ** 3
        self.best: Candidate | None = None
        self.work = 0.0

    def search(self) -> bool:
        stack: list[tuple[Rows, list[int]]] = [((), list(range(len(self._model.c))))]
        visited = 0
        while stack:
            if self.work > self._budget and visited >= 2**_FEW * (self._budget > 0):
                return False
            rows, undecided = stack.pop()
            order = self._visit(self._model.face(rows), undecided)
            stack += [((*rows, j), order[i + 1 :]) for i, j in reversed(list(enumerate(order)))]
            visited += 1
        return True

    def _visit(self, face: Face, undecided: list[int]) -> list[int]:
        """Try the face's own points. Returns the cuts to branch on, the likeliest first."""
        model = self._model
        self.work += self._cost
        if face.empty or model.value(face.minimiser.y) >= self._ceiling:
            return []
        if self._offer(face, face.minimiser.y):
            return []
        for local in face.minimisers[1:]:
            self._offer(face, local.y)
        undecided = [j for j in undecided if face.crosses(j)]
        weights = model.exceeded(face.minimiser.y)
        if len(undecided) >= _FEW or (not face.rows and undecided):
            relaxed = self._relax(face)
            if relaxed is None:
                return []
            weights = relaxed
        return sorted(undecided, key=lambda j: -weights[j])

    def _offer(self, face: Face, y: Vector) -> bool:
        """Keep y if it is the best so far, and say whether it is feasible."""
        if not feasible(self._model, face, y):
            return False
        if (value := self._model.value(y)) < self._ceiling:
            self.best, self._ceiling = Candidate(value, y, face.rows), value
        return True

    def _relax(self, face: Face) -> Vector | None:
        """The multipliers of the face's Lagrangian dual, or None if its bound settles the node.

        Adding shift·(‖z‖² - radius²) makes the objective convex, and nowhere higher on the ball.
        """
        model, shift = self._model, max(0.0, -face.lowest)
        B, c = model.B @ face.N, model.c - model.B @ face.centre
        B[list(face.rows)], c[list(face.rows)] = 0.0, 0.0
        beside = model.beside + norm(face.centre)
        start = nearest(B, c, beside)
        if (
            not start.feasible
            or math.hypot(norm(start.y), norm(face.centre)) > model.radius + MISSING
        ):
            return None
        convex = Model(
            np.diag(face.theta + shift), face.g, B, c, face.radius, model.flat, False, beside
        )
        point = descend(convex, start.y, tuple(start.rows))
        self.work += self._cost * (1 + len(point.rows) / 2)
        y = face.centre + face.N @ point.y
        if model.value(y) < self._ceiling and model.exceeded(y).max() <= model.tie(y):
            found = descend(model, y, (*face.rows, *point.rows))
            self._offer(model.face(found.rows), found.y)
        lam = np.zeros(len(c))
        lam[list(point.rows)] = point.lam
        # Any λ ≥ 0 gives a bound, however the descent has fared.
        z = face.shifted(0.0, face.g - (lam / 2) @ B).y
        return None if model.value(z) + lam @ (model.B @ z - model.c) >= self._ceiling else lam
