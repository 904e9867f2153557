"""Pick the eigensolver that a solve runs on. PRIMME may be working, missing or broken."""

import contextlib
import functools
import importlib
import io
import threading
import warnings

from .._terms import term
from .eigen_primme import Primme
from .eigen_scipy import Lobpcg
from .pencil import Eigensolver

_LOCK = threading.RLock()  # threads must not swap `sys.stderr` at once, nor each give the warning


def choose_eigensolver(name: str) -> Eigensolver | None:
    """`name` is "primme", "scipy", "auto" for PRIMME if it works, or "davidson" for none."""
    if name == "davidson":
        return None
    if name == "scipy":
        return Lobpcg()
    with _LOCK:
        if fault := _fault():
            if name == "primme":
                raise ImportError(fault)
            _warn_once(f"SciPy's eigensolver is used, because {fault}")
            return Lobpcg()
    try:
        return Primme()
    except ImportError as error:
        if name == "primme":
            choice = term('eigensolver="primme"')
            raise ImportError(
                f"{choice} needs PRIMME ({error}). Run `etrs install-primme`, "
                "which needs only a C compiler, or `pip install primme` (the extra "
                "etrs[primme]) if the system has BLAS and LAPACK."
            ) from error
    return Lobpcg()


@functools.cache
def _fault() -> str | None:
    """What is wrong with a PRIMME that is installed but cannot be imported."""
    try:
        # NumPy prints a page about a module that was built for another version of it.
        with contextlib.redirect_stderr(io.StringIO()):
            importlib.import_module("primme")
    except Exception as error:  # such a module may also raise ValueError or AttributeError
        if not (isinstance(error, ModuleNotFoundError) and error.name == "primme"):
            cause = str(error).strip().partition("\n")[0]
            return (
                "PRIMME is installed but broken. Repair it with `etrs install-primme`, or "
                f"`python -m etrs install-primme`. Its import gave {type(error).__name__}: {cause}"
            )
    return None


@functools.cache  # Python's own filter forgets a warning whenever any filter is changed
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=1)
