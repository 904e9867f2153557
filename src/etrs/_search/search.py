"""One solve's state: the current model and its best point."""

import dataclasses
import math

import numpy as np

from .._model.model import POINT_RADIUS, Model, Point, Rows
from .._model.solution import STEERING_WORK, Solution, solve_locally, solve_one_row
from .._proof.iterate import Curvatures, Iterate, Lifter
from .._proof.prover import Prover
from .._vectors.short import Vector
from .room import Spectra


class Search:
    """`model`, `solution` and `best` describe the basis as it was at the last `update`.

    The basis's mark "best" must hold a feasible point from the start.
    """

    model: Model
    solution: Solution
    best: Iterate

    def __init__(self, lifter: Lifter, prover: Prover, certify: bool) -> None:
        self.lifter, self.prover, self.certify = lifter, prover, certify
        self.space, self.problem, self.accuracy = lifter.space, lifter.problem, lifter.accuracy
        self.basis = self.space.basis
        self.note = ""  # for the result's message
        # Marks of points that may lead lower, each tried once. A missing mark is the origin, which
        # keeps a warm start from ending higher than a cold one would begin.
        self.hints = ["origin"]
        self._rows: Rows = ()
        self._steered_at, self._version = 0, -1

    @property
    def curvatures(self) -> Curvatures:
        return Curvatures(self.solution.lowest, self.prover.floor(self.solution.lowest))

    @property
    def in_gap(self) -> bool:
        return self.prover.in_gap(self.best, self.solution.lowest)

    def update(self, *, steer: bool = False) -> Iterate:
        """Project the problem on the basis and solve it there."""
        basis, feasible, accuracy = self.basis, self.problem.feasible, self.accuracy
        coordinates, count = basis.coordinates, self.space.operator.count
        self.model = model = Model(
            basis.H,
            coordinates[0],
            coordinates[1:],
            self.problem.cuts.c,
            radius=max(feasible.radius, POINT_RADIUS),
            flat=accuracy.flat,
            single=feasible.single and feasible.start is not None,
            beside=feasible.distance,
            polish=accuracy.anchored,
        )
        y, hints = basis.mark("best"), [basis.mark(name) for name in self.hints]
        # A short search whenever the products have doubled keeps most solves with several rows from
        # converging to a point that the proof would then refuse.
        budget = None
        if steer or count >= 2 * self._steered_at:
            budget, self._steered_at = STEERING_WORK * self.certify, count

        def solve() -> Solution:
            if self.problem.cuts.parallel:
                return solve_one_row(model, y, self._rows)
            return solve_locally(model, y, self._rows, hints, budget)

        self.solution = solution = self.space.layout.agreed(solve)
        self.hints, self._rows, self._version = [], solution.point.rows, basis.version
        basis.marks["best"] = solution.point.y
        accuracy.observe(max(-solution.lowest, solution.highest, 0.0))
        self.best = self.lift(solution.point)
        return self.best

    def lift(self, point: Point) -> Iterate:
        return self.lifter.lift(point, self.curvatures)

    def follow(self, iterate: Iterate) -> Iterate:
        """The same point after a restart that has kept it, and what it holds fixed."""
        rotation, point = self.basis.rotation, iterate.point
        moved = dataclasses.replace(point, y=rotation @ point.y, held=rotation @ point.held)
        return dataclasses.replace(iterate, point=moved)

    def spectra(self) -> Spectra:
        """Small dense work only. The model has done it already, unless the basis has changed."""
        if self._version != self.basis.version:
            return (spectrum := np.linalg.eigh(self.basis.H)), spectrum
        whole, face = self.model.whole, self.model.face(self._rows)
        return (whole.theta, whole.N), (face.theta, face.N)

    def closest_cuts(self) -> list[int]:
        """Small dense work only. The cuts that the next step would reach, the nearest first."""
        model, point = self.model, self.solution.point
        towards = model.B @ (model.g - model.H @ point.y - point.mu * point.y)
        approached = np.flatnonzero(towards > 0)
        distances = (model.c - model.B @ point.y)[approached] / towards[approached]
        return list(approached[np.argsort(distances)].tolist())

    def check_bound(self, bound: float | None) -> None:
        """Raise ValueError if the basis refutes the user's lower bound on λ₁."""
        lowest, given = self.solution.lowest, self.prover.given

        def refuted() -> bool:
            return lowest < given - max(
                self.accuracy.negligible(self.best.sizes), 16 * self.accuracy.error
            )

        if given > -math.inf and refuted():
            self.space.operator.explore()  # the error is in proportion to the norm seen so far
            if refuted():
                raise ValueError(
                    f"eig_lower_bound = {bound} is false: the smallest eigenvalue is at most "
                    f"{lowest * self.problem.units.mu}"
                )

    def marked(self, names: list[str]) -> list[Vector]:
        """The coordinates under those of these names that the basis has."""
        return [self.basis.mark(name) for name in names if name in self.basis.marks]
