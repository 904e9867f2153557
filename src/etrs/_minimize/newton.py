"""The trust-region iteration. Every step is an eTRS solve, so every iterate is feasible."""

import dataclasses
import math
from enum import IntEnum
from typing import Any

import numpy as np

from .._engine import Engine
from .._linalg.vectors import EPS, Vector, norm
from .._options import Options
from .._problem import STEP_FORM
from .._result import Result
from .halfspace import HalfSpace
from .objective import Objective

# A step is taken, shrinks the radius or grows it, according to the share of the predicted decrease
# that it achieves. These are the usual values (Nocedal and Wright).
_ACCEPT, _POOR, _GOOD = 1e-4, 0.25, 0.75
_SHRINK, _GROW = 0.25, 2.0
# f is trusted to this share of its size. Below that, the model's prediction stands in for it.
_F_ROUNDING = 100 * EPS
# The gradient cannot be made smaller than this share of ‖H‖‖x‖ + ‖g‖, which rounding x changes.
_GRADIENT_ROUNDING = 4 * EPS
# The loosest accuracy of a subproblem, relative to the projected gradient (empirical).
_FORCING = 0.1
# The proof only has to tell positive curvature from negative, so its tolerance is loose.
_PROOF_TOL = 1e-2
# A subproblem may take this many products per variable, and at least the second number.
_PRODUCTS_PER_VARIABLE, _LEAST_PRODUCTS = 10, 1000
# The iteration is lost in rounding after this many steps that improve neither f nor the gradient.
_PATIENCE = 10


class Outcome(IntEnum):
    """SciPy's status codes."""

    converged = 0
    maxiter = 1
    precision_loss = 2
    stopped = 99


class Newton:
    """The iterate x with its `value`, `gradient`, multiplier `lam` and `optimality`."""

    def __init__(
        self,
        objective: Objective,
        region: HalfSpace,
        x0: Vector,
        gtol: float,
        radii: tuple[float, float],
        options: Options,
    ) -> None:
        self.objective, self.region, self._gtol = objective, region, gtol
        self._first_radius, self._max_radius = radii
        self.radius = self._first_radius
        budget = max(_LEAST_PRODUCTS, _PRODUCTS_PER_VARIABLE * len(x0))
        self._options = dataclasses.replace(options, max_matvecs=budget)
        self.matvecs = 0
        self.proven = False
        self._hessian_norm = 0.0
        self._idle = 0

        x = region.project(x0)
        if not self._move(x, objective.value(x)):
            raise ValueError("fun or jac is not finite at x0, or at its projection")
        self._first_optimality = self._least_optimality = self.optimality

    def step(self, may_move: bool) -> Outcome | None:
        """Try one step. Returns the outcome if there is none to try."""
        if self._stationary:
            model = self._check_curvature()
            if -model.fun <= self._gtol * norm(model.x):
                self.proven = model.success
                return Outcome.converged
        if not may_move:
            return Outcome.maxiter
        if not self._stationary:
            model = self._descend()
        trial = self.region.project(self.x + model.x)
        if model.fun >= 0 or self._idle >= _PATIENCE or np.array_equal(trial, self.x):
            return Outcome.precision_loss

        before, value = self.value, self.objective.value(trial)
        rounding = _F_ROUNDING * abs(before)
        ratio = (before - value + rounding) / (rounding - model.fun)
        if not (ratio > _ACCEPT and self._move(trial, value)):
            ratio = 0.0
        if ratio < _POOR:
            self.radius = _SHRINK * norm(model.x)
        elif ratio > _GOOD and model.mu > 0:
            self.radius = min(_GROW * self.radius, self._max_radius)
        if self.value < before - rounding or self.optimality < self._least_optimality:
            self._idle, self._least_optimality = 0, self.optimality
        elif -model.fun <= rounding or self.radius < EPS * self._first_radius:
            self._idle += 1
        return None

    def _move(self, x: Vector, value: float) -> bool:
        """Make x the iterate, unless f or its gradient is not finite there."""
        if not math.isfinite(value):
            return False
        gradient = self.objective.gradient(x)
        if not np.isfinite(gradient).all():
            return False
        self.x, self.value, self.gradient = x, value, gradient
        self.lam = self.region.multiplier(x, gradient)
        self._projected = gradient + self.lam * self.region.b
        self.optimality = float(np.abs(self._projected).max())
        size = self._hessian_norm * np.abs(x).max() + np.abs(gradient).max()
        self._stationary = self.optimality <= max(self._gtol, _GRADIENT_ROUNDING * size)
        self._engine: Engine | None = None  # kept while steps from x are rejected
        return True

    def _descend(self) -> Result:
        """An inexact Newton step, more exact as the gradient falls. It needs no proof."""
        if self._engine is None:
            self._engine = Engine(self.objective.hessian(self.x), STEP_FORM, self._options)
        progress = self.optimality / max(self._first_optimality, self.optimality)
        forcing = min(_FORCING, math.sqrt(progress))
        forcing = max(forcing, _FORCING * self._gtol / self.optimality)
        tol = forcing * norm(self._projected) / norm(self.gradient)
        self._engine.options = dataclasses.replace(self._options, tol=tol, certify=False)
        model = self._solve(self._engine, self.gradient)
        self._hessian_norm = self._engine.operator_norm
        return model

    def _check_curvature(self) -> Result:
        """At a stationary point, prove that the model offers no descent, or find some.

        What is left of the projected gradient is dropped, and curvature too slight to beat gtol
        within the radius is shifted away. Otherwise both would have to be resolved to rounding.
        """
        if self._engine is None:
            self.radius = max(self.radius, self._first_radius)
            product, shift = self.objective.hessian(self.x), self._gtol / self.radius

            def shifted(v: Vector) -> Any:
                extra = shift * v
                image = np.asarray(product(v))
                return (image.reshape(-1) + extra).astype(np.result_type(image, np.float32))

            options = dataclasses.replace(self._options, tol=_PROOF_TOL)
            self._engine = Engine(shifted, STEP_FORM, options)
        return self._solve(self._engine, -self.lam * self.region.b)

    def _solve(self, engine: Engine, gradient: Vector) -> Result:
        b, room = self.region.b, self.region.room(self.x)
        model = engine.solve(gradient, b, room, delta=None, radius=self.radius, x0=None)
        self.matvecs += model.matvecs
        return model
