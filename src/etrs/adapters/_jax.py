"""Hessian-vector products from JAX."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._extras import import_extra
from ._hessian import Hessian, check_precision


def jax_hessian(fun: Callable[..., Any], params: Any, *args: Any) -> Hessian:
    """The Hessian of the scalar `fun(params, *args)` with respect to the pytree `params`.

    The product is compiled once for each `fun` and set of shapes, and later calls reuse it. So pass
    data that changes, such as a batch, in `args`, which must be pytrees of arrays.
    """
    return _JaxHessian(import_extra("jax", "jax"), fun, params, args)


@functools.lru_cache(maxsize=8)
def _compiled(jax: Any, fun: Callable[..., Any]) -> tuple[Any, Any]:
    from jax.flatten_util import ravel_pytree

    def product(params: Any, v: Any, *args: Any) -> Any:
        flat, unravel = ravel_pytree(params)
        gradient = jax.grad(lambda x: fun(unravel(x), *args))
        return jax.jvp(gradient, (flat,), (v.astype(flat.dtype),))[1]

    return jax.jit(jax.value_and_grad(fun)), jax.jit(product)


class _JaxHessian(Hessian):
    def __init__(self, jax: Any, fun: Callable[..., Any], params: Any, args: Any) -> None:
        self._jax = jax
        self._params, self._args = jax.tree.map(jax.numpy.asarray, (params, args))
        self._leaves, self._structure = jax.tree.flatten(self._params)
        single = check_precision([leaf.dtype for leaf in self._leaves], "params")
        value_and_grad, self._product = _compiled(jax, fun)
        value, gradient = value_and_grad(self._params, *self._args)
        self._dtype = np.float32 if single or value.dtype != np.float64 else np.float64
        self.value, self.grad = float(value), self.flatten(gradient)

    def matvec(self, v: ArrayLike) -> NDArray[Any]:
        return np.array(self._product(self._params, self._checked(v), *self._args), self._dtype)

    def flatten(self, tree: Any) -> NDArray[np.float64]:
        leaves, structure = self._jax.tree.flatten(tree)
        shapes = [np.shape(leaf) for leaf in leaves]
        if structure != self._structure or shapes != [leaf.shape for leaf in self._leaves]:
            raise ValueError("tree must have the structure and shapes of params")
        return np.concatenate([np.ravel(leaf) for leaf in leaves], dtype=np.float64)

    def unflatten(self, v: ArrayLike) -> Any:
        pieces = np.split(self._checked(v), np.cumsum([leaf.size for leaf in self._leaves])[:-1])
        return self._structure.unflatten(
            self._jax.numpy.array(piece.reshape(leaf.shape), leaf.dtype)
            for piece, leaf in zip(pieces, self._leaves, strict=True)
        )
