"""Hessian-vector products from JAX."""

import contextlib
import functools
import re
from collections.abc import Callable
from itertools import compress
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._extras import import_extra
from ._hessian import Hessian, check_precision

P = ParamSpec("P")

_BIND = "Bind it first, as in jax_hessian(functools.partial(fun, train=True), params, batch)."
# JAX has no class for these errors: a traced shape, slice, or static argument of `jax.jit`.
_NEEDS_VALUE = "concrete values|must (be|have) static|Non-hashable static"
_DROP_AUX = "If it is written for has_aux=True, pass `lambda *args: fun(*args)[0]`."


def _explaining_keywords(function: Callable[P, Hessian]) -> Callable[P, Hessian]:
    """Users of `jax.grad` will try its keywords, and Python's own error names no cure."""

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> Hessian:
        for name in sorted(keywords.keys() - {"fun", "params"}):
            cure = f"fun must return the loss alone. {_DROP_AUX}" if name == "has_aux" else _BIND
            raise TypeError(f"jax_hessian takes no keyword {name}. {cure}")
        return function(*args, **keywords)

    return checked


@_explaining_keywords
def jax_hessian(fun: Callable[..., Any], params: Any, *args: Any) -> Hessian:
    """The Hessian of the scalar `fun(params, *args)` with respect to the pytree `params`.

    Each call traces `fun`, and so sees the present value of whatever it captures. It is compiled
    again only if it now computes something else. New arrays and numbers in `params` or in `args`
    never cause that. Anything else in `args`, such as a string or a flag that `fun` branches on,
    reaches `fun` as it is. Leaves of `params` that are not floating-point take no part, and get a
    zero step. Matrix products and convolutions take JAX's highest precision, unless `fun` itself
    asks for another.
    """
    return _JaxHessian(import_extra("jax", "jax"), fun, params, args)


class _JaxHessian(Hessian):
    """A Hessian whose products come from JAX."""

    def __init__(self, jax: Any, fun: Callable[..., Any], params: Any, args: Any) -> None:
        from jax.flatten_util import ravel_pytree

        from ._jax_cache import snapshot

        self._jax = jax
        self._leaves, self._structure = jax.tree.flatten(snapshot(params))
        self._is_free = [jax.dtypes.issubdtype(x.dtype, np.inexact) for x in self._leaves]
        free = self._free(self._leaves)
        single = check_precision([leaf.dtype for leaf in free or self._leaves], "params")
        try:
            point, self._unravel = ravel_pytree(free)
        except ValueError as error:
            if "devices" not in str(error):
                raise
            raise ValueError(
                "params are on different devices. Move them to one with jax.device_put."
            ) from error
        self._point_dtype = point.dtype
        # By default GPUs multiply float32 matrices in TF32, and TPUs in bfloat16. Products with
        # three digits would stall a solve. "float32" is the name of the highest in every release.
        with jax.default_matmul_precision("float32"):
            self._product = self._compile(fun, point, args)
        value, gradient, _ = self._product(np.zeros(point.shape, point.dtype))
        self._dtype = np.float32 if single or value.dtype != np.float64 else np.float64
        self.value, self.grad = float(value), np.array(gradient, np.float64)

    def matvec(self, v: ArrayLike) -> NDArray[Any]:
        direction = self._checked(v).astype(self._point_dtype)
        return np.array(self._product(direction)[-1], self._dtype)

    def flatten(self, tree: Any) -> NDArray[np.float64]:
        leaves, structure = self._jax.tree.flatten(tree)
        shapes = [np.shape(leaf) for leaf in leaves]
        if structure != self._structure or shapes != [leaf.shape for leaf in self._leaves]:
            raise ValueError("tree must have the structure and shapes of params")
        return np.concatenate([np.ravel(leaf) for leaf in self._free(leaves)], dtype=np.float64)

    def unflatten(self, v: ArrayLike) -> Any:
        jnp = self._jax.numpy
        step = jnp.array(self._checked(v), self._point_dtype)
        return self._tree(step, [jnp.zeros_like(leaf) for leaf in self._leaves])

    def _compile(self, fun: Callable[..., Any], point: Any, args: Any) -> Callable[[Any], Any]:
        """The function that maps v to the loss, its gradient and its Hessian times v."""
        from ._jax_cache import snapshot

        jax, errors = self._jax, self._jax.errors
        fixed = [None if f else x for x, f in zip(self._leaves, self._is_free, strict=True)]
        leaves, structure = jax.tree.flatten(args)

        def tracing(is_traced: Callable[[Any], bool]) -> Callable[[Any], Any]:
            traced = snapshot({i: leaf for i, leaf in enumerate(leaves) if is_traced(leaf)})

            def loss(x: Any, fixed: list[Any], traced: dict[int, Any]) -> Any:
                given = structure.unflatten(traced.get(i, leaf) for i, leaf in enumerate(leaves))
                return _alone(fun(self._tree(x, fixed), *given))

            return _differentiated(jax, loss, point, (fixed, traced))

        # A flag is traced, as under jax.jit, unless `fun` turns out to need its value.
        if any(isinstance(leaf, bool) for leaf in leaves):
            with contextlib.suppress(TypeError, ValueError, IndexError):
                return tracing(_is_numeric)
        try:
            return tracing(lambda leaf: _is_numeric(leaf) and not isinstance(leaf, bool))
        except (TypeError, ValueError, IndexError) as error:
            needs_value = errors.ConcretizationTypeError | errors.TracerIntegerConversionError
            if not (isinstance(error, needs_value) or re.search(_NEEDS_VALUE, str(error))):
                raise
            raise TypeError(
                "fun needs the value of something that JAX traces, for a branch or a shape. Is "
                f"that a static argument in args? {_BIND} Otherwise use jax.numpy.where or "
                "jax.lax.cond."
            ) from error

    def _free(self, leaves: list[Any]) -> list[Any]:
        return list(compress(leaves, self._is_free))

    def _tree(self, x: Any, fixed: list[Any]) -> Any:
        """A tree like `params`, with its free leaves from the flat `x`, the rest from `fixed`."""
        pieces = iter(self._unravel(x))
        return self._structure.unflatten(
            next(pieces) if free else leaf for leaf, free in zip(fixed, self._is_free, strict=True)
        )


def _is_numeric(leaf: Any) -> bool:
    """Whether JAX can trace it. NumPy's types and strings have `__array__` too."""
    is_array = hasattr(leaf, "__array__") and not isinstance(leaf, type | str)
    return is_array or isinstance(leaf, int | float | complex)


def _alone(value: Any) -> Any:
    if isinstance(value, tuple | list):
        raise TypeError(f"fun must return the loss alone, not a tuple or a list. {_DROP_AUX}")
    return value


def _differentiated(
    jax: Any, loss: Callable[..., Any], point: Any, data: Any
) -> Callable[[Any], Any]:
    """The map from v to `loss(point, *data)`, its gradient and its Hessian times v."""
    from ._jax_cache import compiled

    arrays, structure = jax.tree.flatten(data)

    def gradient(x: Any, arrays: Any) -> tuple[Any, Any]:
        value, slope = jax.value_and_grad(loss)(x, *structure.unflatten(arrays))
        return slope, value

    def forward(v: Any, x: Any, *arrays: Any) -> tuple[Any, Any, Any]:
        slope, product, value = jax.jvp(lambda x: gradient(x, arrays), (x,), (v,), has_aux=True)
        return value, slope, product

    def reverse(v: Any, x: Any, *arrays: Any) -> tuple[Any, Any, Any]:
        slope, pull_back, value = jax.vjp(lambda x: gradient(x, arrays), x, has_aux=True)
        return value, slope, pull_back(v)[0]

    # Forward mode needs less memory and can pass a `while_loop`, but not a `custom_vjp`.
    run = None
    with contextlib.suppress(TypeError, NotImplementedError):
        run = compiled(forward, point, point, *arrays)
    product = run or compiled(reverse, point, point, *arrays)
    return lambda v: product(v, point, *arrays)
