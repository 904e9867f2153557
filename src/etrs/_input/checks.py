"""Check one solve's arguments, and convert them to flat float64 vectors."""

import math
from typing import Any

import numpy as np

from .._constraints.blocks import Block, check_constraints
from .._linalg.conversion import finite_array, positive_number, real_number
from .._linalg.device_layout import layout_on
from .._linalg.layout import Layout, LongVector
from .._linalg.portable import Resident, reshaped, size
from .._linalg.ranks import Ranks, is_distributed, on_every_rank
from .._linalg.source import Source, Sources
from .._options import ANYWHERE, Options, flag
from .._terms import term
from .bounds import check_bounds
from .problem import Arguments, Form, Problem


def check_kinds(A: Source, form: Form, given: Arguments) -> None:
    """Refuse a mixture of whole and scattered vectors. Ranks that pass agree on a's kind."""
    vectors = given.vectors(form)

    def check() -> None:
        spread = [name for name, value in vectors.items() if is_distributed(value)]
        if (spread or A.distributed) and not is_distributed(given.a):
            raise TypeError(
                f"{form.vector} must be a DistributedArray, because {[*spread, A.name][0]} is "
                "spread over MPI ranks. For whole vectors, use etrs.adapters.mpi_run"
            )

    on_every_rank([*vectors.values(), A.distributed], check)


def check_arguments(sources: Sources, form: Form, given: Arguments) -> Problem:
    """Convert real arguments, or raise an error that names the bad one."""
    check = _check_scattered if is_distributed(given.a) else _check
    problem = check(sources, form, given)
    if not math.isfinite(problem.layout.norm(problem.a) / problem.radius):
        raise ValueError(f"radius is too small beside {form.vector}: their ratio overflows")
    if given.bounds is None:
        return problem
    if problem.on_sphere:
        raise ValueError(
            "on_sphere cannot be combined with bounds: it needs a direction that nothing limits. "
            "Pass a few of them as constraints"
        )
    box = check_bounds(given.bounds, problem.layout, problem.shape, sources.A.dims)
    return problem._replace(box=box)


def check_ball(form: Form, given: Arguments) -> tuple[float, float | None]:
    """The radius, and the misfit that least squares may have in its place."""
    if form.least_squares and (given.radius is None) == (given.misfit is None):
        raise ValueError("give exactly one of radius and misfit")
    if given.misfit is None:
        return _check_radius(given.delta, given.radius), None
    if flag(given.on_sphere, "on_sphere"):
        raise ValueError("on_sphere cannot be combined with misfit: it needs a radius")
    return math.inf, positive_number(given.misfit, "misfit")


def _check_radius(delta: Any, radius: Any) -> float:
    """The radius, from whichever of the two is given."""
    if (delta is None) == (radius is None):
        raise ValueError("give exactly one of delta (the squared radius) and radius")
    name, value = ("delta", delta) if radius is None else ("radius", radius)
    if real_number(value, name) == math.inf:
        raise ValueError(
            f"{name} must be positive and finite, not inf. For a ball that does not bind, pass a "
            f"{name} that is safely above the answer's, such as a thousand times that"
        )
    number = positive_number(value, name)
    return math.sqrt(number) if radius is None else number


def check_options(options: Options, problem: Problem) -> None:
    """Refuse the options that cannot work on this problem."""
    layout = problem.layout
    sides = sum(int(np.isfinite([b.lower, b.upper]).sum()) for b in problem.blocks)
    if options.method == "alternating" and sides > 1:
        raise not_for_alternating("but the constraints have more")
    if layout.spread:
        shared = {
            name: value is None if name in Sources._fields else value
            for name, value in vars(options).items()
            if name not in ("callback", "progress")
        }
        _require_same(layout, shared)
        if options.eigensolver not in ANYWHERE:
            raise ValueError(f'eigensolver="{options.eigensolver}" cannot work on MPI ranks')
    for source in filter(None, problem.sources):
        if layout.spread and source.diagonal is not None:
            raise TypeError(f"{source.name} must act on DistributedArrays, but is a matrix")
        if source.distributed is not None and not layout.spread:
            raise TypeError(f"{source.name} is spread over MPI ranks, but the vectors are not")


def not_for_alternating(cause: str) -> ValueError:
    alternating, subspace = term('method="alternating"'), term('method="subspace"')
    return ValueError(f"{alternating} is for one cut, {cause}. Use {subspace}")


def _require_same(layout: Layout, values: dict[str, Any]) -> None:
    """Ranks that differ in these would fall out of step."""
    first, *others = layout.gather(values)
    for other in others:
        for name in first:
            if first[name] != other[name]:
                raise ValueError(f"{name} must be the same on every rank")


def _check_scattered(sources: Sources, form: Form, given: Arguments) -> Problem:
    layout, A = Ranks(given.a, form.vector), sources.A
    if A.size not in (None, layout.n):
        raise ValueError(f"{form.vector} has {layout.n} entries, but {A.name} has {A.size} columns")
    problem = layout.together(lambda: _check(sources, form, given, layout))
    limits = [(block.lower.tolist(), block.upper.tolist()) for block in problem.blocks]
    shared = {
        "radius": problem.radius,
        "misfit": problem.misfit,
        "c": limits[0],
        "the constraints' bounds": limits[1:],
        "on_sphere": problem.on_sphere,
        "whether x0 is given": problem.x0 is None,
        "whether center is given": problem.center is None,
        "whether bounds is given": given.bounds is None,
    }
    _require_same(layout, shared)
    return problem


def _check(sources: Sources, form: Form, given: Arguments, ranks: Ranks | None = None) -> Problem:
    A, a, b, c = sources.A, given.a, given.b, given.c
    (radius, misfit), on_sphere = check_ball(form, given), flag(given.on_sphere, "on_sphere")
    if b is not None and c is None:
        raise ValueError("b is given without c; the cut b'x ≤ c needs both")
    c = math.inf if c is None else real_number(c, "c")
    if b is None and c != math.inf:
        raise ValueError("c is given without b; the cut b'x ≤ c needs both")

    a = finite_array(a if ranks is None else ranks.local(a, form.vector), form.vector)
    n = size(a) if A.size is None else A.size
    layout = layout_on(given.a.device, n) if isinstance(given.a, Resident) else ranks or Layout(n)
    if (size(a) if ranks is None else ranks.n) == 0:
        raise ValueError(f"{form.vector} is empty")
    # A callable has no shape of its own, so there any array may stand for its entries.
    grid, n = tuple(a.shape) if A.size is None else A.dims, layout.length

    def flat(array: LongVector, name: str) -> LongVector:
        shape = tuple(array.shape)
        if size(array) != n or not (shape == grid or max(shape, default=1) == n):
            also = f" or shape {grid}" if grid is not None and len(grid) > 1 else ""
            like = form.vector if A.size is None else A.name
            raise ValueError(
                f"{name} has shape {shape}; to match {like} it must have length {n}{also}"
            )
        return reshaped(array)

    def vector(value: Any, name: str) -> LongVector:
        return flat(finite_array(layout.local(value, name), name), name)

    shape, a = tuple(a.shape), flat(a, form.vector)
    a *= form.sign
    row = layout.stack(0) if b is None else vector(b, "b")[None, :]
    cut = Block("b", row, np.full(row.shape[0], -math.inf), np.full(row.shape[0], c))
    blocks = check_constraints(cut, given.constraints, layout)
    x0 = None if given.x0 is None else vector(given.x0, "x0")
    center = None if given.center is None else vector(given.center, "center")
    problem = Problem(form, sources, layout, shape, a, blocks, radius, x0, on_sphere)
    return problem._replace(misfit=misfit, center=center)
