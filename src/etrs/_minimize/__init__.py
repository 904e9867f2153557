"""A trust-region Newton method under one linear inequality, for `scipy.optimize.minimize`."""

from .interface import minimize

__all__ = ["minimize"]
