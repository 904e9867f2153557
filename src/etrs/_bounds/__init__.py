"""Bounds on every variable, on top of the solver for a ball and rows."""

from .engine import BoundedEngine

__all__ = ["BoundedEngine"]
