"""A primal-dual interior-point method for bounds, on whole NumPy vectors.

`search` decides when a run ends, and reads its `points`. For those, `schedule` follows the central
path (`path`, with the ball's `cone`), and `face` then puts the active variables on their bounds.
Both take Newton steps by CG (`newton`), whose preconditioner (`saddle`) is made from a `model` of
A. `feasibility` finds a first point, or proves that there is none.
"""

from .feasibility import Infeasible
from .points import InteriorPoints
from .search import InteriorSearch

__all__ = ["Infeasible", "InteriorPoints", "InteriorSearch"]
