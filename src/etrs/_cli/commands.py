"""`etrs solve` and `etrs demo`."""

import dataclasses
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .._options import Options
from .._result import Result
from .._solver import solve
from .plot import check_plot, draw
from .problem_files import load_problem
from .writing import atomically, check_destinations, write_vector

_DEMO_SIDE = 48


def run_solve(arguments: Namespace) -> int:
    _check_outputs(arguments, [arguments.file, arguments.a, arguments.b])
    files = {name: path for name in ("a", "b") if (path := getattr(arguments, name)) is not None}
    numbers = {
        name: value
        for name in ("c", "delta", "radius")
        if (value := getattr(arguments, name)) is not None
    }
    return _solve_and_report(load_problem(arguments.file, files, numbers), arguments)


def run_demo(arguments: Namespace) -> int:
    _check_outputs(arguments, [])
    if not arguments.json:
        print(f"A Laplacian less a potential well on a {_DEMO_SIDE}^3 grid, as a PyLops operator,")
        print("with a cut on the sum of x.\n")
    return _solve_and_report(_demo_problem(), arguments)


def _demo_problem() -> dict[str, Any]:
    import pylops

    dims = (_DEMO_SIDE,) * 3
    X, Y, Z = np.meshgrid(*[np.linspace(-1, 1, _DEMO_SIDE)] * 3, indexing="ij")
    gradient = pylops.Gradient(dims, sampling=2 / (_DEMO_SIDE - 1), kind="forward")
    well = pylops.Diagonal(400 * np.exp(-8 * (X**2 + Y**2 + Z**2)))
    load = 300 * (1 + np.sin(3 * X) * np.cos(2 * Y) + Z)
    n = X.size
    A = gradient.H @ gradient - well
    return {"A": A, "a": load.ravel(), "b": np.full(n, 1 / n), "c": 0.3, "delta": float(n)}


def _check_outputs(arguments: Namespace, inputs: list[Path | None]) -> None:
    """Before the solve, so that none is lost to a typing mistake."""
    check_destinations({"--out": arguments.out, "--plot": arguments.plot}, inputs)
    if arguments.plot is not None:
        check_plot(arguments.plot)


def _solve_and_report(problem: dict[str, Any], arguments: Namespace) -> int:
    names = {field.name for field in dataclasses.fields(Options)}
    options = {name: value for name, value in vars(arguments).items() if name in names}
    result = solve(**problem, **options, progress=sys.stderr.isatty())
    if arguments.out is not None:
        with atomically(arguments.out) as file:
            write_vector(file, arguments.out.suffix, result.x.ravel())
    if arguments.plot is not None:
        with atomically(arguments.plot) as file:
            draw(result, file, arguments.plot)
    print(_as_json(result) if arguments.json else _summary(result))
    return 0 if result.success else 1


def _as_json(result: Result) -> str:
    fields = {name: value for name, value in vars(result).items() if name not in ("x", "history")}
    return json.dumps(fields | {"kkt": result.kkt._asdict()}, indent=2)


def _summary(result: Result) -> str:
    rows = {
        "status": f"{result.status}: {result.message}",
        "unknowns": result.x.size,
        "value": f"{result.fun:.12g}",
        "dual bound": "unproven" if result.dual_bound is None else f"{result.dual_bound:.12g}",
        "case": result.case,
        "multipliers": f"mu = {result.mu:.8g}, lambda = {result.lam:.8g}",
        "KKT residuals": ", ".join(f"{residual:.1e}" for residual in result.kkt),
        "products": result.matvecs,
        "eigensolver": result.eigensolver,
    }
    return "\n".join(f"{name:<15}{value}" for name, value in rows.items())
