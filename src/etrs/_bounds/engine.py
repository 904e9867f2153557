"""Take one solve with bounds from the user's arguments to a `Result`."""

from typing import Any

from .._engine import Engine
from .._options import Options
from .._problem.inputs import Arguments, Form
from .._result import Result


class BoundedEngine:
    """Solves with one operator. `options` may be replaced between solves, if its operators stay."""

    def __init__(self, A: Any, form: Form, options: Options) -> None:
        self.options, self._engine = options, Engine(A, form, options)

    def solve(self, given: Arguments, bounds: Any = None) -> Result:
        if bounds is not None:
            raise NotImplementedError("bounds")
        self._engine.options = self.options
        return self._engine.solve(*given)
