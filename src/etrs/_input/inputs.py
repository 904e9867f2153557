"""Check one solve's arguments, and convert them to flat float64 vectors."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._constraints.blocks import Block, check_constraints
from .._linalg.conversion import finite_array, positive_number, real_number
from .._linalg.device_layout import layout_on
from .._linalg.layout import Layout, LongVector
from .._linalg.portable import Resident, reshaped, size
from .._linalg.ranks import Ranks, is_distributed, on_every_rank
from .._linalg.source import Source
from .._options import Options


class Form(NamedTuple):
    """The user's objective is weight·(x'Ax - 2a'x), where a = sign·vector."""

    matrix: str
    vector: str
    sign: float
    weight: float


PAPER_FORM = Form("A", "a", 1.0, 1.0)
STEP_FORM = Form("hess", "grad", -1.0, 0.5)


class Arguments(NamedTuple):
    a: Any
    b: Any
    c: Any
    delta: Any
    radius: Any
    x0: Any
    constraints: Any


class Inputs(NamedTuple):
    """The arguments in the user's units. The vectors are this process's own copies."""

    layout: Layout
    a: LongVector
    blocks: list[Block]  # the first is the cut b'x ≤ c, which may have no row
    radius: float
    x0: LongVector | None
    shape: tuple[int, ...]


def check_kinds(A: Source, form: Form, given: Arguments) -> None:
    """Refuse a mixture of whole and scattered vectors. Ranks that pass agree on a's kind."""
    vectors = {form.vector: given.a, "b": given.b, "x0": given.x0}

    def check() -> None:
        spread = [name for name, value in vectors.items() if is_distributed(value)]
        if (spread or A.distributed) and not is_distributed(given.a):
            raise TypeError(
                f"{form.vector} must be a DistributedArray, because {[*spread, A.name][0]} is "
                "spread over MPI ranks. For whole vectors, use etrs.adapters.mpi_run"
            )

    on_every_rank([*vectors.values(), A.distributed], check)


def check_inputs(A: Source, form: Form, given: Arguments) -> Inputs:
    """Convert the arguments, or raise an error that names the bad one."""
    check_kinds(A, form, given)
    if is_distributed(given.a):
        inputs = _check_scattered(A, form, given)
    else:
        inputs = _check(A, form, given, None)
    if not math.isfinite(inputs.layout.norm(inputs.a) / inputs.radius):
        raise ValueError(f"radius is too small beside {form.vector}: their ratio overflows")
    return inputs


def check_options(options: Options, sources: Iterable[Source | None], inputs: Inputs) -> None:
    """Refuse the options that cannot work with these arguments."""
    layout = inputs.layout
    sides = sum(int(np.isfinite([b.lower, b.upper]).sum()) for b in inputs.blocks)
    if options.method == "alternating" and sides > 1:
        raise ValueError(
            'method="alternating" is for one cut, but the constraints have more. Use "subspace"'
        )
    if layout.spread:
        shared = {
            name: value is None if name in ("metric", "preconditioner") else value
            for name, value in vars(options).items()
            if name not in ("callback", "progress")
        }
        _require_same(layout, shared)
        if options.eigensolver != "auto":
            raise ValueError(f'eigensolver="{options.eigensolver}" cannot work on MPI ranks')
    for source in filter(None, sources):
        if layout.spread and source.diagonal is not None:
            raise TypeError(f"{source.name} must act on DistributedArrays, but is a matrix")
        if source.distributed is not None and not layout.spread:
            raise TypeError(f"{source.name} is spread over MPI ranks, but the vectors are not")


def _require_same(layout: Layout, values: dict[str, Any]) -> None:
    """Ranks that differ in these would fall out of step."""
    first, *others = layout.gather(values)
    for other in others:
        for name in first:
            if first[name] != other[name]:
                raise ValueError(f"{name} must be the same on every rank")


def _check_scattered(A: Source, form: Form, given: Arguments) -> Inputs:
    layout = Ranks(given.a, form.vector)
    if A.size not in (None, layout.n):
        raise ValueError(f"{form.vector} has {layout.n} entries, but {A.name} has {A.size} columns")
    inputs = layout.together(lambda: _check(A, form, given, layout))
    bounds = [(block.lower.tolist(), block.upper.tolist()) for block in inputs.blocks]
    shared = {"radius": inputs.radius, "c": bounds[0], "the constraints' bounds": bounds[1:]}
    _require_same(layout, shared | {"whether x0 is given": inputs.x0 is None})
    return inputs


def _check(A: Source, form: Form, given: Arguments, ranks: Ranks | None) -> Inputs:
    a, b, c, delta, radius, x0, constraints = given
    if (delta is None) == (radius is None):
        raise ValueError("give exactly one of delta (the squared radius) and radius")
    if radius is None:
        radius = math.sqrt(positive_number(delta, "delta"))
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

    radius, shape, a = positive_number(radius, "radius"), tuple(a.shape), flat(a, form.vector)
    a *= form.sign
    row = layout.stack(0) if b is None else vector(b, "b")[None, :]
    cut = Block("b", row, np.full(row.shape[0], -math.inf), np.full(row.shape[0], c))
    blocks = check_constraints(cut, constraints, layout)
    return Inputs(layout, a, blocks, radius, None if x0 is None else vector(x0, "x0"), shape)
