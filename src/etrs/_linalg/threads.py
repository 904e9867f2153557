"""Hold one extension's BLAS to a single thread, leaving NumPy's pool to the user's product.

Two pools that spin on the same cores slow each other several times over.
"""

import ctypes
import functools
import threading
from typing import Any

from numpy.linalg import _umath_linalg

# A routine that every BLAS has, under the names that builds give it.
_SYMBOLS = ("dgemm_", "scipy_dgemm_")
_LOCK = threading.RLock()


def _blas_addresses(path: str) -> set[int | None]:
    """Where the BLAS that a shared library links to lies in memory."""
    library = ctypes.CDLL(path)
    routines = [getattr(library, name) for name in _SYMBOLS if hasattr(library, name)]
    return {ctypes.cast(routine, ctypes.c_void_p).value for routine in routines}


class BlasLimit:
    """A context that nested and concurrent solves share: the last to leave lifts the limit."""

    def __init__(self, extension: str) -> None:
        from threadpoolctl import ThreadpoolController

        try:
            own = _blas_addresses(extension) - _blas_addresses(_umath_linalg.__file__)
        except OSError:
            own = set()
        controller = ThreadpoolController().select(user_api="blas")
        paths = [info["filepath"] for info in controller.info()]
        self._pools = controller.select(filepath=[p for p in paths if _blas_addresses(p) & own])
        self._users = 0
        self._limit: Any = None

    @staticmethod
    def of(extension: str) -> "BlasLimit":
        """The one limit for the extension module at this path."""
        with _LOCK:
            return _cached(extension)

    def __enter__(self) -> None:
        with _LOCK:
            if self._users == 0:
                self._limit = self._pools.limit(limits=1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with _LOCK:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_cached = functools.cache(BlasLimit)  # finding the libraries takes milliseconds
