"""The user's G and d, and the normal equations' operator G'G."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._linalg.conversion import numeric_array
from .._linalg.layout import Layout
from .._linalg.portable import all_finite, has_complex_type, in_double, namespace, reshaped
from .._linalg.ranks import is_distributed, on_every_rank
from .._linalg.short import EPS
from .._linalg.source import (
    Source,
    declared_type,
    explicit_matrix,
    has_only_matmul,
    is_mpi_operator,
    matmul_product,
    quiet_product,
)
from .arrays import flattened, is_complex, is_single, mapped, shape_of
from .complex_data import by_parts, pairs, real_part

# The adjoint is tested on this many products. The solver's test of symmetry covers the later ones.
_ADJOINT_TESTS = 4
# The two sides of such a test may differ by this share of ‖G‖, in float64 and in float32, or by
# `tol`. That lets rounding pass, and the noise of a Jacobian by finite differences.
_MISMATCH_DOUBLE, _MISMATCH_SINGLE = 1e-6, 1e-4
_WRONG_ADJOINT = "has a wrong adjoint: rmatvec is not the conjugate transpose of matvec"
# Long vectors beside the solver's: G'd, and a copy for G.
_HELD = 2
_EPS_SINGLE = 2.0**-23
# Gx - d is off by this many eps of the size of its terms (empirical).
_MISFIT_ROUNDING = 4


def _entries(value: Any, name: str) -> NDArray[Any]:
    """This process's share of a vector's entries. Rank 0 counts those that every rank holds."""
    if not is_distributed(value):
        return reshaped(numeric_array(value, name))
    if not hasattr(value, "local_array"):
        return np.concatenate([_entries(part, name) for part in value.distarrays])
    part = numeric_array(value.local_array, name).reshape(-1)
    return part if value.partition.name == "SCATTER" or value.rank == 0 else part[:0]


def _copied(value: Any, name: str) -> Any:
    """A flat copy in double precision, which an operator may overwrite."""
    return mapped(lambda v: reshaped(in_double(v, copy=True)), name, value)


def _conjugate(u: Any) -> Any:
    """Only a device's array may lack the method."""
    if hasattr(u, "conj"):
        return u.conj()
    return namespace(u).conj(u) if has_complex_type(u) else u


def products(G: Any) -> tuple[Callable[[Any], Any], Callable[[Any], Any], Any]:
    """Products with G and with G', and the object that describes them."""
    if hasattr(G, "matvec") and hasattr(G, "rmatvec"):
        return G.matvec, G.rmatvec, G
    if has_only_matmul(G) and hasattr(G, "T"):
        forward, transposed = matmul_product(G), matmul_product(G.T)
    elif has_only_matmul(G) or hasattr(G, "matvec") or callable(G):
        raise TypeError("G must be a matrix, or have an adjoint: matvec and rmatvec, or @ and T")
    else:
        G = explicit_matrix(G, "G")
        forward, transposed = quiet_product(G), quiet_product(G.T)
    if len(G.shape) != 2:
        raise ValueError(f"G must be a matrix, but has shape {G.shape}")
    return forward, lambda u: _conjugate(transposed(_conjugate(u))), G


class Normal:
    """The normal equations' G'G and G'd, and the misfit.

    Vectors like d are the user's own, and meet the solver only in sums.
    """

    layout: Layout  # takes the sums. It is set once x's layout is known.

    def __init__(self, G: Any, d: Any, tol: float | None) -> None:
        self._forward, self._adjoint, G = on_every_rank([d, G], lambda: products(G))
        self._G, self._tol, self._tests = G, tol or 0.0, 0
        on_every_rank([d, G], lambda: self._check_data(d))
        self.d = d
        self.single, self._declared = declared_type(G)
        self.gain = 0.0  # a lower bound on ‖G‖
        self._subtracted = self._center_norm = 0.0  # ‖d‖ and ‖center‖, once the origin has moved
        self._mismatch: str | None = None

    def start(self) -> Any:
        """Take the product G'd, which shows how x is held and whether it is complex."""
        label, shape = "a product with G'", getattr(self._G, "shape", None)
        try:
            a = _copied(self._adjoint_of_data(), label)
        except NotImplementedError as error:
            raise TypeError("G must have rmatvec, for products with its adjoint") from error
        n = math.prod(shape_of(a, label))
        if shape is not None and n != shape[1]:
            raise ValueError(f"{label} has length {n}, but G has {shape[1]} columns")
        on_every_rank([a], lambda: _require_finite(a, label))
        self.a = a
        return a

    def move_origin(self, center: Any) -> Any:
        """Measure x from this point from now on, and return the new G'd. It takes a pair."""
        label, self._subtracted = "a product with G", self.norm(self.d)
        image = self._forward(_copied(center, "center"))
        self._beside_data(image)  # checks its length
        self.d = _difference(_copied(self.d, "d"), _copied(image, label))
        on_every_rank([self.d], lambda: _require_finite(self.d, label))
        self._center_norm = self.norm(center)
        self.a = _copied(self._adjoint(_copied(self.d, "d")), "a product with G'")
        on_every_rank([self.a], lambda: _require_finite(self.a, "a product with G'"))
        return self.a

    def source(self) -> Source:
        size, dims = math.prod(shape_of(self.a, "x")), getattr(self._G, "dims", None)
        dims = dims if isinstance(dims, tuple) and math.prod(dims) == size else None
        return Source(
            "G",
            self._apply,
            size,
            dims,
            self.single,
            asymmetry=_WRONG_ADJOINT,
            allowed_asymmetry=self._tol,
            check=self._check_adjoint,
            held=_HELD,
        )

    def norm(self, value: Any) -> float:
        return self.layout.norm(self._real(_entries(value, "a product with G"))[0])

    def misfit(self, x: Any) -> float:
        """‖Gx - d‖, at one product with G."""
        image, d = self._beside_data(self._forward(_copied(x, "x")))
        misfit = self.layout.norm(image - d)
        if not math.isfinite(misfit):
            raise ValueError("a product with G contains NaN or inf")
        return misfit

    def misfit_error(self, x: Any) -> float:
        """How far rounding may have moved `misfit`."""
        terms = (
            self._subtracted + self.norm(self.d) + self.gain * (self._center_norm + self.norm(x))
        )
        return _MISFIT_ROUNDING * (_EPS_SINGLE if self.single else EPS) * terms

    def _adjoint_of_data(self) -> Any:
        """G'd. A real G takes complex vectors by parts, since it may drop their imaginary parts.

        A declared type does not show that G is real: a real model under complex data declares a
        real type too. So G counts as real only if it maps a real vector to one of a real type.
        """
        # PyLops marks some operators between real and complex vectors, such as a real FFT.
        complex_linear = getattr(self._G, "clinear", True)
        if self._declared == "real" and complex_linear and is_complex(self.d, "d"):
            label = "a product with G"
            real = _copied(self._adjoint(mapped(real_part, "d", _copied(self.d, "d"))), label)
            if not is_complex(real, label) and not is_complex(self._forward(real), label):
                self._forward = by_parts(self._forward, label)
                self._adjoint = by_parts(self._adjoint, "a product with G'")
        return self._adjoint(_copied(self.d, "d"))

    def _check_adjoint(self) -> None:
        """Raise if a test has failed. Under MPI, raising inside the product would abort the job."""
        if self._mismatch is not None:
            raise ValueError(f"G {_WRONG_ADJOINT}: {self._mismatch}")

    def _apply(self, v: Any) -> Any:
        if self._tests < _ADJOINT_TESTS:
            return self._tested(v)
        return self._adjoint(self._flat(self._forward(v)))

    def _flat(self, u: Any) -> Any:
        return u if is_distributed(u) else flattened(u, "a product with G")

    def _tested(self, given: Any) -> Any:
        """G'Gv, with two tests of the adjoint that are free: v'(G'u) = (Gv)'u, for u = Gv and d."""
        layout, label = self.layout, "a product with G'"
        image = self._forward(_copied(given, "v"))
        u, d = self._beside_data(image)
        u_norm, u_dot_d = layout.norm(u), layout.dot(u, d)
        returned = self._adjoint(self._flat(image))
        if math.prod(shape_of(returned, label)) != math.prod(shape_of(given, label)):
            return returned  # the solver names this
        v, w, a = self._real(*(_like(z, given, label) for z in (given, returned, self.a)))
        v_norm, d_norm = layout.norm(v), layout.norm(d)
        self.single = self.single or (is_single(layout, w) and not is_single(layout, v))
        ratios = ((u_norm, v_norm), (layout.norm(w), u_norm), (layout.norm(a), d_norm))
        self.gain = max(self.gain, *(top / bottom for top, bottom in ratios if bottom))
        limit = max(_MISMATCH_SINGLE if self.single else _MISMATCH_DOUBLE, self._tol)
        sides = ((layout.dot(v, w), u_norm * u_norm, u_norm), (layout.dot(v, a), u_dot_d, d_norm))
        for left, right, length in sides:
            if abs(left - right) > limit * self.gain * v_norm * length > 0:
                self._mismatch = f"v'(G'u) is {left:.7g}, but (Gv)'u is {right:.7g}"
        self._tests += 1
        return returned

    def _beside_data(self, image: Any) -> list[NDArray[np.float64]]:
        """Gv and d, as real vectors that can be added."""
        label = "a product with G"
        have, want = (math.prod(shape_of(value, label)) for value in (image, self.d))
        if have != want:
            raise ValueError(f"{label} has length {have}, but d has length {want}")
        return self._real(_like(image, self.d, label), _entries(self.d, "d"))

    def _real(self, *vectors: NDArray[Any]) -> list[NDArray[np.float64]]:
        """Real vectors whose inner products are the real parts of these vectors'."""
        if any(map(has_complex_type, vectors)):
            vectors = tuple(map(pairs, vectors))
        return [in_double(v) for v in vectors]

    def _check_data(self, d: Any) -> None:
        if is_mpi_operator(self._G) and not is_distributed(d):
            raise TypeError("d must be a DistributedArray, because G is spread over MPI ranks")
        if is_distributed(d) and not hasattr(self._G, "matvec"):
            raise TypeError("G must act on DistributedArrays, but is a matrix")
        _require_finite(d, "d")
        shape = shape_of(d, "d")
        if (m := math.prod(shape)) == 0:
            raise ValueError("d is empty")
        if (own := getattr(self._G, "shape", None)) is None:
            return
        grid = tuple(getattr(self._G, "dimsd", None) or own[:1])
        if m != own[0] or not (shape == grid or m == max(shape, default=1) or is_distributed(d)):
            also = f" or shape {grid}" if len(grid) > 1 else ""
            raise ValueError(f"d has shape {shape}; to match G it must have length {own[0]}{also}")


def _require_finite(value: Any, name: str) -> None:
    if not all_finite(_entries(value, name)):
        raise ValueError(f"{name} contains NaN or inf")


def _difference(d: Any, image: Any) -> Any:
    """d - image, held as d is. Both are flat, and MPI ranks may share them out differently."""
    if is_distributed(d) and not hasattr(d, "local_array"):
        parts = zip(d.distarrays, image.distarrays, strict=True)
        return type(d)([_difference(*part) for part in parts], d.base_comm)
    if is_distributed(d) and d.partition.name == "SCATTER":
        own = _like(image, d, "a product with G")
        return mapped(lambda part: part - own, "d", d)
    return mapped(lambda part, other: part - other, "d", d, image)


def _like(value: Any, other: Any, name: str) -> NDArray[Any]:
    """The entries of `value` at the places where this process holds those of `other`."""
    if not is_distributed(other):
        return _entries(value, name)
    if not hasattr(other, "local_array"):
        parts = zip(value.distarrays, other.distarrays, strict=True)
        return np.concatenate([_like(part, like, name) for part, like in parts])
    own, size = _entries(value, name), _entries(other, name).size
    have, want = zip(*other.base_comm.allgather((own.size, size)), strict=True)
    if have == want:
        return own
    # pylops-mpi's derivatives scatter their result in their own way.
    start = sum(want[: other.rank])
    return np.concatenate(other.base_comm.allgather(own))[start : start + size]
