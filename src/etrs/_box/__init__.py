"""Bounds on every variable, on top of the method for a ball and rows.

`solve` chooses the route. `search` and `walk` find a KKT point with `envelope` and `projection`,
and `proof` bounds the minimum from below with `cuts` and `curvature`.
"""
