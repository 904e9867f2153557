"""`etrs install-primme`: build PRIMME with no root and no system BLAS.

It is linked to the OpenBLAS in the wheel `scipy-openblas32`, whose symbols carry a prefix.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from argparse import Namespace
from pathlib import Path

_PRIMME = "primme==3.2.3"
_ROUTINES = """axpy copy dot scal gemm gemv gees gesvd getrf getrs larnv potrf symm syevx sygvx
    sytrf sytrs hemm heevx hegvx hetrf hetrs trmm trsm"""
_SELF_TEST = (
    "import numpy, primme;"
    "assert abs(primme.eigsh(numpy.diag(numpy.arange(1., 31)), 1, which='SA')[0][0] - 1) < 1e-8"
)
_LINES_SHOWN = 15


class _Failed(Exception):
    pass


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
    _python("-m", "pip", "install", "scipy-openblas32")  # PRIMME needs it at run time too
    blas = _python("-c", "import scipy_openblas32 as blas; print(blas.get_lib_dir())").strip()
    renames = [f"-D{p}{name}_=scipy_{p}{name}_" for p in "sdcz" for name in _ROUTINES.split()]
    with tempfile.TemporaryDirectory() as tools:
        _python("-m", "pip", "install", "--target", tools, "setuptools", "wheel", "cython")
        # With a working pkgconfig the build would prefer a system BLAS, which has no prefix.
        Path(tools, "pkgconfig.py").write_text("raise ImportError\n")
        flags = ("--no-build-isolation", "--no-cache-dir", "--no-deps", "--force-reinstall")
        _python(
            *("-m", "pip", "install", *flags, _PRIMME),
            PYTHONPATH=tools,
            CFLAGS=" ".join(["-O2", "-g0", *renames]),
            LDFLAGS=shlex.quote(f"-Wl,-rpath,{blas}"),
        )


def _python(*arguments: str, **environment: str) -> str:
    """Run this environment's Python. Returns its output, or raises `_Failed` with the end of it."""
    process = subprocess.run(
        [sys.executable, *arguments],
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
