"""Work of one rank whose outcome all must share."""

import time
from collections.abc import Callable
from typing import TypeVar

from mpi4py import MPI

from parflow_mp._errors import InputError, SolverError, WriteError

Value = TypeVar("Value")


def on_one_rank(comm: MPI.Comm, work: Callable[[], Value], rank: int = 0) -> Value:
    """Do `work` on `rank`, and return its value, or raise its refusal, on all."""
    outcome: tuple[Value | None, Exception | None] = (None, None)
    if comm.rank == rank:
        try:
            outcome = work(), None
        except (InputError, SolverError, WriteError) as error:
            outcome = None, error
    value, refusal = comm.bcast(outcome, root=rank)
    if refusal is not None:
        raise refusal
    return value


def rest_until_all_arrive(comm: MPI.Comm) -> None:
    """A barrier that leaves the core to the ranks that still work."""
    barrier = comm.Ibarrier()
    while not barrier.Test():
        time.sleep(0.005)
