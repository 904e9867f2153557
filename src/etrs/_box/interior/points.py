"""Pose a problem with bounds to the interior-point method, and hand back its points."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..._constraints.rows import Rows
from ..._endings import TooLittleMemory
from ..._linalg.short import Vector
from ..memory import Memory
from ..problem import BoundedPoint, BoundedProblem
from ..products import Products
from . import schedule
from .feasibility import Found, Infeasible, find_feasible
from .fill import plan_factors
from .model import Model
from .program import Point, Program, norm

# Solves with the metric have this relative accuracy in a certificate of infeasibility.
_DUAL_ACCURACY = 1e-7

Points = Iterator[BoundedPoint | None]


class InteriorPoints:
    """Makes feasible points that tend to a KKT point. None stands for a step without one."""

    def __init__(self, problem: BoundedProblem, products: Products, memory: Memory) -> None:
        """It does no work until it is asked. Then it may raise TooLittleMemory."""
        self._problem, self._products, self._memory = problem, products, memory
        self.on_product: Callable[[], None] = lambda: None
        self.lowest = math.inf  # the least curvature seen along the equalities

    @functools.cached_property
    def fits(self) -> bool:
        """Whether `max_memory` leaves room for it."""
        try:
            return self._share >= 0 and self._program is not None
        except TooLittleMemory:
            return False

    @property
    def knows_A(self) -> bool:
        """Whether an earlier solve has left a complete model, so that no step takes a product."""
        A = self._products.state.model_of_A
        return A is not None and A.is_complete and self.fits

    def find_feasible(self) -> Found | Infeasible:
        """A feasible point, or a certificate that there is none. It takes no product with A."""
        problem, program = self._problem, self._program
        if program.is_feasible(x := program.clip(np.zeros(program.n))):
            return Found(x)
        if problem.metric is not None:  # an earlier solve may have confined it to a null space
            blocks = problem.given.blocks
            no_rows = [np.zeros(len(block.lower), dtype=bool) for block in blocks]
            self._products.state.restrict(Rows(blocks, no_rows, problem.layout, None), 0)
        return find_feasible(program, self._dual_norm)

    def feasible_near(self, x: Vector) -> Vector | None:
        """The nearest point on the constraints that x crosses, if that is feasible."""
        program = self._program._replace(a=x)
        start = Point(program.clip(x), 0 * x, 0.0, np.zeros(program.rows.size), 0.0)
        found = next(schedule.refine(program, Model.identity(len(x)), start), None)
        return None if found is None else found.x

    def on_path(self, x: Vector, spread: float) -> Points:
        """Follow the central path from near x, which need not be feasible."""
        program = self._program
        return self._converted(schedule.follow(program, self._model(), program.clip(x), spread))

    def on_face(self, point: BoundedPoint) -> Points:
        """Take Newton steps on the constraints that bind at a point that is near a solution."""
        start = Point(point.x, point.g, point.mu, point.lam, point.drift)
        return self._converted(schedule.refine(self._program, self._model(), start))

    def learn(self, products: int) -> bool:
        """Try for a complete model of A within this many products."""
        A = self._model()
        A.complete_within(products)
        if not A.is_complete:
            self.release()
        return A.is_complete

    def release(self) -> None:
        """Free the model of A, if memory is scarce."""
        if self._memory.is_scarce:
            self._products.state.model_of_A = None

    def _converted(self, points: Iterable[Point | None]) -> Points:
        A = self._model()
        for point in points:
            self.lowest = min(self.lowest, A.lowest)
            self._products.check_curvature(self.lowest, self._problem.stretch)
            yield None if point is None else self._problem.point(*point)

    def _model(self) -> Model:
        """A's, which may be from an earlier solve."""
        products, metric = self._products, self._program.metric
        A, like = products.state.model_of_A, None if metric is None else metric.known
        self._memory.make_room(products.state)
        if A is None:
            A = self._new_model(self._multiply, lambda: products.error, like)
        elif A.multiply != self._multiply:
            A.multiply, A.error, A.lowest = self._multiply, lambda: products.error, math.inf
        products.state.model_of_A = A
        return A

    def _multiply(self, v: Vector) -> Vector:
        self.on_product()
        return self._products.multiply(v)

    def _new_model(
        self, multiply: Callable[[Vector], Vector], error: Callable[[], float], like: Any = None
    ) -> Model:
        n, rng = self._problem.layout.n, self._products.space.rng
        return Model(multiply, error, n, rng, self._share // (8 * n), like)

    @functools.cached_property
    def _share(self) -> int:
        """The bytes for each model and for the sparse factors."""
        problem = self._problem
        parts = 1 + (problem.metric is not None) + (problem.polyhedron.rows.split > 0)
        return self._memory.for_interior(problem.polyhedron.rows) // parts

    @functools.cached_property
    def _program(self) -> Program:
        problem, polyhedron, box = self._problem, self._problem.polyhedron, self._problem.box
        entries = None if problem.metric is None else problem.metric.operator.source.matrix
        plan = plan_factors(entries, polyhedron.rows.sparse, self._share)
        far = problem.radius * problem.stretch  # no unit row reaches beyond in the ball
        lower = np.where(polyhedron.lower <= -2 * far, -math.inf, polyhedron.lower)
        upper = np.where(polyhedron.upper >= 2 * far, math.inf, polyhedron.upper)
        limits = np.concatenate((box.lower, lower)), np.concatenate((box.upper, upper))
        metric = (
            None if problem.metric is None else self._metric(entries if plan.with_metric else None)
        )
        return Program(problem.a, polyhedron.rows, *limits, problem.reach, metric, plan.pivots)

    def _metric(self, entries: Any) -> Model:
        """The model of the metric, which has to be learnt unless its sparse `entries` are given."""
        assert self._problem.metric is not None
        M = self._problem.metric.operator
        model = self._new_model(M, lambda: M.error)
        if entries is not None:
            S = scipy.sparse.diags_array(self._problem.scaling)
            model.know(scipy.sparse.csr_array(S @ entries @ S))
        return model

    def _dual_norm(self, c: Vector) -> float:
        """An upper bound on √(c'M⁻¹c)."""
        if (metric := self._problem.metric) is None:
            return norm(c)
        return math.sqrt(c @ metric.solve(c, _DUAL_ACCURACY)) * (1 + _DUAL_ACCURACY)
