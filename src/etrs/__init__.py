"""The global minimiser of x'Ax - 2a'x subject to ‖x‖² ≤ Δ and b'x ≤ c, from products with A."""

from . import gallery
from ._methods.bordered import BorderedOperator
from ._result import InfeasibleError, Result, Status
from ._solver import Solver, solve, solve_step

__all__ = [
    "BorderedOperator",
    "InfeasibleError",
    "Result",
    "Solver",
    "Status",
    "gallery",
    "solve",
    "solve_step",
]
