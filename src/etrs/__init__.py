"""The global minimiser of x'Ax - 2a'x subject to ‖x‖² ≤ Δ and b'x ≤ c, from products with A."""

from . import adapters, gallery
from ._api import Solver, solve, solve_least_squares, solve_step
from ._ball.bordered import BorderedOperator
from ._minimize import minimize
from ._result import InfeasibleError, Result, Status

__version__ = "0.1.0"

__all__ = [
    "BorderedOperator",
    "InfeasibleError",
    "Result",
    "Solver",
    "Status",
    "adapters",
    "gallery",
    "minimize",
    "solve",
    "solve_least_squares",
    "solve_step",
]
