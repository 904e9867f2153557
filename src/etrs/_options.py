"""The solver's options, checked once."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from ._linalg.conversion import positive_number, real_number
from ._result import Iteration
from ._terms import term
from ._types import OperatorLike, PreconditionerLike

MethodName = Literal["subspace", "alternating"]
EigensolverName = Literal["auto", "primme", "scipy", "davidson"]
# These choices work on MPI ranks and on a device too, where PRIMME and SciPy cannot.
ANYWHERE = ("auto", "davidson")
Callback = Callable[[Iteration], object]

MAX_MATVECS = 100_000
# Inequality rows in one problem. A two-sided row counts once.
MAX_INEQUALITIES = 1000
# The default `tol`, for operators that work in float64 and in float32.
TOL_DOUBLE = 1e-8
TOL_SINGLE = 1e-5


@dataclass(frozen=True)
class Options:
    """`etrs.solve` documents each field."""

    tol: float | None = None
    max_matvecs: int = MAX_MATVECS
    method: MethodName = "subspace"
    eigensolver: EigensolverName = "auto"
    preconditioner: PreconditionerLike | None = None
    metric: OperatorLike | None = None
    metric_inverse: PreconditionerLike | None = None
    certify: bool = True
    eig_lower_bound: float | None = None
    seed: int = 0
    callback: Callback | None = None
    progress: bool = False
    max_memory: int | None = None
    on_device: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "max_matvecs": whole_number(self.max_matvecs, term("max_matvecs"), least=1),
            "seed": whole_number(self.seed, term("seed"), least=0),
        }
        if self.max_memory is not None:
            name = term("max_memory")
            limit = min(real_number(self.max_memory, name), sys.maxsize)
            if isinstance(self.max_memory, bool) or limit < 1:
                raise ValueError(f"{name} must be a number of bytes, not {self.max_memory!r}")
            checked["max_memory"] = int(limit)
        if self.tol is not None:
            name = term("tol")
            checked["tol"] = positive_number(self.tol, name)
            if checked["tol"] >= 1:
                raise ValueError(f"{name} is relative and must be below 1, not {self.tol}")
        if self.eig_lower_bound is not None:
            name = term("eig_lower_bound")
            checked["eig_lower_bound"] = real_number(self.eig_lower_bound, name)
            if checked["eig_lower_bound"] == math.inf:
                raise ValueError(f"{name} cannot be +inf")
        for name, kind in (("method", MethodName), ("eigensolver", EigensolverName)):
            value = getattr(self, name)
            if not isinstance(value, str) or value not in get_args(kind):
                raise ValueError(f"{name} must be one of {get_args(kind)}, not {value!r}")
        for name in ("certify", "progress", "on_device"):
            flag(getattr(self, name), name)
        if self.on_device and self.eigensolver not in ANYWHERE:
            raise ValueError(
                f'eigensolver="{self.eigensolver}" works only on the host, and not with on_device'
            )
        if self.metric_inverse is not None and self.metric is None:
            raise ValueError("metric_inverse is given without metric. Pass M itself as well")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {type(self.callback).__name__}")
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def flag(value: Any, name: str) -> bool:
    """`value` as a bool. 0 and 1 count."""
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def whole_number(value: Any, name: str, least: int) -> int:
    """`value` as an int of at least `least`. A float such as 1e4 counts."""
    number = value if type(value) is int else real_number(value, name)
    if isinstance(value, bool) or not least <= number < math.inf or number != int(number):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)
