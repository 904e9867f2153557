"""Put a problem together from files and flags. Every error names its file."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._linalg.conversion import positive_number
from .reading.variables import UNNAMED
from .sources import Sources, only_variable

# The variables that a flag of the same name overrides.
_VARIABLES = ("a", "g", "b", "c", "B", "lb", "ub", "metric", "x0", "delta", "radius")
# These come only from flags. Files use such names for other things, and keep their meaning.
_BOUNDS = ("lower", "upper")
FLAGS = (*_VARIABLES, *_BOUNDS)
_BALL_NAMES = {"delta": "delta", "Delta": "delta", "radius": "radius"}


@dataclass(frozen=True)
class Problem:
    """The problem that the command line's files describe."""

    matrix: Any
    vector: Any
    data: dict[str, Any]  # the other arguments of the solve
    step_form: bool = False  # the matrix and the vector are H and g, rather than A and a
    notes: list[str] = field(default_factory=list)  # what went unused, and how tables were read
    warning: str = ""  # names unused or skipped numbers, which may belong to the problem


def load_problem(path: Path, flags: dict[str, Path | float]) -> Problem:
    sources = Sources(path, flags)
    step_form = _is_step_form(sources)
    matrix_name, vector_name = ("H", "g") if step_form else ("A", "a")
    matrix = sources[matrix_name].symmetric()
    n = matrix.shape[0]
    size = f"{matrix_name} is {n} by {n}"
    if vector_name not in sources:
        raise ValueError(f"{path} holds no vector a. Give one with --a FILE, or g with --g FILE.")
    vector = sources[vector_name].vector(n, size)

    data: dict[str, Any] = _ball(sources, step_form)
    _check_capitals(sources, n)
    if "b" in sources:
        data["b"] = sources["b"].vector(n, size)
    if "c" in sources:
        data["c"] = sources["c"].number()
    if _has_rows(sources, n):
        data["constraints"] = _rows(sources, n)
    if flags.keys() & _BOUNDS:
        data["bounds"] = tuple(
            sources[side].vector(n, size, bound=True) if side in flags else None for side in _BOUNDS
        )
    shape = sources.shape("metric") or ()
    if "metric" in flags or n in shape or (len(shape) == 2 and shape[0] == shape[1] != 1):
        data["metric"] = sources["metric"].symmetric(n)
    if "x0" in sources:
        try:
            data["x0"] = sources["x0"].vector(n, size)
        except (ValueError, TypeError):
            if "x0" in flags:
                raise
            sources.mark("x0", used=False)  # a guess is no part of the problem

    unused = sources.unused()
    notes = [f"not used in {file}: {', '.join(names)}" for file, names in unused.items()]
    # No warning is due for what a flag has replaced, or for SuiteSparse's serial number.
    harmless = {"Problem.id", *flags, *(_BALL_NAMES if flags.keys() & _BALL_NAMES else ())}
    doubtful = [
        k for k in unused.get(path, []) if k not in harmless and sources.shape(k) is not None
    ]
    ignored = [f"not used in {path}: {', '.join(doubtful)}"] if doubtful else []
    warning = " ".join(sources.warnings + ignored)
    return Problem(matrix, vector, data, step_form, notes + sources.notes, warning)


def _is_step_form(sources: Sources) -> bool:
    """Beside A and a, variables called H and g are no part of the problem."""
    stored = sources.stored.keys()
    if sources.flags.keys() & {"a", "g"}:
        step_form = "g" in sources.flags
    else:
        step_form = "g" in stored and not ("a" in stored and stored & {"A", UNNAMED})
    wanted, other = "HA" if step_form else "AH"
    if other in stored and not (only_variable(sources.stored) or stored & {wanted, UNNAMED}):
        raise ValueError(
            f"{sources.path} holds {other} but no {wanted}. A goes with a, in x'Ax - 2a'x, and H "
            "goes with g, in x'Hx/2 + g'x."
        )
    return step_form


def _ball(sources: Sources, step_form: bool) -> dict[str, float]:
    names = [name for name in _BALL_NAMES if name in sources.flags]
    if not names:
        names = [name for name in _BALL_NAMES if name in sources.stored]
        if step_form and names and "radius" not in names:
            raise ValueError(
                f"beside H and g, {names[0]} in {sources.path} may be the radius or its square. "
                "Give --radius or --delta, or call the variable radius."
            )
        names = names[-1:] if step_form else names
    if not names:
        raise ValueError(
            f"{sources.path} holds no delta, Delta or radius. Give --radius or --delta."
        )
    given = [(_BALL_NAMES[name], sources[name].number()) for name in names]
    squares = [value * value if argument == "radius" else value for argument, value in given]
    if not math.isclose(min(squares), max(squares), rel_tol=1e-12):
        raise ValueError(
            f"{sources.path} holds more than one of delta, Delta and radius, and they disagree. "
            "Give --radius or --delta."
        )
    argument, value = given[0]
    if step_form and argument == "delta":
        return {"radius": math.sqrt(positive_number(value, "--delta"))}
    return {argument: value}


def _check_capitals(sources: Sources, n: int) -> None:
    """B and C, shaped like a cut and with no other use, are surely one."""
    if any(name in sources for name in ("b", "c", "lb", "ub")):
        return
    if sources.shape("B") in ((n,), (n, 1), (1, n)) and sources.shape("C") in ((), (1,), (1, 1)):
        raise ValueError(
            f"{sources.path} holds B and C, but a cut's variables are b and c. Rename them, or "
            "give --c inf to solve without a cut."
        )


def _has_rows(sources: Sources, n: int) -> bool:
    """Whether B, lb and ub are meant as constraints. A file may use the names for other things."""
    if sources.flags.keys() & {"B", "lb", "ub"}:
        return True
    shape = sources.shape("B")
    bounds = [math.prod(s) for name in ("lb", "ub") if (s := sources.shape(name)) is not None]
    if shape is None or not bounds:
        return False
    return bool({n, -1} & {*shape, math.prod(shape)}) or (
        math.prod(shape) > 1 and shape[0] in bounds
    )


def _rows(sources: Sources, n: int) -> Any:
    from scipy.optimize import LinearConstraint  # slow to import

    bounds = {name: sources[name] for name in ("lb", "ub") if name in sources}
    if "B" not in sources or not bounds:
        raise ValueError("the constraints lb <= Bx <= ub need --B, and --lb or --ub")
    B = sources["B"].rows(n, list(bounds.values()))
    m = B.shape[0]
    limits = {k: bound.vector(m, f"B has {m} rows", bound=True) for k, bound in bounds.items()}
    return LinearConstraint(B, limits.get("lb", -np.inf), limits.get("ub", np.inf))
