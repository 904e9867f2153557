"""What a solve gives back."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Case = Literal["interior", "easy", "hard", "gap"]


class InfeasibleError(ValueError):
    """No point of the ball meets the linear constraints."""


class Status(StrEnum):
    """How a solve ended. x is feasible, unless the message of a stall says that it is not."""

    optimal = "optimal"  # proven to be a global minimiser, for data within rounding of the user's
    uncertified = "uncertified"  # a KKT point, with certify=False or with bounds that defy proof
    max_matvecs = "max_matvecs"  # out of products
    stalled = "stalled"  # no more progress was possible
    stopped = "stopped"  # the callback raised StopIteration


class KKT(NamedTuple):
    """The residuals of the optimality conditions, as Salahi and Taati report them."""

    kkt1: float  # ‖(A + μI)x - a + λb/2 + ΣB'v/2‖∞
    kkt2: float  # μ(‖x‖² - Δ)
    kkt3: float  # λ(b'x - c), summed over the cuts


class _Lender:
    """Gives `Iteration` a slot that is no field, so that it is not compared, shown or pickled."""

    __slots__ = ("_make_x",)
    _make_x: Callable[[], Any]


@dataclass(frozen=True, slots=True)
class Iteration(_Lender):
    """The best feasible point at the start of one iteration."""

    iteration: int  # from 1
    matvecs: int  # products so far
    fun: float
    residual: float  # relative, so that it compares with `tol`
    mu: float
    lam: float

    @property
    def x(self) -> NDArray[Any]:
        """Inside a callback, a copy of that point, in the form of `Result.x`. Reading makes it."""
        if not hasattr(self, "_make_x"):
            raise AttributeError("x can be read only inside the callback: history holds no vectors")
        return self._make_x()  # type: ignore[no-any-return]


@contextlib.contextmanager
def lending_x(record: Iteration, make_x: Callable[[], Any]) -> Iterator[None]:
    """Let the record's x be read, for as long as the solver stands still."""
    object.__setattr__(record, "_make_x", make_x)
    try:
        yield
    finally:
        object.__delattr__(record, "_make_x")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An answer with its evidence.

    Attributes:
        x: The best feasible point found, shaped like a. It is complex for complex data.
        fun: The objective at x.
        mu: The ball's multiplier μ, in (A + μI)x = a - λb/2.
        lam: The cut's multiplier λ.
        status: How the solve ended.
        success: Whether the status is `optimal` or `uncertified`.
        message: The status in words, and what to try next.
        case: "interior" (the ball does not bind), "easy", "hard" (μ = -λ₁) or "gap".
        strong_duality: Whether the Lagrangian dual reaches `fun`. None unless optimal.
        dual_bound: The Lagrangian dual's value. None unless optimal, and in a gap with
            several cuts.
        kkt: The residuals `kkt1`, `kkt2` and `kkt3` of stationarity and complementarity.
        matvecs: Every product with A in this solve, the proof's included.
        iterations: The length of `history`.
        eigensolver: What ran: "primme", "scipy" or "davidson".
        history: A record for each iteration.
        lower_bound: What has been proven about the minimum, under any status; -inf if nothing has.
        multipliers: An array v for each constraint object, with (A + μI)x = a - λb/2 - ΣB'v/2. An
            entry is positive at an upper bound and negative at a lower one.
        bound_multipliers: w for `bounds`, shaped like x, or None without them. It has those signs
            too, and enters that equation as B'v does.
        metric_matvecs: Every product with the metric in this solve.
    """

    x: NDArray[Any]
    fun: float
    mu: float
    lam: float
    status: Status
    success: bool
    message: str
    case: Case
    strong_duality: bool | None
    dual_bound: float | None
    kkt: KKT
    matvecs: int
    iterations: int
    eigensolver: str
    history: tuple[Iteration, ...]
    lower_bound: float = -math.inf
    multipliers: tuple[NDArray[np.float64], ...] = ()
    bound_multipliers: NDArray[np.float64] | None = None
    metric_matvecs: int = 0

    def __repr__(self) -> str:
        n = math.prod(getattr(self.x, "global_shape", None) or self.x.shape)
        return (
            f"Result(status={self.status}, fun={self.fun:.10g}, mu={self.mu:.6g}, "
            f"lam={self.lam:.6g}, case={self.case}, n={n}, matvecs={self.matvecs})"
        )
