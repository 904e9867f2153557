"""The user's operators, converted once for the place where the vectors live."""

from typing import Any

from .._linalg.device import Device
from .._linalg.source import Source, Sources, as_source
from .._options import Options
from .on_device import source_on
from .problem import Form


class Operands:
    """The user's operators with their last conversion, since converting a matrix may copy it."""

    def __init__(self, A: Any, form: Form, options: Options) -> None:
        self.form = form
        self.given = {form.matrix: A} | {
            name: value
            for name in Sources._fields[1:]
            if (value := getattr(options, name)) is not None
        }
        self._last: tuple[Device | None, Sources] | None = None
        if not (options.on_device or form.least_squares):
            self.sources(None)  # a `Solver` reports a bad operator before its first call

    def sources(self, device: Device | None, A: Source | None = None) -> Sources:
        """For vectors on this device, or else on the host. `A` replaces the form's matrix."""

        def convert(name: str) -> Source:
            if device is None:
                return as_source(self.given[name], name, allow_complex=True)
            return source_on(device, self.given[name], name)

        if self._last is None or self._last[0] != device:
            matrix, *others = self.given
            self._last = device, Sources(A or convert(matrix), **{n: convert(n) for n in others})
        return self._last[1]
