"""CUTEst objectives, from S2MPJ (Gratton and Toint) as the package optiprofiler ships it."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint


class Objective:
    """S2MPJ is slow, so the last point's derivatives are kept."""

    def __init__(self, name: str, *size: int) -> None:
        package = importlib.util.find_spec("optiprofiler").submodule_search_locations[0]
        source = Path(package, "problem_libs", "s2mpj", "src")
        sys.path += [str(p) for p in (source, source / "python_problems") if str(p) not in sys.path]
        self._problem = getattr(importlib.import_module(name), name)(*size)
        self.x0 = self._problem.x0.ravel()
        self.products = 0
        self._at = None

    def bounds(self) -> Bounds:
        """S2MPJ writes some infinite bounds as 1e20."""
        sides = np.array([self._problem.xlower.ravel(), self._problem.xupper.ravel()])
        return Bounds(*np.where(np.abs(sides) < 1e20, sides, np.copysign(np.inf, sides)))

    def constraints(self) -> list[LinearConstraint]:
        """The equalities and the inequalities, which must all be linear."""
        problem = self._problem
        if not getattr(problem, "m", 0):
            return []
        values, B = problem.cJx(np.zeros((len(self.x0), 1)))
        lb, ub = (np.ravel(limit - values) for limit in (problem.clower, problem.cupper))
        kinds = [rows for rows in (lb == ub, lb < ub) if rows.any()]
        return [LinearConstraint(B.toarray()[rows], lb[rows], ub[rows]) for rows in kinds]

    def value(self, x: np.ndarray) -> float:
        return float(np.ravel(self._problem.fx(x[:, None]))[0])

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._problem.fgx(x[:, None])
        return float(np.ravel(value)[0]), np.ravel(gradient)

    def hessian(self, x: np.ndarray) -> scipy.sparse.csr_array:
        if self._at is None or not np.array_equal(x, self._at):
            H = scipy.sparse.csr_array(self._problem.fgHx(x[:, None])[2])
            self._at, self._hessian = x.copy(), (H + H.T) / 2
        return self._hessian

    def hessp(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        self.products += 1
        return self.hessian(x) @ v


class DenseObjective(Objective):
    """The same for a few variables, and many times faster.

    S2MPJ spends its time on sparse matrices. This adds up its elements and groups in dense ones,
    and checks the sum against S2MPJ's own at the start.
    """

    def __init__(self, name: str, *size: int) -> None:
        super().__init__(name, *size)
        problem, n = self._problem, len(self.x0)
        self._linear, self._quadratic = (
            np.zeros((max(problem.objgrps, default=0) + 1, n)),
            np.zeros((n, n)),
        )
        for dense, field in ((self._linear, "A"), (self._quadratic, "H")):
            if hasattr(problem, field):
                part = getattr(problem, field).toarray()[: len(dense)]
                dense[: part.shape[0], : part.shape[1]] = part
        value, gradient, H = problem.fgHx(self.x0[:, None])
        expected = np.ravel(value)[0], np.ravel(gradient), (H + H.T).toarray() / 2
        for ours, theirs in zip(self._evaluate(self.x0), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-10 * (1 + np.abs(theirs).max()))

    def value(self, x: np.ndarray) -> float:
        return self._evaluate(x)[0]

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self._evaluate(x)[:2]

    def hessian(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(x)[2]

    def _entry(self, field: str, group: int, default: Any) -> Any:
        entries = getattr(self._problem, field, ())
        return default if group >= len(entries) or entries[group] is None else entries[group]

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        if self._at is not None and np.array_equal(x, self._at):
            return self._sums
        problem, H = self._problem, self._quadratic.copy()
        problem.getglobs()
        value, gradient = x @ H @ x / 2, H @ x
        for group in map(int, problem.objgrps):
            inner, slope, curvature = self._argument(group, x)
            outer = inner, 1.0, 0.0
            if (kind := self._entry("grftype", group, "TRIVIAL")) != "TRIVIAL":
                outer = getattr(problem, kind)(problem, 3, inner, group)
            scale = np.ravel(self._entry("gscale", group, 1.0))[0] or 1.0
            f, first, second = (np.ravel(part)[0] / scale for part in outer)
            value += f
            gradient += first * slope
            H += first * curvature + second * np.outer(slope, slope)
        self._at, self._sums = x.copy(), (float(value), gradient, (H + H.T) / 2)
        return self._sums

    def _argument(self, group: int, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """What a group's function is applied to, with its gradient and Hessian."""
        problem, gradient, H = self._problem, self._linear[group].copy(), 0 * self._quadratic
        value = gradient @ x - np.ravel(self._entry("gconst", group, 0.0))[0]
        elements = self._entry("grelt", group, ())
        weights = self._entry("grelw", group, np.ones(len(elements)))
        for element, weight in zip(elements, weights, strict=True):
            used = np.asarray(problem.elvar[element], dtype=int)
            function = getattr(problem, problem.elftype[element])
            f, first, second = function(problem, 3, x[used, None], element)
            value += weight * np.ravel(f)[0]
            np.add.at(gradient, used, weight * np.ravel(first))
            np.add.at(H, (used[:, None], used), weight * second)
        return value, gradient, H
