"""A pylops-mpi operator as A, on whole vectors.

Rank 0 alone runs the solver, and the others take part in its products. As they decide nothing,
rounding cannot put them out of step.
"""

import pickle
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np

from .._extras import import_extra
from .._linalg.pencil import Lazy
from .._linalg.ranks import abort, communicator, portable, real_if_possible
from .._linalg.short import Vector

T = TypeVar("T")


def mpi_run(
    operator: Any, task: Callable[[Any], T], *, partition: Literal["scatter", "broadcast"]
) -> T:
    """Run `task(A)` on rank 0, and give every rank its result. Every rank must call this.

    A is a SciPy `LinearOperator` on whole NumPy vectors, whose products all ranks compute together:

        result = mpi_run(Op, lambda A: etrs.solve(A, a, radius=1), partition="scatter")

    Args:
        operator: A symmetric `pylops_mpi.MPILinearOperator`, or a stacked one's normal form.
        task: Called on rank 0 only. Its result must be picklable.
        partition: How `operator` wants its input: "scatter" for `MPIBlockDiag` and the derivatives,
            "broadcast" for the normal operator of an `MPIVStack`.

    An exception from `task` is raised on every rank. One from inside a product aborts the job,
    since the other ranks may be waiting in a collective call.
    """
    pylops_mpi = import_extra("pylops_mpi", "mpi")
    if not isinstance(operator, pylops_mpi.MPILinearOperator | pylops_mpi.MPIStackedLinearOperator):
        raise TypeError(f"operator must be an MPILinearOperator, not {type(operator).__name__}")
    comm = communicator(operator)
    n = operator.shape[1]
    # Checked together, so that no rank leaves while another waits.
    settings = set(comm.allgather((str(partition), tuple(operator.shape))))
    if settings not in ({("scatter", (n, n))}, {("broadcast", (n, n))}):
        raise ValueError(
            'every rank needs the same partition, "scatter" or "broadcast", and a square operator; '
            f"the partitions and shapes are {sorted(settings)}"
        )
    layout = {"base_comm": comm, "partition": pylops_mpi.Partition[partition.upper()]}
    if partition == "scatter":
        layout["local_shapes"] = getattr(operator, "local_shapes_m", None)

    def multiply(v: Vector) -> Any:
        try:
            comm.Bcast(v)
            return operator.matvec(pylops_mpi.DistributedArray.to_dist(v, **layout)).asarray()
        except BaseException:
            abort(comm)

    def request(v: Vector) -> Any:
        comm.bcast(None)
        return real_if_possible(multiply(v.copy()))

    if comm.rank != 0:
        while (message := comm.bcast(None)) is None:
            multiply(np.empty(n))
        outcome, failed = pickle.loads(message)
        if failed:
            raise outcome
        return outcome  # type: ignore[no-any-return]
    try:
        result = task(Lazy(request, n))
        message = pickle.dumps((result, False))
    except BaseException as error:
        comm.bcast(pickle.dumps((portable(error, 0), True)))
        raise
    comm.bcast(message)
    return result
