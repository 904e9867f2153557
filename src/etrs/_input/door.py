"""Choose the changes of variables that a solve needs, and keep the engine behind them."""

import dataclasses
import threading
from typing import Any

from .._box import BoundedEngine
from .._linalg.conversion import ComplexData
from .._linalg.ranks import is_distributed, on_every_rank
from .._linalg.source import Source, as_source
from .._options import Options, flag
from .._result import Result
from .arrays import is_complex
from .complex_data import on_pairs, solve_complex
from .inputs import Arguments, Form, check_kinds
from .sphere import Sphere


class Door:
    """Solves with one operator. `options` may be replaced between solves, if its operators stay.

    Only the last solve's engine is kept, so that there is one basis in memory.
    """

    def __init__(self, A: Any, form: Form, options: Options) -> None:
        self.options, self._form = options, form
        self._A = as_source(A, form.matrix, allow_complex=True)
        self._others = {
            name: as_source(value, name, allow_complex=True)
            for name in ("metric", "preconditioner")
            if (value := getattr(options, name)) is not None
        }
        self._sources = [self._A, *self._others.values()]
        self._turn = threading.RLock()
        # Building an engine now reports a missing eigensolver before the first solve.
        self._build(any(source.is_complex_matrix for source in self._sources), False)

    def solve(self, given: Arguments, bounds: Any = None, on_sphere: Any = False) -> Result:
        form = self._form
        check_kinds(self._A, form, given)
        on_sphere = on_every_rank([given.a], lambda: flag(on_sphere, "on_sphere"))
        if is_distributed(given.a) and len(set(given.a.base_comm.allgather(on_sphere))) > 1:
            raise ValueError("on_sphere must be the same on every rank")
        if is_complex(given.a, form.vector) or self._A.is_complex_matrix:
            return solve_complex(
                lambda real: self._solve(real, None, True, on_sphere),
                self._sources,
                form,
                given,
                bounds,
            )
        try:
            return self._solve(given, bounds, False, on_sphere)
        except ComplexData as error:
            culprit = error.name.removeprefix("a product with ")
            curable = culprit in ("b", "x0", *(source.name for source in self._sources))
            cure = f", but {form.vector} is real. For a complex x, pass {form.vector} as complex"
            raise TypeError(f"{error.name} is complex{cure}" if curable else str(error)) from None

    def _solve(self, given: Arguments, bounds: Any, paired: bool, on_sphere: bool) -> Result:
        with self._turn:
            if self._kind != (paired, on_sphere):
                self._build(paired, on_sphere)
            self._engine.options = dataclasses.replace(self.options, **self._operators)
            return self._engine.solve(given, bounds)

    def _build(self, paired: bool, on_sphere: bool) -> None:
        def convert(source: Source) -> Source:
            return on_pairs(source) if paired else as_source(source, source.name)

        operators: dict[str, Any] = {name: convert(own) for name, own in self._others.items()}
        kind = Sphere if on_sphere else BoundedEngine
        engine = kind(convert(self._A), self._form, dataclasses.replace(self.options, **operators))
        self._engine, self._operators, self._kind = engine, operators, (paired, on_sphere)
