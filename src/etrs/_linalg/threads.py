"""Hold one extension's BLAS to a single thread, leaving NumPy's pool to the user's product.

Two pools that spin on the same cores slow each other several times over.
"""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Iterator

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
    """A limit that nested and concurrent solves share: the last to leave lifts it."""

    def __init__(self, extension: str) -> None:
        from threadpoolctl import ThreadpoolController

        try:
            own = _blas_addresses(extension) - _blas_addresses(_umath_linalg.__file__)
        except OSError:
            own = set()
        controller = ThreadpoolController().select(user_api="blas")
        paths = [info["filepath"] for info in controller.info()]
        own_paths = [path for path in paths if _blas_addresses(path) & own]
        self._pools = controller.select(filepath=own_paths).lib_controllers
        self._holders: set[object] = set()
        self._original: list[int] | None = None

    @staticmethod
    def of(extension: str) -> "BlasLimit":
        """The one limit for the extension module at this path."""
        with _LOCK:
            return _cached(extension)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """If Ctrl-C cuts the exit short, the original limits are kept for the next one."""
        token = object()
        try:
            with _LOCK:
                self._holders.add(token)
                self._original = self._original or [pool.num_threads for pool in self._pools]
                self._set([1] * len(self._pools))
            yield
        finally:
            with _LOCK:
                self._holders.discard(token)
                if not self._holders and self._original is not None:
                    self._set(self._original)
                    self._original = None

    def _set(self, counts: list[int]) -> None:
        for pool, count in zip(self._pools, counts, strict=True):
            pool.set_num_threads(count)


_cached = functools.cache(BlasLimit)  # finding the libraries takes milliseconds
