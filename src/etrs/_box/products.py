"""A's products, in the variables in which the methods for bounds work."""

import math

import numpy as np

from .._linalg.layout import LongVector
from .._linalg.short import Vector
from .._method import Goal
from .._proof.errors import CLEARLY, default_tol
from .._run import Run
from .._state import SolverState
from .problem import BoundedPoint, BoundedProblem


class Products:
    """The state's own operator without its unit, and the run and the goal that it serves."""

    def __init__(self, state: SolverState, run: Run, goal: Goal) -> None:
        self.state, self.space, self.run, self.goal = state, state.space, run, goal
        self.A = state.space.operator

    @property
    def count(self) -> int:
        """The run's products so far, in any method."""
        return self.run.products.spent

    @property
    def norm(self) -> float:
        """A lower bound on ‖A‖."""
        return self.A.norm * self.space.curvature_unit

    @property
    def error(self) -> float:
        """How far the product with a unit vector may be from the truth."""
        return self.A.error * self.space.curvature_unit

    @property
    def tol(self) -> float:
        return self.goal.tol or default_tol(self.space)

    @property
    def needs_accurate_value(self) -> bool:
        """For a proof, or for a misfit, about which a residual that meets `tol` says little."""
        objective = self.goal.objective
        return self.goal.certify or (objective.is_misfit and not objective.residual_only)

    def multiply(self, v: LongVector) -> LongVector:
        """A·v in a new vector."""
        image = self.A(v)
        image *= self.space.curvature_unit
        return image

    def check_curvature(self, curvature: float, stretch: float = 1.0) -> None:
        """Refuse an `eig_lower_bound` that is above a curvature which the search has seen."""
        doubt = max(math.sqrt(self.A.eps) * self.norm, CLEARLY * self.error) * stretch**2
        if curvature < self.goal.floor - doubt:
            raise self.goal.false_floor(curvature)


def measured(
    problem: BoundedProblem,
    products: Products,
    x: LongVector,
    mu: float = 0.0,
    lam: Vector | None = None,
) -> BoundedPoint:
    """A feasible x, with its gradient from a fresh product. That is free if x is zero."""
    lam = np.zeros(problem.polyhedron.count) if lam is None else lam
    return problem.point(x, products.multiply(x) - problem.a, mu, lam, 0.0)
