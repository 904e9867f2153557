"""Find a KKT point: follow the central path, and try its face whenever the gap has fallen enough.

The path ends in the middle of the set of minimisers, which in a very large ball can be so far out
that rounding hides the objective. So it starts in a ball of the problem's own size, and starts
again in a larger one only if it reaches the sphere.
"""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from ..._linalg.short import EPS, Vector, power_of_two
from .face import face_at, settle
from .model import Model
from .newton import Sizes
from .path import Path
from .program import Point, Program, norm
from .saddle import Breakdown

# Each ball is this many times as large as the last, or as the problem's own size (empirical).
_GROWTH = 1e3
# The path has reached the sphere at this share of the radius.
_FULL = 0.97
# The face is first tried at this relative gap, and again each time that has fallen by this factor.
_FIRST_GAP, _NEXT_GAP = 1e-6, 1e-2
# A path ends after this many steps, or after this many in a row that are shorter than this.
_MOST_STEPS, _SHORT_STEPS, _SHORT = 200, 8, 1e-2

Watch = Callable[[Path, float], bool]


def follow(
    program: Program, A: Model, x: Vector, spread: float, watch: Watch | None = None
) -> Iterator[Point | None]:
    """Yield a feasible point or None for each step from x, until rounding allows no further one.

    It starts about `spread` times its ball's radius from the bounds.
    The caller stops when a point is good enough. `watch` sees the path and its unit of length after
    every step, and says whether the ball is too small.
    """
    A.approximation()
    length = _own_length(program, A, x)
    radius = min(_GROWTH * length, 2 * _corner(program) or math.inf, program.radius)
    while True:
        unit = power_of_two(radius)
        scaled = program.in_units(unit)
        path = Path(scaled, A, radius / unit, x / unit, spread)
        if not (yield from _one_path(scaled, A, path, min(length, radius) / unit, unit, watch)):
            return
        # Beyond 1/eps of the problem's size, only a ray along which f falls can lead further.
        growth = _GROWTH if radius * EPS < length else radius / length
        if radius == program.radius or (radius := min(radius * growth, program.radius)) == math.inf:
            return


def refine(program: Program, A: Model, point: Point) -> Iterator[Point]:
    """Yield better points on the face of one that is near a solution, for as long as that works."""
    A.approximation()
    unit = power_of_two(_own_length(program, A, point.x))
    scaled, (x, g, mu, lam, _) = program.in_units(unit), _rescaled(point, 1 / unit)
    length = norm(x) or 1.0
    sizes = Sizes(length, norm(g) + norm(scaled.a) + mu * length or 1.0, norm(lam))
    for better in settle(scaled, A, face_at(scaled, x, lam, mu), sizes):
        yield _rescaled(better, unit)


def _one_path(
    program: Program, A: Model, path: Path, length: float, unit: float, watch: Watch | None
) -> Generator[Point | None, None, bool]:
    """Yield the points of one path. Returns whether its ball is too small."""
    short_steps, tried, too_small = 0, math.inf, False
    for count in range(1, _MOST_STEPS + 1):
        try:
            with np.errstate(all="ignore"):
                point = path.advance()
            short_steps = short_steps + 1 if path.last_step < _SHORT else 0
        except Breakdown:
            if count == 1:
                return False
            point, short_steps = None, _SHORT_STEPS
        too_small = watch is not None and watch(path, unit)
        yield None if point is None else _rescaled(point, unit)
        if path.radius < program.radius and _presses_on_sphere(program, A, path):
            return True

        gap, sizes = path.gap, path.sizes
        size = sizes.gradient * max(sizes.length, length)
        last = short_steps == _SHORT_STEPS or count == _MOST_STEPS or gap <= EPS * EPS * size
        # Where the gradient tends to zero, the gap is small only beside the rounding in a value.
        small = max(_FIRST_GAP * size, EPS * A.norm * sizes.length**2)
        if last or gap <= min(small, _NEXT_GAP * tried):
            tried = gap
            for point in settle(program, A, path.face(), sizes):
                yield _rescaled(point, unit)
            if last:
                break
            path.remeasure()
    return too_small


def _presses_on_sphere(program: Program, A: Model, path: Path) -> bool:
    """Whether the path's ball holds x back. If a = 0, a tiny μ shows only the rounding in A."""
    is_full = path.fullness > _FULL and path.remaining < 1 - _FULL
    return is_full and (bool(program.a.any()) or path.mu > A.error())


def _own_length(program: Program, A: Model, x: Vector) -> float:
    """A length that a solution is seldom far below: x's, the limits' or a gradient step's."""
    limits = np.abs(np.concatenate((program.lower, program.upper)))
    by_limits = norm(limits[limits < program.radius]) or math.inf
    by_gradient = norm(program.a) / A.norm if A.norm else math.inf
    if not program.a.any():
        by_gradient = 0.0 if x.any() else math.inf
    return min(max(program.length(x), min(by_limits, by_gradient)), program.radius)


def _corner(program: Program) -> float:
    """The length of the box's farthest corner, roughly so with a metric."""
    n = program.n
    corner = np.maximum(-program.lower[:n], program.upper[:n])
    return program.length(corner) if corner.max() < program.radius else math.inf


def _rescaled(point: Point, factor: float) -> Point:
    return point._replace(
        x=point.x * factor, g=point.g * factor, lam=point.lam * factor, drift=point.drift * factor
    )
