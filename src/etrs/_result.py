"""What a solve gives back."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Case = Literal["interior", "easy", "hard", "gap"]


class InfeasibleError(ValueError):
    """No point of the ball satisfies b'x ≤ c."""


class Status(StrEnum):
    """How a solve ended. Under every status, x is feasible."""

    optimal = "optimal"  # proven to be a global minimiser
    uncertified = "uncertified"  # a KKT point, with certify=False
    max_matvecs = "max_matvecs"  # out of products
    stalled = "stalled"  # no more progress was possible
    stopped = "stopped"  # the callback raised StopIteration


class KKT(NamedTuple):
    """The residuals of the optimality conditions, as Salahi and Taati report them."""

    kkt1: float  # ‖(A + μI)x - a + λb/2‖∞
    kkt2: float  # μ(‖x‖² - Δ)
    kkt3: float  # λ(b'x - c)


@dataclass(frozen=True, slots=True)
class Iteration:
    """The best feasible point at the start of one iteration."""

    iteration: int  # from 1
    matvecs: int  # products so far
    fun: float
    residual: float  # relative, so that it compares with `tol`
    mu: float
    lam: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An answer with its evidence.

    Attributes:
        x: The best feasible point found, shaped like a.
        fun: The objective at x.
        mu: The ball's multiplier μ, in (A + μI)x = a - λb/2.
        lam: The cut's multiplier λ.
        status: How the solve ended.
        success: Whether the status is `optimal` or `uncertified`.
        message: The status in words, and what to try next.
        case: "interior" (the ball does not bind), "easy", "hard" (μ = -λ₁) or "gap".
        strong_duality: Whether the Lagrangian dual reaches `fun`. None unless optimal.
        dual_bound: The Lagrangian dual's value. None unless optimal.
        kkt: The residuals `kkt1`, `kkt2` and `kkt3` of stationarity and complementarity.
        matvecs: Every product with A in this solve, the proof's included.
        iterations: The length of `history`.
        eigensolver: "primme" or "scipy".
        history: The records that a callback receives.
    """

    x: NDArray[np.float64]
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

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status}, fun={self.fun:.10g}, mu={self.mu:.6g}, "
            f"lam={self.lam:.6g}, case={self.case}, n={self.x.size}, matvecs={self.matvecs})"
        )
