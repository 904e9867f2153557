"""`etrs install-primme`: build PRIMME with no root and no system BLAS.

It is linked to the OpenBLAS in the wheel `scipy-openblas32`, whose symbols carry a prefix.
"""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

_PRIMME = "primme==3.2.3"
_ROUTINES = """axpy copy dot scal gemm gemv gees gesvd getrf getrs larnv potrf symm syevx sygvx
    sytrf sytrs hemm heevx hegvx hetrf hetrs trmm trsm"""
_SELF_TEST = (
    "import numpy, primme;"
    "assert abs(primme.eigsh(numpy.diag(numpy.arange(1., 31)), 1, which='SA')[0][0] - 1) < 1e-8"
)
_LINES_SHOWN = 15


class _Failed(Exception):
    """A step of the installation has failed."""


def run_install(arguments: Namespace) -> int:
    try:
        _python("-c", _SELF_TEST)
    except _Failed:
        print("Building PRIMME. This takes two or three minutes.", flush=True)
        try:
            _build()
            _python("-c", _SELF_TEST)
        except _Failed as failure:
            print(f"PRIMME could not be built:\n{failure}", file=sys.stderr)
            print("etrs still works, with SciPy's eigensolver.", file=sys.stderr)
            return 1
    print("PRIMME is installed.")
    return 0


def _build() -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        raise _Failed(f"the C compiler {compiler} was not found")
    install = _installer()
    _run(*install, "scipy-openblas32")  # PRIMME needs it at run time too
    blas = _python("-c", "import scipy_openblas32 as blas; print(blas.get_lib_dir())").strip()
    renames = [f"-D{p}{name}_=scipy_{p}{name}_" for p in "sdcz" for name in _ROUTINES.split()]
    with tempfile.TemporaryDirectory() as tools:
        _run(*install, "--target", tools, "setuptools", "wheel", "cython")
        # What is built against NumPy 2 runs on NumPy 1 too, but not the other way round.
        if np.__version__.startswith("1."):
            with contextlib.suppress(_Failed):  # the user's constraints may forbid it
                _run(*install, "--target", tools, "numpy>=2")
        # With a working pkgconfig the build would prefer a system BLAS, which has no prefix.
        Path(tools, "pkgconfig.py").write_text("raise ImportError\n")
        flags = ("--no-build-isolation", "--no-cache-dir", "--no-deps", "--force-reinstall")
        _run(
            *(*install, *flags, _PRIMME),
            PYTHONPATH=_before_users("PYTHONPATH", [tools], os.pathsep),
            CFLAGS=_before_users("CFLAGS", ["-O2", "-g0", *renames]),
            LDFLAGS=_before_users("LDFLAGS", _search_paths(blas)),
        )


def _installer() -> list[str]:
    """The command that installs packages into this environment, which may have no pip."""
    try:
        _python("-m", "pip", "--version")
    except _Failed:
        if uv := shutil.which(os.environ.get("UV") or "uv"):  # `uv run` sets UV
            return [uv, "pip", "install", "--python", sys.executable]
        try:
            _python("-m", "ensurepip")
        except _Failed as failure:
            raise _Failed(
                f"neither pip nor uv was found, and ensurepip failed:\n{failure}"
            ) from None
    return [sys.executable, "-m", "pip", "install"]


def _search_paths(blas: str) -> list[str]:
    """Linker flags to find the BLAS. The first path is relative, so the environment may move."""
    origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN"
    relative = Path(origin, *Path(blas).parts[-2:])
    return [shlex.quote(f"-Wl,-rpath,{path}") for path in (relative, blas)]


def _before_users(variable: str, ours: list[str], separator: str = " ") -> str:
    """Our entries, then those that the user has in this environment variable."""
    return separator.join(filter(None, [*ours, os.environ.get(variable)]))


def _python(*arguments: str) -> str:
    return _run(sys.executable, *arguments)


def _run(*command: str, **environment: str) -> str:
    """Run a command. Returns its output, or raises `_Failed` with the end of it."""
    process = subprocess.run(
        command,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if process.returncode != 0:
        lines = (process.stdout + process.stderr).strip().splitlines()
        raise _Failed("\n".join(line[:200] for line in lines[-_LINES_SHOWN:]))
    return process.stdout
