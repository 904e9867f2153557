"""What is known about A's least eigenvalue λ₁. A floor is a proven lower bound on it."""

import math
from typing import NamedTuple

from .._constraints.workspace import Workspace
from .._linalg.short import Spectrum
from .curvature import CurvatureProbe, Risks


class Floor(NamedTuple):
    """A proven lower bound on A's eigenvalues."""

    value: float
    error: float  # by how much rounding may have raised it


class Evidence:
    """The floor that probes have proven, in the operator's unit. It outlives a solve."""

    def __init__(self, risks: Risks) -> None:
        self.risks, self.floor = risks, -math.inf
        self._unfinished: CurvatureProbe | None = None

    def raise_floor(self, floor: float) -> None:
        self.floor = max(self.floor, floor)

    def resumable(self, space: Workspace) -> CurvatureProbe | None:
        """The probe that was cut short, if the basis that deflates it is unchanged."""
        probe = self._unfinished
        return probe if probe is not None and probe.version == space.basis.version else None

    def probe_at(
        self, space: Workspace, shift: float, ritz: Spectrum, slack: float = 0.0
    ) -> CurvatureProbe:
        """A probe at exactly this shift: the one that was cut short, or else a new one."""
        probe = self.resumable(space)
        if probe is None or probe.shift != shift:
            probe = self._unfinished = None  # its vectors go before the new one's come
            probe = self._unfinished = CurvatureProbe(space, shift, ritz, self.risks, slack)
        return probe

    def take_stock(self) -> None:
        """Raise the floor by what the current probe has shown so far."""
        if self._unfinished is not None:
            self.raise_floor(-self._unfinished.proven_shift())

    def drop_probe(self) -> None:
        self._unfinished = None
