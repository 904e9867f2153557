"""Problems as users hold them. Each is a change of variables, of which the core knows nothing."""

from .door import Door
from .least_squares import least_squares

__all__ = ["Door", "least_squares"]
