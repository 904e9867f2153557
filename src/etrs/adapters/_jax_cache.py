"""Compile a JAX function again only when what it computes has changed.

`jax.jit` recognises a function by its identity, and freezes whatever it captured at the first call.
Here the function is traced every time, and is recognised by its export. An export must run in
another process, so it holds all that the function computes with. The text of a jaxpr or of a
lowering may not: it can leave out the arrays that an inner `jax.jit` has captured.
"""

import functools
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax

# Where in the Python source each operation came from, which has no effect on the result.
_LOCATIONS = re.compile(r"\n#loc.*| loc\(#loc\d*\)")


@dataclass(frozen=True)
class _Program:
    """A traced function, as a key of the cache."""

    digest: bytes
    run: Any = field(compare=False)


def compiled(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """`function` as it is now, for arguments like `example`. Its results come as a flat list."""
    traced = jax.make_jaxpr(function)(*example)
    # Captured arrays become arguments, so that new values need no compilation. Unused arguments
    # are kept, or the export might not say which ones are used.
    captured = snapshot(list(traced.consts))
    run = jax.jit(functools.partial(jax.core.eval_jaxpr, traced.jaxpr), keep_unused=True)
    try:
        text = _exported(run, captured, *example)
    except Exception:  # it has no export if it calls back to Python, say, and is then always new
        run.lower(captured, *example)  # raises if it cannot be compiled either
    else:
        run = _first_like(_Program(hashlib.sha256(text.encode()).digest(), run))
    return functools.partial(run, captured)


def snapshot(tree: Any) -> Any:
    """`tree` in JAX arrays. They share no memory with NumPy arrays, which may yet be changed."""
    own = (jax.Array, getattr(jax, "Ref", ()))
    return jax.tree.map(lambda x: x if isinstance(x, own) else jax.numpy.array(x), tree)


def _exported(run: Any, *example: Any) -> str:
    try:
        from jax import export
    except ImportError:  # JAX 0.4.30's needs a package that JAX omits; its lowering is complete
        return str(run.lower(*example).as_text())
    return _LOCATIONS.sub("", export.export(run)(*example).mlir_module())


@functools.lru_cache(maxsize=8)
def _first_like(program: _Program) -> Any:
    """The function of the first program with this digest, which has been compiled by now."""
    return program.run
