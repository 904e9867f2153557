"""The user's operator, metric and preconditioner, and their checks."""
