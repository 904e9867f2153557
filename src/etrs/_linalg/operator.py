"""The one gate through which a user's operator is called."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._endings import BudgetExhausted
from .budget import Budget
from .conversion import real_array
from .layout import Layout, LongVector
from .portable import in_double, precision, reshaped, size
from .short import EPS, power_of_two
from .source import Source

_EPS32 = float(np.finfo(np.float32).eps)

# The error of a product with a unit vector, in units of eps·‖A‖ (empirical). In float64 it has
# to cover the solver's own rounding as well.
_ERROR_DOUBLE = 32
_ERROR_SINGLE = 2
# A measured error up to this many eps·‖A‖ is rounding; above it the operator is noisy.
_ROUNDING_LIMIT = 1000
# An asymmetry is an error once it exceeds this share of ‖A‖, and the noise by this factor.
_ASYMMETRY_LIMIT = 1e-7
_ASYMMETRY_OVER_NOISE = 10
# The noise is measured again whenever the asymmetry has grown by this factor.
_REMEASURE_GROWTH = 3
# Symmetry is checked on this many of a solve's first products, and then once in a period.
_FIRST_CHECKS = 8
_CHECK_PERIOD = 16
# Keeps the random vectors apart from any that a user draws.
_SALT = 0x6E6F726D


class _Pair(NamedTuple):
    """A vector with its product."""

    v: LongVector
    image: LongVector
    length: float  # v's


class Operator:
    """Counts, checks and rescales the products of a symmetric operator.

    Products come back divided by `unit`, a power of two that the first one fixes. `norm`, `noise`
    and `error` are in that unit. With a diagonal `scaling` S, the operator is S·A·S. On the sphere
    it is that less `shift` times the metric.

    Successive products u, v give u'Av - v'Au for free. When that exceeds rounding, one more
    product tests linearity: a noisy operator fails that test too, an unsymmetric one passes it.
    """

    def __init__(
        self,
        source: Source,
        layout: Layout,
        scaling: LongVector | None = None,
        *,
        audit: bool = True,
    ) -> None:
        n = layout.n
        if source.size not in (None, n):
            raise ValueError(
                f"{source.name} is {source.size} by {source.size}, but the vectors have length {n}"
            )
        self.source, self.layout, self.scaling = source, layout, scaling
        self._label = f"a product with {source.name}"
        self._audit = audit
        self.begin(Budget())
        self.forget()

    def begin(self, budget: Budget, context: float = 0.0) -> None:
        """Start a new count. `context` is the size of the terms that products will be added to."""
        self.count = 0  # the products since then, which are charged to the budget as well
        self._budget, self._context = budget, context
        self._last: _Pair | None = None

    def forget(self, shift: float = 0.0, metric: "Operator | None" = None) -> None:
        """Drop the unit and all that products have shown, and subtract shift·metric from now on."""
        self.shift, self._metric = shift, metric if shift else None
        self.unit = 0.0
        self.norm = 0.0  # the largest ‖Av‖/‖v‖ seen: a lower bound on ‖A‖
        self.noise = 0.0  # the largest error measured in a product with a unit vector
        # The eps of the least precise type that a product came in.
        self._returned_eps = EPS if self._metric is None else self._metric.eps
        self._hints_single = self.source.single
        self.asymmetry = 0.0  # the largest |u'Av - v'Au| seen, for unit vectors
        self._explored, self._examined, self._last = False, 0.0, None

    @property
    def remaining(self) -> float:
        """The products left in the budget."""
        return self._budget.remaining

    @property
    def limit(self) -> float:
        """The `count` at which the budget ends."""
        return self.count + self.remaining

    @property
    def eps(self) -> float:
        """Of the arithmetic that the operator works in. float32 may hide inside float64 results."""
        if not self._hints_single:
            return self._returned_eps
        terms = max(self.norm, self._context / (self.unit or 1.0))
        hidden = self.noise > _ROUNDING_LIMIT * EPS * terms
        return max(self._returned_eps, _EPS32 if hidden else EPS)

    @property
    def error(self) -> float:
        """How far the product with a unit vector may be from the truth."""
        rounding = max(_ERROR_DOUBLE * EPS, _ERROR_SINGLE * self.eps)
        return max(rounding * self.norm, self.noise)

    @property
    def rounding(self) -> float:
        """eps·‖A‖, the least that `error` could honestly be."""
        return self.eps * self.norm

    @property
    def noisy(self) -> bool:
        """Whether `error` is more than rounding can explain."""
        return self.noise > _ROUNDING_LIMIT * self.eps * self.norm

    def __call__(self, v: LongVector, length: float | None = None) -> LongVector:
        """A·v/unit in a new array. `length` is v's norm, if that is known."""
        length = length or self.layout.norm(v)
        if length == 0:
            return self.layout.zeros()
        image = self._multiply(v, length)
        last, self._last = self._last, None
        if last is not None:
            self._check_symmetry(last, _Pair(v, image, length))
        if self._audit and (self.count < _FIRST_CHECKS or self.count % _CHECK_PERIOD == 0):
            self._last = _Pair(self.layout.copy(v), self.layout.copy(image), length)
        return image

    def explore(self) -> bool:
        """Raise `norm` by two power steps, in case all the products so far were near zero.

        False means that this has been done before.
        """
        if self._explored:
            return False
        self(self(self.layout.random(self.layout.generator(_SALT))))
        self._explored = True
        return True

    def unshifted(self, v: LongVector) -> LongVector:
        """A·v in a new array, without the shift and in the user's units."""
        if not (length := self.layout.norm(v)):
            return self.layout.zeros()
        image = self._product(v, length)
        image *= self.unit
        return image

    def _multiply(self, v: LongVector, length: float, *, inspect: bool = False) -> LongVector:
        image = self._product(v, length, inspect=inspect)
        if self.shift:
            Mv = v if self._metric is None else self._metric(v, length)
            self.layout.add_multiple(image, -self._shift_size / self.unit, Mv)
            self.norm = max(self.norm, self.layout.norm(image) / length)
        return image

    @property
    def _shift_size(self) -> float:
        """The shift, for the metric's products in their own unit."""
        return self.shift * (1.0 if self._metric is None else self._metric.unit)

    def _product(self, v: LongVector, length: float, *, inspect: bool = False) -> LongVector:
        if self.remaining <= 0:
            raise BudgetExhausted
        self.count += 1
        layout, label = self.layout, self._label
        # The user gets a private copy of about unit length, which suits finite differences and
        # cannot underflow in float32.
        if self.scaling is None:
            scale = power_of_two(length)
            given = v * (1 / scale)
        else:
            given = v * self.scaling
            scale = power_of_two(layout.norm(given))
            given *= 1 / scale
        returned = layout.multiply(self.source.apply, given)
        del given
        if self.source.check is not None:
            self.source.check()
        plain = type(returned) is np.ndarray and returned.dtype == np.float64
        if plain and returned.shape == v.shape and not layout.spread:
            image: LongVector = returned
        else:
            image = self._converted(returned)
        del returned
        if inspect:
            self._hints_single |= layout.has_single_bits(image)
        if self.scaling is not None:
            image = image * self.scaling
        gain = layout.norm(image) * (scale / length)
        if not math.isfinite(gain):
            raise ValueError(f"{label} contains NaN or inf")
        self.unit = self.unit or power_of_two(max(gain, self._context, abs(self._shift_size)))
        self.norm = max(self.norm, gain / self.unit)
        self._budget.spend()
        return image * (scale / self.unit)  # a copy: the user may reuse the buffer

    def _converted(self, returned: Any) -> LongVector:
        array = self.layout.together(lambda: self._checked(returned, self._label))
        self._returned_eps = max(self._returned_eps, *self.layout.gather(precision(array)))
        return reshaped(in_double(array))

    def _checked(self, returned: Any, label: str) -> NDArray[Any]:
        array = real_array(self.layout.local(returned, label), label)
        if size(array) != self.layout.length:
            shape = tuple(array.shape)
            raise ValueError(f"{label} has shape {shape}; expected length {self.layout.n}")
        return array

    def _check_symmetry(self, p: _Pair, q: _Pair) -> None:
        dot = self.layout.dot
        asymmetry = abs(dot(p.v, q.image) - dot(q.v, p.image)) / p.length / q.length
        self.asymmetry = max(self.asymmetry, asymmetry)
        if asymmetry <= max(_ERROR_DOUBLE * EPS * self.norm, _REMEASURE_GROWTH * self._examined):
            return
        self._measure_noise(p, q)
        if self._excessive(asymmetry):
            # Look again before refusing. The noise may have been small by chance, or both vectors
            # may be near A's null space, where the norm seen so far is only rounding.
            g = self.layout.random(self.layout.generator(_SALT))
            length = self.layout.norm(g)
            self._measure_noise(_Pair(g, self._multiply(g, length), length), q)
        if self._excessive(asymmetry):
            raise ValueError(
                f"{self.source.name} {self.source.asymmetry}: swapping two vectors changes their "
                f"inner product through it by {asymmetry / self.norm:.1e} of its norm"
            )
        self._examined, self.noise = asymmetry, max(self.noise, asymmetry)

    def _measure_noise(self, p: _Pair, q: _Pair) -> None:
        # Signs: the vectors must not cancel, and the errors of forward differences should add up.
        s, t = -1 / p.length, -math.copysign(1 / q.length, self.layout.dot(p.v, q.v))
        w = s * p.v
        self.layout.add_multiple(w, t, q.v)
        image = self._multiply(w, self.layout.norm(w), inspect=True)
        self.layout.add_multiple(image, -s, p.image)
        self.layout.add_multiple(image, -t, q.image)
        # Three errors add up here, of relative sizes 1, 1 and ‖w‖ = √2.
        self.noise = max(self.noise, self.layout.norm(image) / 2)

    def _excessive(self, asymmetry: float) -> bool:
        eps = max(self.eps, _EPS32 if self.source.single else EPS)
        explained = _ASYMMETRY_OVER_NOISE * max(self.noise, eps * self.norm)
        allowed = max(_ASYMMETRY_LIMIT, self.source.allowed_asymmetry)
        return asymmetry > max(allowed * self.norm, explained)
