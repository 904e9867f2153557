"""Long vectors that are scattered over MPI ranks, as pylops-mpi's `DistributedArray`s."""

import math
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .layout import Layout, Summand, T
from .short import Vector

# An abort drops whatever output the launcher has not yet passed on, so it is given this long.
_FORWARDING_SECONDS = 1.0


def is_distributed(value: Any) -> bool:
    """Whether `value` is one of pylops-mpi's arrays. Importing that library would start MPI."""
    library = sys.modules.get("pylops_mpi")
    return library is not None and isinstance(
        value, library.DistributedArray | library.StackedDistributedArray
    )


def communicator(value: Any) -> Any:
    """The ranks that an array or an operator of pylops-mpi is spread over.

    That library's products, sums and adjoints report the world, wherever their parts live, and so
    do its stacks unless they are told otherwise. So ask the parts.
    """
    world = sys.modules["mpi4py.MPI"].COMM_WORLD
    if value.base_comm != world or not type(value).__module__.startswith("pylops_mpi"):
        return value.base_comm
    parts = [*getattr(value, "args", ()), *getattr(value, "ops", ()), getattr(value, "A", None)]
    theirs = (communicator(part) for part in parts if hasattr(part, "base_comm"))
    return next((comm for comm in theirs if comm != world), world)


def real_if_possible(product: NDArray[Any]) -> NDArray[Any]:
    """A product without its imaginary part, if that is zero. Otherwise it is left to be refused.

    pylops-mpi returns a product in its operator's declared type. That is complex for some real
    operators, such as a real FFT's normal form, whose products serial PyLops returns as real.
    """
    return product.real if product.dtype.kind == "c" and not product.imag.any() else product


def abort(comm: Any) -> NoReturn:
    """Print the current exception and end the job, whose other ranks may be waiting."""
    sys.stderr.write(traceback.format_exc())
    sys.stderr.flush()
    time.sleep(_FORWARDING_SECONDS)
    comm.Abort(1)
    raise SystemExit(1)


def portable(error: BaseException, rank: int) -> BaseException:
    """The error, or a stand-in for it if it cannot be pickled and read back."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"rank {rank} raised {error!r}")
    return error


def together(comm: Any, step: Callable[[], T]) -> T:
    """Each rank's own result. If `step` raises on one rank, it raises on all."""
    try:
        result = step()
    except BaseException as error:
        comm.allgather(portable(error, comm.rank))
        raise
    for other in comm.allgather(None):
        if other is not None:
            raise other
    return result


def on_every_rank(arguments: list[Any], step: Callable[[], T]) -> T:
    """Run `step`. If an argument is spread over ranks, an error on one is raised on all."""
    if "pylops_mpi" in sys.modules:
        for value in sorted(arguments, key=is_distributed, reverse=True):
            if hasattr(value, "base_comm"):
                return together(communicator(value), step)
    return step()


class Ranks(Layout):
    """Vectors that are scattered like the array `like`."""

    spread = True

    def __init__(self, like: Any, name: str) -> None:
        self.comm, self.rank, self._name = like.base_comm, like.base_comm.rank, name
        self._shape = self.together(lambda: self._scattered(like, name).shape)
        self._axis, self._global_shape = like.axis, tuple(like.global_shape)
        self._shapes = self.gather(self._shape)
        lengths = [math.prod(shape) for shape in self._shapes]
        self.n, self.length, self.longest = sum(lengths), lengths[self.rank], max(lengths)
        self.signature = (self._global_shape, self._axis, self._shapes)
        if self._axis != 0 and len(self._shape) > 1:
            raise ValueError(f"{name} is scattered along axis {self._axis}; only axis 0 works")

    def local(self, value: Any, name: str) -> Any:
        """This rank's entries of an array that must be scattered like the first."""
        part = self._scattered(value, name)
        if part.size != self.length:
            raise ValueError(
                f"{name} must be scattered like {self._name}, but rank {self.rank} holds "
                f"{part.size} of its entries and {self.length} of {self._name}'s"
            )
        return part.reshape(-1)

    def total(self, part: Summand) -> Summand:
        # MPI does not promise that Allreduce gives every rank the same bits.
        mine = np.array(part, dtype=np.float64, order="C")
        result = np.empty_like(mine)
        self.comm.Reduce(mine, result)
        self.comm.Bcast(result)
        return result if isinstance(part, np.ndarray) else float(result)

    def gather(self, part: T) -> list[T]:
        return list(self.comm.allgather(part))

    def agreed(self, compute: Callable[[], T]) -> T:
        if self.rank:
            outcome, failed = self.comm.bcast(None)
            if failed:
                raise outcome
            return outcome  # type: ignore[no-any-return]
        try:
            result = compute()
        except BaseException as error:
            self.comm.bcast((portable(error, 0), True))
            raise
        self.comm.bcast((result, False))
        return result

    def together(self, step: Callable[[], T]) -> T:
        return together(self.comm, step)

    def multiply(self, apply: Callable[[Any], Any], v: Vector) -> Any:
        flat = self._array(v, (self.n,), [(math.prod(shape),) for shape in self._shapes])
        try:
            returned = apply(flat)
        except BaseException:
            abort(self.comm)
        usable = is_distributed(returned) and getattr(returned, "axis", None) == 0
        given = returned.local_array if usable else np.empty(0)
        mine = real_if_possible(given)
        found = self.gather((mine.size if usable else -1, mine.dtype, mine is given))
        sizes, dtypes, unchanged = zip(*found, strict=True)
        wanted = tuple(math.prod(shape) for shape in self._shapes)
        if min(sizes) < 0 or sum(sizes) != self.n or (sizes == wanted and all(unchanged)):
            return returned
        # The type stays, because it tells the product's precision and whether it is complex.
        part = np.ascontiguousarray(mine, dtype=np.result_type(*dtypes)).reshape(-1)
        if sizes != wanted:  # pylops-mpi's derivatives scatter their result in their own way
            part = self._rescattered(part, sizes, wanted)
        return self._array(part, (self.n,), [(length,) for length in wanted])

    def export(self, x: Vector, shape: tuple[int, ...]) -> Any:
        return self._array(x.reshape(self._shape), self._global_shape, self._shapes)

    def _rescattered(
        self, mine: NDArray[Any], sizes: tuple[int, ...], wanted: tuple[int, ...]
    ) -> NDArray[Any]:
        """This rank's slice of a vector, after the slices' lengths go from `sizes` to `wanted`."""
        have, want = (np.cumsum([0, *lengths]) for lengths in (sizes, wanted))
        sent = np.diff(np.clip(want, *have[self.rank : self.rank + 2]))
        received = np.diff(np.clip(have, *want[self.rank : self.rank + 2]))
        part = np.empty(self.length, mine.dtype)
        self.comm.Alltoallv([mine, sent], [part, received])
        return part

    def _array(self, part: Vector, shape: tuple[int, ...], shapes: list[Any]) -> Any:
        array = sys.modules["pylops_mpi"].DistributedArray(
            shape, base_comm=self.comm, local_shapes=shapes, dtype=part.dtype
        )
        array[:] = part
        return array

    def _scattered(self, value: Any, name: str) -> Any:
        if not (is_distributed(value) and hasattr(value, "local_array")):
            raise TypeError(f"{name} must be a DistributedArray, not {type(value).__name__}")
        if value.partition.name != "SCATTER":
            raise ValueError(
                f"{name} must have Partition.SCATTER, not {value.partition.name}. For an operator "
                "on broadcast arrays, use etrs.adapters.mpi_run"
            )
        if not isinstance(value.local_array, np.ndarray):
            raise TypeError(f"{name} must hold NumPy arrays, not {value.engine} ones")
        return value.local_array
