"""Linear constraints: rows, null spaces, the nearest feasible point and the last check of x."""
