"""Take a call's arguments through the changes of variables that they need, and check them once.

In order: onto a device, from least squares to its normal equations, from arrays that every MPI rank
holds whole to scattered ones, from complex numbers to pairs of real ones, and from x to x - center.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from .._linalg.conversion import ComplexData
from .._linalg.device import Device
from .._linalg.portable import reshaped, size
from .._linalg.ranks import is_distributed, on_every_rank
from .._linalg.source import Sources, as_source
from .._options import Options, flag
from .arrays import is_complex, mapped
from .broadcast import Slices, is_broadcast
from .center import centered
from .checks import check_arguments, check_ball, check_kinds, check_options
from .complex_data import complex_problem
from .on_device import arguments_on, choose_device, rectangular_on
from .operands import Operands
from .problem import Arguments, Change, Form, Problem
from .rectangular import Normal


def prepare(operands: Operands, given: Arguments, options: Options) -> Problem:
    """The problem that these arguments pose, or an error that names the bad one."""
    form = operands.form
    device = choose_device(operands.given, form, given) if options.on_device else None
    if device is not None:
        given = arguments_on(device, given, form)
    if form.least_squares:
        problem = _normal_equations(operands, device, given, options)
    else:
        problem = _real_problem(operands.sources(device), form, given)._replace(given_a=given.a)
    check_options(options, problem)
    return problem._replace(variables=(*problem.variables, device))


def _normal_equations(
    operands: Operands, device: Device | None, given: Arguments, options: Options
) -> Problem:
    """The problem with A = G'G and a = G'd. `given.a` is d. It takes that product with G'."""
    form, d = operands.form, given.a
    G = operands.given[form.matrix]

    def check_numbers() -> None:
        check_ball(form, given)
        least = 2 + flag(given.on_sphere, "on_sphere") + (given.center is not None)
        if options.max_matvecs < least:
            raise ValueError(f"max_matvecs must be at least {least} for this least-squares problem")

    on_every_rank([d, G], check_numbers)
    fit = Normal(G if device is None else rectangular_on(device, G), d, options.tol)
    a, A = fit.start(), fit.source()
    if is_distributed(a) and not hasattr(a, "local_array"):
        raise TypeError("G's adjoint returns a StackedDistributedArray, which x cannot be")
    given = given._replace(a=_on_grid(a, A.dims))
    sources = on_every_rank([a], lambda: operands.sources(device, A))
    if is_broadcast(a):
        slices = Slices(given.a)
        problem = _real_problem(sources.map(slices.source), form, slices.arguments(given, form))
        problem = problem.after("slices", Change(lambda x: slices.scattered(x, "x"), slices.joined))
    else:
        problem = _real_problem(sources, form, given)
    fit.layout = problem.layout
    problem = problem._replace(fit=fit)
    return problem if problem.center is None else centered(problem)


def _real_problem(sources: Sources, form: Form, given: Arguments) -> Problem:
    check_kinds(sources.A, form, given)
    if is_complex(given.a, form.vector) or sources.A.is_complex_matrix:
        return complex_problem(sources, form, given)
    return check_arguments(sources.map(lambda source: as_source(source, source.name)), form, given)


@contextlib.contextmanager
def explaining_complex_data(operands: Operands) -> Iterator[None]:
    """Say what to do if a real problem turns out to have a complex argument or product."""
    try:
        yield
    except ComplexData as error:
        vector = operands.form.vector
        curable = error.name.removeprefix("a product with ") in (
            "b",
            "x0",
            "center",
            *operands.given,
        )
        cure = f", but {vector} is real. For a complex x, pass {vector} as complex"
        raise TypeError(f"{error.name} is complex{cure}" if curable else str(error)) from None


def _on_grid(a: Any, dims: tuple[int, ...] | None) -> Any:
    """a shaped like G's `dims`. Under MPI that needs each rank to hold whole rows."""
    if dims is None:
        return a
    if is_distributed(a):
        sizes = a.base_comm.allgather(a.local_array.size)
        if any(length % math.prod(dims[1:]) for length in sizes):
            return a
    return mapped(
        lambda part: reshaped(part, (size(part) // math.prod(dims[1:]), *dims[1:])), "x", a
    )
