"""The paper's bordered matrix D(t,λ) = [t, -g'; -g, A], where g = a - λb/2.

[1; x] is an eigenvector with eigenvalue -μ exactly when (A + μI)x = g and t = g'x - μ. It is the
smallest one exactly when A + μI is positive semidefinite too.
"""

from typing import Any

from .._linalg.conversion import finite_array, real_number
from .._linalg.kernels import add_multiple, dot, prepended
from .._linalg.layout import Layout, LongVector, Product
from .._linalg.operator import Operator
from .._linalg.pencil import Lazy
from .._linalg.source import as_source


def bordered(A: Product, g: LongVector, t: float) -> Product:
    """D, at one product with A per vector."""

    def product(z: LongVector) -> LongVector:
        head, tail = z[0], z[1:]
        image = prepended(t * head - dot(g, tail), A(tail))
        add_multiple(image[1:], -head, g)
        return image

    return product


def block_diagonal(corner: float, block: Product | None) -> Product | None:
    """diag(corner, block)."""
    return None if block is None else lambda z: prepended(corner * z[0], block(z[1:]))


class BorderedOperator(Lazy):
    """D(t,λ) = [t, -(a - λb/2)'; -(a - λb/2), A] as a SciPy `LinearOperator` of size n + 1.

    A takes any form that `solve` accepts, and is applied once per vector. The Lagrangian dual of
    the problem maximises k(t,λ) = (Δ + 1)·λ_min(D(t,λ)) - t - λc over t and λ ≥ 0.
    """

    def __init__(self, A: Any, a: Any, b: Any = None, t: float = 0.0, lam: float = 0.0) -> None:
        g = finite_array(a, "a").reshape(-1)
        t, lam = (real_number(finite_array(v, name), name) for v, name in ((t, "t"), (lam, "lam")))
        if b is not None:
            b = finite_array(b, "b").reshape(-1)
            if b.size != g.size:
                raise ValueError(f"b has length {b.size}, but a has length {g.size}")
            g -= (lam / 2) * b
        elif lam != 0:
            raise ValueError("lam is given without b")
        operator = Operator(as_source(A, "A"), Layout(g.size), audit=False)
        operator.unit = 1.0
        super().__init__(bordered(operator, g, t), g.size + 1)
