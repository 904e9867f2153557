"""Minimise the forward-backward envelope over a subspace. It takes no product with A.

For g(y) = Ay - a, a step size γ < 1/‖A‖ and the projection P on the feasible set, the envelope of
Stella, Themelis and Patrinos is

    φ(y) = f(y)/2 + g(y)'(z - y) + ‖z - y‖²/(2γ),     z = P(y - γg(y)).

It is smooth and has the problem's minimisers, and f(z)/2 ≤ φ(y). At y = x + c·V, with d = z - x,
W = V(I - γA) and G = WV',

    γ(φ(y) - f(x)/2) = γg(x)'d + ‖d‖²/2 - c'Wd + c'Gc/2.

In c, that has the gradient Gc - Wd and the Hessian G - WJW', where J is P's Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.layout import LongVector
from ..._linalg.short import EPS, Matrix, Vector, length_of
from ..dual_step import short_dot
from ..projection import FeasibleSet, Projection
from .subspace import Subspace

# Newton steps in one call, and trials in one line search.
_NEWTON_STEPS, _TRIALS = 3, 12
# No further step is taken once the decrease that it promises is this share of the first one's.
_ENOUGH = 0.2
# A step must gain this share of what its slope promises (Armijo's rule).
_SUFFICIENT = 1e-4
# Near the end, values differ only by rounding. A step is then judged by its final slope, which on a
# parabola is below this share of the first exactly when the value has fallen by enough.
_OVERSHOOT = 0.8
# The rounding in z, over ‖x‖.
_ROUNDING = 16 * EPS


class Trial(NamedTuple):
    """The envelope at y = x + c·V. The value and gradient are γ times φ's."""

    c: Vector
    projection: Projection
    d: LongVector
    value: float
    gradient: Vector


class Envelope:
    """φ around a feasible x, whose gradient is g."""

    def __init__(
        self, feasible: FeasibleSet, subspace: Subspace, x: LongVector, g: LongVector
    ) -> None:
        self._feasible, self._layout, self._W = feasible, feasible.layout, subspace.W
        self._x, self._g, self._gamma = x, g, subspace.gamma
        self._forward = x - subspace.gamma * g
        self._G = np.eye(subspace.size) - subspace.gamma * subspace.H
        self._least_curvature = max(_ROUNDING, subspace.gamma * subspace.error)  # less is noise
        self.flattest: Matrix = np.zeros((0, 0))  # the last Hessian's eigenvectors, lowest first

    def at(self, c: Vector) -> Trial:
        layout = self._layout
        u = layout.combine(c, self._W, onto=self._forward) if c.any() else self._forward
        projection = self._feasible.project(u)
        del u
        d = projection.z - self._x
        Wd = layout.overlaps(self._W, d) if len(c) else c
        Gc = layout.agreed(lambda: self._G @ c)
        value = self._gamma * layout.dot(self._g, d) + layout.dot(d, d) / 2
        return Trial(c, projection, d, value + short_dot(c, Gc / 2 - Wd), Gc - Wd)

    def hessian(self, trial: Trial) -> Matrix:
        return self._G - self._feasible.jacobian(trial.projection, self._W)

    def minimise(self) -> Trial:
        """Take a few damped Newton steps from c = 0."""
        layout, trial, first = self._layout, self.at(np.zeros(len(self._G))), 0.0
        noise = _ROUNDING * layout.norm(self._x) * self._gamma * layout.norm(self._g)
        inverse = np.zeros_like(self._G)
        for _ in range(_NEWTON_STEPS):
            gradient = trial.gradient
            if not gradient.any() or (
                first and self._promise(inverse, gradient) <= _ENOUGH * first
            ):
                break
            inverse = self._inverse(trial)
            first = first or self._promise(inverse, gradient)
            better = self._line_search(trial, -self._times(inverse, gradient), noise)
            if better is None:
                break
            trial = better
        return trial

    def _inverse(self, trial: Trial) -> Matrix:
        """Of the Hessian with its eigenvalues in absolute value, so that a step leads down."""
        hessian = self.hessian(trial)

        def invert() -> tuple[Matrix, Matrix]:
            values, vectors = np.linalg.eigh(hessian)
            return (
                vectors / np.maximum(np.abs(values), self._least_curvature)
            ) @ vectors.T, vectors.T

        inverse, self.flattest = self._layout.agreed(invert)
        return inverse

    def _times(self, matrix: Matrix, v: Vector) -> Vector:
        return self._layout.agreed(lambda: matrix @ v)

    def _promise(self, inverse: Matrix, gradient: Vector) -> float:
        return short_dot(gradient, self._times(inverse, gradient))

    def _line_search(self, start: Trial, step: Vector, noise: float) -> Trial | None:
        """A lower point along the step, or None. `noise` is the rounding in a value."""
        slope = short_dot(start.gradient, step)
        if not slope < 0:
            return None
        length = min(1.0, 2 * self._feasible.radius / length_of(step))
        for _ in range(_TRIALS):
            trial = self.at(start.c + length * step)
            change, final = trial.value - start.value, short_dot(trial.gradient, step)
            if change + noise <= _SUFFICIENT * length * slope:
                return trial
            if change <= noise and final <= -_OVERSHOOT * slope:
                return trial
            del trial
            length *= _shortening(slope * length, final * length, change if change > noise else 0.0)
        return None


def _shortening(slope: float, final: float, change: float) -> float:
    """Where on a unit step the minimum seems to be, from the slopes at its ends and its change.

    φ is often nearly linear until an entry meets its bound, and a parabola from there on. The last
    slope and the change place that corner, however near the start it is.
    """
    rise = final - slope
    if not rise > 0:
        return 0.5
    secant = -slope / rise
    curved = min(2 * (change - slope) / rise, 1.0) if change else 1.0
    return min(max(1 - curved + curved * secant, math.sqrt(EPS)), 0.9)
