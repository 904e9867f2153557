"""A complex problem in n unknowns as a real one in 2n.

Write x as the pairs (Re xᵢ, Im xᵢ), which is how it lies in memory. Then Re(u*x) is the ordinary
inner product, and a Hermitian operator is a symmetric one with each eigenvalue twice. So the
objective, the ball, the cut and the multipliers are all unchanged.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._linalg.portable import copied, has_complex_type, in_double, namespace, reshaped
from .._linalg.ranks import is_distributed
from .._linalg.source import Source, Sources
from .arrays import is_complex, mapped, shape_of
from .checks import check_arguments
from .problem import Arguments, Change, Form, Problem


def pairs(z: NDArray[Any]) -> NDArray[Any]:
    """The real and imaginary parts in turn, in z's own precision. A view, if z allows one."""
    if (xp := namespace(z)) is not np:
        z = reshaped(z) if has_complex_type(z) else reshaped(in_double(z)) + 0j
        return reshaped(xp.stack((xp.real(z), xp.imag(z)), axis=1))
    z = np.ascontiguousarray(z, dtype=np.result_type(z.dtype, np.complex64))
    return z.reshape(-1).view(z.real.dtype)


def unpaired(x: NDArray[np.float64]) -> NDArray[np.complex128]:
    if namespace(x) is not np:
        return x[0::2] + 1j * x[1::2]
    return np.ascontiguousarray(x).reshape(-1).view(np.complex128)


def real_part(z: Any) -> Any:
    return namespace(z).real(z) if has_complex_type(z) else z


def _twice(v: Any) -> Any:
    return namespace(v).repeat(v, 2)


def by_parts(apply: Callable[[Any], Any], name: str) -> Callable[[Any], Any]:
    """A real operator on complex vectors. It takes two calls, since it may drop imaginary parts."""

    def product(z: Any) -> Any:
        real = apply(mapped(lambda part: copied(real_part(part)), name, z))
        real = mapped(copied, name, real)  # the operator may reuse its buffer
        imaginary = apply(mapped(lambda part: copied(namespace(part).imag(part)), name, z))
        return mapped(lambda re, im: re + 1j * im, name, real, imaginary)

    return product


def on_pairs(source: Source) -> Source:
    """A Hermitian operator as a symmetric one."""
    label = f"a product with {source.name}"
    in_two_calls, real = by_parts(source.apply, label), source.declared == "real"

    def apply(v: Any) -> Any:
        nonlocal real
        if not real:
            # The operator may overwrite its argument, which is needed again if it proves real.
            image = source.apply(mapped(lambda part: copied(unpaired(part)), label, v))
            real = not is_complex(image, label)
        if real:
            image = in_two_calls(mapped(unpaired, label, v))
        shape, n = shape_of(image, label), math.prod(shape_of(v, label)) // 2
        if math.prod(shape) != n:
            raise ValueError(f"{label} has shape {shape}; expected length {n}")
        return mapped(pairs, label, image)

    diagonal = source.diagonal
    return dataclasses.replace(
        source,
        apply=apply,
        size=None if source.size is None else 2 * source.size,
        dims=None,
        diagonal=None if diagonal is None else lambda: _twice(real_part(diagonal())),
        declared="real",
        asymmetry=source.asymmetry.replace("symmetric", "Hermitian"),
        held=source.held + 2,
    )


def complex_problem(sources: Sources, form: Form, given: Arguments) -> Problem:
    """The real problem in the pairs."""
    constraints = given.constraints
    if isinstance(constraints, list | tuple) and not constraints:
        constraints = None
    for name, value in (("constraints", constraints), ("bounds", given.bounds)):
        if value is not None:
            raise ValueError(
                f"{name} cannot apply to a complex x, whose entries have no order. Use the cut, or "
                "pose the problem in x's real and imaginary parts"
            )
    # The real parts are checked first, so that messages count n unknowns as the user does.
    real = check_arguments(sources, form, _each_vector(real_part, form, given))
    n, shape = real.layout.n, real.shape
    del real
    for source in filter(None, sources):
        if source.size not in (None, n):
            raise ValueError(
                f"{source.name} is {source.size} by {source.size}, but the vectors have length {n}"
            )
    if is_distributed(given.a):
        shape = given.a.local_array.shape
    problem = check_arguments(sources.map(on_pairs), form, _each_vector(pairs, form, given))
    change = Change(
        do=lambda z: mapped(pairs, "x", z),
        undo=lambda x: mapped(lambda part: reshaped(unpaired(part), shape), "x", x),
    )
    return problem.after("pairs", change)


def _each_vector(function: Callable[[Any], Any], form: Form, given: Arguments) -> Arguments:
    return given.with_vectors(lambda value, name: mapped(function, name, value), form)
