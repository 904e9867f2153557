"""Unknowns that every MPI rank holds whole, as an `MPIVStack` wants them.

The solver keeps its ranks in step only on scattered vectors. So it gets a slice of x on each rank,
and the slices are joined for each product.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from .._constraints.blocks import Block, check_constraints
from .._linalg.conversion import numeric_array
from .._linalg.layout import Layout
from .._linalg.ranks import is_distributed, together
from .._linalg.source import Source
from .arrays import distributed
from .problem import Arguments, Form


def is_broadcast(value: Any) -> bool:
    return is_distributed(value) and "BROADCAST" in str(getattr(value, "partition", ""))


class Slices:
    """Converts between arrays that every MPI rank holds whole, like `like`, and scattered ones."""

    def __init__(self, like: Any) -> None:
        self._comm, self._partition = like.base_comm, like.partition.name
        self._shape, self._n = tuple(like.global_shape), math.prod(like.global_shape)
        rank, ranks = self._comm.rank, self._comm.size
        self._own = slice(self._n * rank // ranks, self._n * (rank + 1) // ranks)

    def scattered(self, value: Any, name: str) -> Any:
        """`value` is a broadcast array, or a whole one on every rank."""

        def own() -> Any:
            whole = numeric_array(value.local_array if is_broadcast(value) else value, name)
            if whole.size != self._n:
                raise ValueError(f"{name} has shape {whole.shape}; it must have length {self._n}")
            return whole.reshape(-1)[self._own]

        return distributed(together(self._comm, own), self._comm)

    def joined(self, value: Any, shape: tuple[int, ...] | None = None) -> Any:
        """A scattered array as a broadcast one, shaped like x unless another shape is given."""
        whole = np.concatenate(self._comm.allgather(value.local_array))
        return distributed(whole.reshape(shape or self._shape), self._comm, self._partition)

    def source(self, source: Source) -> Source:
        def apply(v: Any) -> Any:
            whole = self.joined(v, (self._n,))
            image = source.apply(whole if source.diagonal is None else whole.local_array)
            return self.scattered(image, f"a product with {source.name}")

        return dataclasses.replace(source, apply=apply, dims=None, diagonal=None, declared=None)

    def arguments(self, given: Arguments, form: Form) -> Arguments:
        from scipy.optimize import LinearConstraint  # slow to import

        no_cut = Block("b", np.zeros((0, self._n)), np.zeros(0), np.zeros(0))
        _, *blocks = together(
            self._comm, lambda: check_constraints(no_cut, given.constraints, Layout(self._n))
        )
        return given.with_vectors(self.scattered, form)._replace(
            constraints=[
                LinearConstraint(block.matrix[:, self._own], block.lower, block.upper)
                for block in blocks
            ],
            bounds=self._bounds(given.bounds),
        )

    def _bounds(self, bounds: Any) -> Any:
        """Anything but a pair of sides is left for the solver to refuse."""

        def side(value: Any) -> Any:
            plain = value is None or (not is_distributed(value) and np.size(value) == 1)
            return value if plain else self.scattered(value, "bounds")

        sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        return tuple(map(side, sides)) if isinstance(sides, list | tuple) else bounds
