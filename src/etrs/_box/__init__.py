"""Bounds on every variable, on top of the solver for a ball and rows.

docs/bounds.md describes the method. `engine` chooses the route. `search` and `walk` find a KKT
point with `envelope` and `projection`, and `proof` proves it with `cuts` and `curvature`.
"""

from .engine import BoundedEngine

__all__ = ["BoundedEngine"]
