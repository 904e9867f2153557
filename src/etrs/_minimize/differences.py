"""Derivatives by finite differences.

No sample leaves the bounds. Nor does one cross another inequality, if the opposite side is free.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._linalg.short import EPS, Vector
from .noise import SAMPLES, SEGMENT
from .region import Region

Function = Callable[[Vector], float]

# A variable that stays below 1 is taken to be of the largest size that it has had, once that size
# accounts for the first share of f(x0). Until then it may merely happen to be near zero, which
# would drown its differences in rounding, so its size is at least the second (both empirical).
_MATTERS, _LEAST_SIZE = 1e-4, 1e-4
# This share of a variable's size balances the truncation and rounding of a central difference.
_SHARE = EPS ** (1 / 3)
# `calibrate` tries steps from this share of max(1, |x|) down to this share of a variable's size,
# each shorter than the last by this factor.
_LONGEST, _SHORTEST, _RUNG = 2.0**-6, 2.0**-42, 8.0
# A parabola misses f by some share of its variation over a step. Up to the first share f counts as
# smooth; at a kink the share is 0.11. Below the second, the step resolves the shape of f.
_SMOOTH, _RESOLVED = 0.03, 1e-6
# Variables share a difference if their distances to singular bounds are within this factor.
_BAND = 1e6


class Differences:
    """Finite differences in a region, with steps in proportion to each variable's size."""

    def __init__(self, region: Region, x0: Vector) -> None:
        self._region = region
        self._lower, self._upper = region.box
        # Bounds within rounding of each other leave no room to sample in.
        self._free = np.flatnonzero(self._upper - self._lower > 16 * EPS * np.abs(x0)).tolist()
        self._seen, self._least = np.minimum(np.abs(x0), 1.0), np.where(x0 == 0, 1.0, _LEAST_SIZE)
        self._typical = np.where(x0 == 0, 1.0, self._seen)
        self.shares = np.full(len(x0), _SHARE)  # of the sizes: the gradient's steps
        self._first: float | None = None  # |f| at the start
        self._calibrated = math.inf  # |f| where the shares were chosen

    def observe(self, x: Vector, value: float, gradient: Vector) -> bool:
        """Learn the variables' sizes from an iterate. Returns whether any has changed."""
        self._first = abs(value) if self._first is None else self._first
        if abs(value) > _RUNG * self._calibrated:  # f now rounds too coarsely for short steps
            self.shares = np.maximum(self.shares, _SHARE)
        self._seen = np.maximum(self._seen, np.minimum(np.abs(x), 1.0))
        self._least[np.abs(gradient) * self._seen > _MATTERS * self._first] = 0.0
        before, self._typical = self._typical, np.maximum(self._seen, self._least)
        return not np.array_equal(before, self._typical)

    def sizes(self, x: Vector) -> Vector:
        """The distance over which the gradient is taken to vary, for each variable.

        Near a singular bound that is the distance to it, lengthened if x rounds coarsely there.
        """
        sizes = np.maximum(np.abs(x), self._typical)
        if not self._region.singular:
            return sizes
        distance = self._region.singular.distance(x)
        near = np.sqrt(distance) * np.sqrt(np.maximum(distance, np.abs(x)))
        return np.asarray(np.minimum(sizes, near))

    def segment(self, x: Vector, rng: np.random.Generator) -> list[Vector]:
        """Evenly spaced points in a feasible direction. x is left out, since it may be a kink."""
        sizes = self.sizes(x)
        p = SEGMENT * sizes * rng.uniform(-1, 1, len(x))
        p = np.where((self._lower <= x + p) & (x + p <= self._upper), p, -p)
        end = self._region.project(x + p, sizes / sizes.max())
        p = 0 * p if end is None else end - x
        return [x + p * (k / (SAMPLES + 1)) for k in range(1, SAMPLES + 1)]

    def gradient(self, f: Function, x: Vector, value: float, least: Vector | float) -> Vector:
        """The slope of a parabola through three values of f, for each variable.

        No step is a smaller share of its variable's size than `least`.
        """
        steps, gradient = np.maximum(self.shares, least) * self.sizes(x), np.zeros(len(x))
        for i in self._free:
            gradient[i] = _slope(self._samples(f, x, value, i, steps[i]))
        return gradient

    def calibrate(self, f: Function, x: Vector, value: float, eps: float) -> Vector:
        """Choose the steps that make `gradient` most exact at x, and return the errors left.

        The error falls with the step until the rounding of f takes over.
        """
        sizes, errors, rounding = self.sizes(x), np.zeros(len(x)), eps * abs(value)
        self._calibrated = abs(value)
        for i in self._free:
            least, resolved = math.inf, False
            for h, miss, variation in self._ladder(f, x, value, i):
                error = (miss + rounding) * _RUNG / h
                if resolved and error >= least:
                    break
                if error < least and (variation or least == math.inf):
                    least, self.shares[i] = error, h / sizes[i]
                    errors[i] = error if miss <= _SMOOTH * variation + _RUNG * rounding else 0.0
                    resolved = miss <= _RESOLVED * variation + _RUNG * rounding
        return errors

    def product(
        self,
        jac: Callable[[Vector], Vector],
        x: Vector,
        gradient: Vector,
        v: Vector,
        steps: Vector,
        central: bool,
    ) -> Vector:
        """The Hessian times v. No variable moves by more than its entry of `steps`."""
        distance = self._region.singular.distance(x)
        steps = np.minimum(steps, np.minimum(self._upper - self._lower, distance) / 2)
        v = np.where(steps > 0, v, 0.0)
        # Steps that suit the variables next to a singular bound would not move the others at all.
        bands = np.floor(np.log(np.maximum(self._typical / distance, 1.0)) / math.log(_BAND))
        image = np.zeros(len(x))
        for band in np.unique(bands[v != 0]):
            image += self._difference(jac, x, gradient, v * (bands == band), steps, central)
        return image

    def _difference(
        self,
        jac: Callable[[Vector], Vector],
        x: Vector,
        gradient: Vector,
        v: Vector,
        steps: Vector,
        central: bool,
    ) -> Vector:
        h = 1 / float((np.abs(v[v != 0]) / steps[v != 0]).max())
        for ahead, behind in self._pairs(x, h * v, central):
            first, second = (gradient if end is x else jac(end) for end in (ahead, behind))
            if np.isfinite(first).all() and np.isfinite(second).all():
                return (first - second) / h
        return np.full(len(x), np.nan)

    def _pairs(self, x: Vector, p: Vector, central: bool) -> Iterator[tuple[Vector, Vector]]:
        """Pairs of points near x that differ by p, the best first."""
        ahead, behind = x + p, x - p
        forward, backward = self._region.admits(ahead), self._region.admits(behind)
        if central and forward and backward:
            yield x + p / 2, x - p / 2
        if forward:
            yield ahead, x
        if backward:
            yield x, behind
        fits = (self._lower <= ahead) & (ahead <= self._upper)
        yield np.where(fits, ahead, x), np.where(fits, x, behind)

    def _ladder(
        self, f: Function, x: Vector, value: float, i: int
    ) -> Iterator[tuple[float, float, float]]:
        """Ever shorter steps, each with how far its parabola misses the next one's samples, and
        with how much f varies over it."""
        size = float(self.sizes(x)[i])
        h = min(_LONGEST * max(1.0, size), float(self._upper[i] - self._lower[i]) / 4)
        coarse = self._samples(f, x, value, i, h)
        while h > _SHORTEST * size:
            fine = self._samples(f, x, value, i, h / _RUNG)
            if coarse and fine:
                miss = max(abs(t * (_slope(coarse, t) - slope)) for t, slope in fine)
                yield h, miss, max(abs(t * slope) for t, slope in coarse)
            coarse, h = fine, h / _RUNG

    def _samples(
        self, f: Function, x: Vector, value: float, i: int, h: float
    ) -> list[tuple[float, float]]:
        """Two offsets of variable i, each with the slope of its chord. Empty if there are none."""
        h = min(h, (self._upper[i] - self._lower[i]) / 4)

        def moved(t: float) -> Vector:
            point = x.copy()
            point[i] += t
            return point

        stencils = [
            [moved(t) for t in pair]
            for pair in ((h, -h), (h, 2 * h), (-h, -2 * h))
            if all(self._lower[i] <= x[i] + t <= self._upper[i] for t in pair)
        ]
        for points in sorted(
            stencils, key=lambda points: not all(map(self._region.admits, points))
        ):
            offsets = [float(point[i] - x[i]) for point in points]
            if len({0.0, *offsets}) == 3:
                chords = [(t, (f(p) - value) / t) for t, p in zip(offsets, points, strict=True)]
                if all(math.isfinite(s) for _, s in chords):
                    return chords
        return []


def _slope(chords: list[tuple[float, float]], t: float = 0.0) -> float:
    """The slope of the chord from 0 to t, on the parabola that has these two chords."""
    if not chords:
        return math.nan
    (a, first), (b, second) = chords
    return first + (second - first) * ((t - a) / (b - a))
