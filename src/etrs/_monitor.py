"""Tell the user about a solve while it runs: the history, the callback and the progress bar."""

import dataclasses
from typing import Any

from ._options import Options
from ._result import Iteration
from ._vectors.layout import Layout

# A proof is long after this many products. From then on the callback hears of each one.
_LONG_PROOF = 50


class Stopped(Exception):
    """The callback asked to stop. A StopIteration from a product must not be taken for that."""


class Monitor:
    def __init__(self, options: Options, layout: Layout) -> None:
        self.history: list[Iteration] = []
        self._callback, self._layout = options.callback, layout
        self._products = self._metric_products = self._reported_at = 0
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

    def pulse(self, steps: int) -> None:
        """Repeat the last record with the new count, once a proof has taken many steps."""
        if steps >= _LONG_PROOF:
            self._call(dataclasses.replace(self.history[-1], matvecs=self._products))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self) -> None:
        if self._bar is not None:
            parts = [f"{self._metric_products} with the metric"] * bool(self._metric_products)
            parts += [f"residual {record.residual:.1e}" for record in self.history[-1:]]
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
