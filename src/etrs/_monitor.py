"""Tell the user about a solve while it runs: the history, the callback and the progress bar."""

import dataclasses
import logging
from typing import Any

from ._linalg.layout import Layout
from ._options import Callback, Options
from ._result import Iteration

# Once a proof has taken this many products, the callback hears of each one.
_LONG_PROOF = 50
# Once it has taken this many, and this many times the search's, it is worth a warning.
_COSTLY_PROOF, _COSTLY_RATIO = 1000, 10

_WARNING = (
    "x was found in %d products, but the proof that it is global has taken %d so far, and goes on. "
    "If A is semidefinite, eig_lower_bound=0 replaces the proof. To accept x without one, pass "
    "certify=False."
)


@dataclasses.dataclass(frozen=True)
class Relay:
    """A callback that passes the records on to an outer `Monitor`, which gives any warning."""

    forward: Callback

    def __call__(self, record: Iteration) -> object:
        return self.forward(record)


class Stopped(Exception):
    """The callback asked to stop. A StopIteration from a product must not be taken for that."""


class Monitor:
    def __init__(self, options: Options, layout: Layout) -> None:
        self.history: list[Iteration] = []
        self._callback, self._layout = options.callback, layout
        self._products = self._metric_products = self._proof_steps = 0
        self._proof_is_costly = False
        self._bar: Any = None
        if options.progress and layout.rank == 0:
            from tqdm import tqdm

            self._bar = tqdm(desc="etrs", unit=" products")

    def count_product(self, count: int = 1) -> None:
        self._products += count
        if self._bar is not None:
            self._bar.update(count)

    def count_metric_product(self) -> None:
        self._metric_products += 1
        self._show()

    def record(self, fun: float, residual: float, mu: float, lam: float) -> None:
        self.history.append(
            Iteration(len(self.history) + 1, self._products, fun, residual, mu, lam)
        )
        self._show()
        self._call(self.history[-1])

    def count_proof_step(self) -> None:
        self._proof_steps += 1
        self.pulse(self._proof_steps)

    def pulse(self, steps: int) -> None:
        """Tell of a proof that has taken this many products. The callback gets the last record."""
        search = self._products - steps
        if steps >= max(_COSTLY_PROOF, _COSTLY_RATIO * search) and not self._proof_is_costly:
            self._proof_is_costly = True
            self._show()
            if self._layout.rank == 0 and not isinstance(self._callback, Relay):
                logging.getLogger("etrs").warning(_WARNING, search, steps)
        if steps >= _LONG_PROOF:
            self._call(dataclasses.replace(self.history[-1], matvecs=self._products))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self) -> None:
        if self._bar is None:
            return
        parts = [f"{self._metric_products} with the metric"] if self._metric_products else []
        if self._proof_is_costly:
            parts.append("long proof: see eig_lower_bound=0, certify=False")
        elif self.history:
            parts.append(f"residual {self.history[-1].residual:.1e}")
        self._bar.set_postfix_str(", ".join(parts), refresh=False)
        self._bar.update(0)

    def _call(self, record: Iteration) -> None:
        def call() -> None:
            try:
                if self._callback is not None:
                    self._callback(record)
            except StopIteration:
                raise Stopped from None

        self._layout.together(call)
