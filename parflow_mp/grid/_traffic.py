"""What this rank has sent, and how long it has waited. A partition's communicator keeps the count."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from mpi4py import MPI


@dataclass(slots=True)
class Traffic:
    """Halos are all messages between two ranks. Their time includes that in which the other is not ready."""

    halo_seconds: float = 0.0
    halo_messages: int = 0
    halo_bytes: int = 0
    wait_seconds: float = 0.0  # in reductions and barriers, and for the turn to write
    reductions: int = 0
    reduction_bytes: int = 0  # of arrays; pickled objects are not counted


TRAFFIC = Traffic()


def wait_for(requests: list[MPI.Request]) -> None:
    """End a halo exchange."""
    start = perf_counter()
    MPI.Request.Waitall(requests)
    TRAFFIC.halo_seconds += perf_counter() - start


def metered(comm: MPI.Comm) -> MPI.Comm:
    """The same communicator, counting. So do those that are split from it."""
    return _Metered(comm) if comm.size > 1 else comm


def _between_two(call: Callable[..., Any], sends: bool) -> Any:
    def counted(comm: MPI.Comm, message: Any, *arguments: Any, **options: Any) -> Any:
        if sends and options.get("dest") != MPI.PROC_NULL:
            TRAFFIC.halo_messages += 1
            TRAFFIC.halo_bytes += getattr(message[0] if type(message) is list else message, "nbytes", 0)
        start = perf_counter()
        result = call(comm, message, *arguments, **options)
        TRAFFIC.halo_seconds += perf_counter() - start
        return result

    return counted


def _waiting(call: Callable[..., Any], collective: bool = True) -> Any:
    def counted(comm: MPI.Comm, *arguments: Any, **options: Any) -> Any:
        TRAFFIC.reductions += collective
        TRAFFIC.reduction_bytes += max(
            (each.nbytes for each in arguments if hasattr(each, "dtype")), default=0
        )
        start = perf_counter()
        result = call(comm, *arguments, **options)
        TRAFFIC.wait_seconds += perf_counter() - start
        return result

    return counted


class _Metered(MPI.Intracomm):
    __module__ = MPI.Intracomm.__module__  # which is how petsc4py knows a communicator of mpi4py

    Isend = _between_two(MPI.Comm.Isend, sends=True)
    Send = _between_two(MPI.Comm.Send, sends=True)
    Sendrecv = _between_two(MPI.Comm.Sendrecv, sends=True)
    Recv = _between_two(MPI.Comm.Recv, sends=False)
    Allreduce = _waiting(MPI.Comm.Allreduce)
    Barrier = _waiting(MPI.Comm.Barrier)
    allreduce = _waiting(MPI.Comm.allreduce)
    allgather = _waiting(MPI.Comm.allgather)
    bcast = _waiting(MPI.Comm.bcast)
    gather = _waiting(MPI.Comm.gather)
    recv = _waiting(MPI.Comm.recv, collective=False)

    def Split(self, color: int = 0, key: int = 0) -> Any:
        part = super().Split(color, key)
        return _Metered(part) if part else part
