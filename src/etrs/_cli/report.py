"""Print a result, for a person or as JSON."""

import json
import math
from typing import Any

import numpy as np

from .._result import Result
from .problem_files import Problem


def as_json(result: Result, problem: Problem, *, with_x: bool) -> str:
    fields = {name: value for name, value in vars(result).items() if name not in ("x", "history")}
    fields |= {"kkt": result.kkt._asdict()}
    if problem.notes:
        fields["notes"] = problem.notes
    if with_x:
        fields["x"] = result.x.ravel()
    return json.dumps(_plain(fields), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no arrays of NumPy's, no infinity and no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary(result: Result, problem: Problem) -> str:
    """The problem as it was read, and its answer."""
    rows = [
        ("status", f"{result.status}: {result.message}"),
        ("objective", "x'Hx/2 + g'x" if problem.step_form else "x'Ax - 2a'x"),
        ("unknowns", result.x.size),
        ("radius", _ball(problem.data)),
        ("constraints", _constraints(problem.data)),
        *(("note", note) for note in problem.notes),
        ("value", f"{result.fun:.12g}"),
        ("lower bound", _bound(result.lower_bound, "unproven")),
        (
            "dual bound",
            _bound(result.dual_bound, "unknown" if result.status == "optimal" else "unproven"),
        ),
        ("case", result.case),
        ("multipliers", f"mu = {result.mu:.8g}, lambda = {result.lam:.8g}"),
    ]
    for v in result.multipliers:
        sides = f"{(v < 0).sum()} held at lb and {(v > 0).sum()} at ub"
        rows.append(("B's rows", f"{sides}; --json gives their multipliers"))
    if (w := result.bound_multipliers) is not None:
        rows.append(("bounds", f"{(w < 0).sum()} held at lower and {(w > 0).sum()} at upper"))
    if result.success and result.history:  # otherwise the message gives it
        rows.append(("residual", f"{result.history[-1].residual:.1e}, relative like --tol"))
    rows += [
        ("KKT residuals", ", ".join(f"{size:.1e}" for size in result.kkt) + ", absolute"),
        ("products", result.matvecs),
        ("eigensolver", result.eigensolver),
    ]
    return "\n".join(f"{name:<15}{value}" for name, value in rows)


def _bound(value: float | None, otherwise: str) -> str:
    return otherwise if value in (None, -math.inf) else f"{value:.12g}"


def _ball(data: dict[str, Any]) -> str:
    radius = data["radius"] if "radius" in data else math.sqrt(data["delta"])
    square = f"x'Mx <= {radius * radius:.12g}, with M the metric" if "metric" in data else ""
    return f"{radius:.12g} (" + (square or f"x'x <= {radius * radius:.12g}") + ")"


def _constraints(data: dict[str, Any]) -> str:
    parts = [f"b'x <= {data['c']:.12g}"] if data.get("c", math.inf) < math.inf else []
    if (rows := data.get("constraints")) is not None:
        equal, sides = rows.lb == rows.ub, 1 * np.isfinite(rows.lb) + np.isfinite(rows.ub)
        counts = {
            "equal": equal,
            "two-sided": (sides == 2) & ~equal,
            "one-sided": sides == 1,
            "unbounded": sides == 0,
        }
        kinds = ", ".join(f"{mask.sum()} {kind}" for kind, mask in counts.items() if mask.any())
        parts.append(f"lb <= Bx <= ub, {len(equal)} row{'s' * (len(equal) > 1)} ({kinds})")
    for side, bound in zip(("lower", "upper"), data.get("bounds", ()), strict=False):
        if bound is not None:
            parts.append(f"{side} bounds on {np.isfinite(bound).sum()} of the unknowns")
    return "; ".join(parts) or "none but the ball"
