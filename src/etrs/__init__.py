"""The global minimiser of x'Ax - 2a'x subject to ‖x‖² ≤ Δ and b'x ≤ c, from products with A."""

from . import adapters, gallery
from ._minimize import minimize
from ._result import InfeasibleError, Result, Status
from ._search.bordered import BorderedOperator
from ._solver import Solver, solve, solve_least_squares, solve_step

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
