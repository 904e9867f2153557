"""Bounds on every variable, on top of the method for a ball and rows.

`solve` takes a problem through three stages.

1. `region` finds a feasible point, or a certificate that there is none.
2. `search` finds a KKT point, with one of two methods. That of `envelope/` needs the `projection`
   on the feasible set. That of `interior/` needs none, but works only on whole NumPy vectors.
3. `proof` raises a `lower_bound` on the minimum, with `curvature` and `cuts`, until the core's rule
   proves the point.

All three work on a `problem` in scaled variables, and `readout` returns to the user's.
"""
