"""Problems as users hold them. Each is a change of variables, of which the core knows nothing."""

from .door import Door
from .least_squares import least_squares
from .on_device import DeviceDoor, least_squares_on_device

__all__ = ["DeviceDoor", "Door", "least_squares", "least_squares_on_device"]
