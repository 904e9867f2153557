"""`etrs solve` and `etrs demo`."""

import contextlib
import dataclasses
import functools
import logging
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._api import solve, solve_step
from .._options import TOL_DOUBLE, TOL_SINGLE, Options
from .._result import Result, Status
from .._terms import speaking_in
from .destinations import STDOUT, check_destinations, descriptor, save
from .plot import check_plot, draw
from .problem_files import FLAGS, Problem, load_problem
from .report import as_json, summary
from .signals import Stopper
from .terms import FLAGS_AS_TERMS
from .writing import check_format, encode

_DEMO_SIDE = 48


def run_solve(arguments: Namespace) -> int:
    flags = {name: value for name in FLAGS if (value := getattr(arguments, name)) is not None}
    inputs = [arguments.file, *(value for value in flags.values() if isinstance(value, Path))]
    _check_outputs(arguments, inputs)
    problem = load_problem(arguments.file, flags)
    if problem.warning:
        print(f"etrs: warning: {problem.warning}", file=sys.stderr)
    return _solve_and_report(problem, arguments)


def run_demo(arguments: Namespace) -> int:
    _check_outputs(arguments, [])
    if not arguments.json:
        print(f"A Laplacian less a potential well on a {_DEMO_SIDE}^3 grid, as a PyLops operator,")
        print("with a cut on the sum of x.\n", flush=True)
    return _solve_and_report(_demo_problem(), arguments)


def _demo_problem() -> Problem:
    import pylops

    dims = (_DEMO_SIDE,) * 3
    X, Y, Z = np.meshgrid(*[np.linspace(-1, 1, _DEMO_SIDE)] * 3, indexing="ij")
    gradient = pylops.Gradient(dims, sampling=2 / (_DEMO_SIDE - 1), kind="forward")
    well = pylops.Diagonal(400 * np.exp(-8 * (X**2 + Y**2 + Z**2)))
    load = 300 * (1 + np.sin(3 * X) * np.cos(2 * Y) + Z)
    n = X.size
    A = gradient.H @ gradient - well
    return Problem(A, load.ravel(), {"b": np.full(n, 1 / n), "c": 0.3, "delta": float(n)})


def _check_outputs(arguments: Namespace, inputs: list[Path]) -> None:
    """Before the solve, so that none is lost to a typing mistake."""
    outputs = {"--out": arguments.out, "--plot": arguments.plot}
    check_destinations({flag: path for flag, path in outputs.items() if path}, inputs)
    if arguments.out:
        check_format(arguments.out)
    if arguments.plot:
        if arguments.json and descriptor(arguments.plot) == STDOUT:
            raise ValueError(f"--plot {arguments.plot} and --json would both write to one place")
        check_plot(arguments.plot)


def _solve_and_report(problem: Problem, arguments: Namespace) -> int:
    """x is saved before anything is printed, and each step is taken even if another fails."""
    out, plot = arguments.out, arguments.plot
    x_in_json = bool(arguments.json and out and descriptor(out) == STDOUT)
    with Stopper() as stopper:
        result = _solve(problem, arguments, stopper)
        try:
            saved = x_in_json or _save("--out", out, lambda: encode(result.x.ravel(), out))
        finally:
            report = functools.partial(as_json, with_x=x_in_json) if arguments.json else summary
            printed = _print(report(result, problem))
        tol = arguments.tol or (TOL_SINGLE if problem.matrix.dtype == np.float32 else TOL_DOUBLE)
        drawn = _save("--plot", plot, lambda: draw(result, plot, tol, arguments.certify))
    if not (saved and printed and drawn):
        return 2
    if result.status is Status.stopped:
        return 128 + stopper.number
    return 0 if result.success else 1


def _solve(problem: Problem, arguments: Namespace, stopper: Stopper) -> Result:
    names = {field.name for field in dataclasses.fields(Options)} - set(FLAGS)
    options = {name: value for name, value in vars(arguments).items() if name in names}
    options |= {"callback": stopper, "progress": sys.stderr.isatty()}
    method: Callable[..., Result] = solve_step if problem.step_form else solve
    logger = logging.getLogger("etrs")
    logger.addFilter(_mark_as_warning)
    try:
        with speaking_in(FLAGS_AS_TERMS):
            return method(problem.matrix, problem.vector, **problem.data, **options)
    except (ValueError, TypeError, ImportError) as error:
        raise ValueError(str(error)) from error
    finally:
        logger.removeFilter(_mark_as_warning)


def _mark_as_warning(record: logging.LogRecord) -> bool:
    record.msg, record.args = f"etrs: warning: {record.getMessage()}", ()
    return True


def _save(flag: str, path: Path | None, contents: Callable[[], bytes]) -> bool:
    try:
        if path is not None:
            save(path, contents())
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or "out of memory"
        print(f"etrs: error: {flag} {path} was not saved: {cause}", file=sys.stderr)
        return False
    return True


def _print(text: str) -> bool:
    """The names of files and variables may not be in the terminal's alphabet."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        print(f"etrs: error: the result was not printed: {error.strerror}", file=sys.stderr)
        with contextlib.suppress(OSError):
            sys.stdout.close()  # or Python would try again as it exits, and change the exit code
        return False
    return True
