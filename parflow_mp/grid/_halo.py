"""The columns around a rank's rectangle."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from parflow_mp.grid._partition import EAST, NORTH, SOUTH, WEST, Partition
from parflow_mp.grid._traffic import wait_for


class Halo:
    """Numbers the ghost columns after the rank's own: west, east, south, north.

    Ghosts exist at the boundary of the domain too, so that kernels need no special case. No exchange
    touches those.
    """

    def __init__(self, partition: Partition) -> None:
        ny, nx, _ = partition.shape
        self.columns = ny * nx
        self.ghosts = 2 * (ny + nx)
        self._comm = partition.comm
        self.edges = (
            slice(0, None, nx),
            slice(nx - 1, None, nx),
            slice(0, nx),
            slice(self.columns - nx, None),
        )
        starts = (0, ny, 2 * ny, 2 * ny + nx, self.ghosts)
        self.ghost_ranges = tuple(slice(starts[side], starts[side + 1]) for side in range(4))
        self.peers = {side: rank for side in range(4) if (rank := partition.neighbour(side)) is not None}

        # numbering[y + 1, x + 1] is the column at (y, x), from -1 to one past the end.
        self.numbering = numbering = np.zeros((ny + 2, nx + 2), dtype=np.int32)
        numbering[1:-1, 1:-1] = np.arange(self.columns).reshape(ny, nx)
        ghost = np.arange(self.columns, self.columns + self.ghosts)
        numbering[1:-1, 0], numbering[1:-1, -1] = (
            ghost[self.ghost_ranges[WEST]],
            ghost[self.ghost_ranges[EAST]],
        )
        numbering[0, 1:-1], numbering[-1, 1:-1] = (
            ghost[self.ghost_ranges[SOUTH]],
            ghost[self.ghost_ranges[NORTH]],
        )
        around = (numbering[1:-1, :-2], numbering[1:-1, 2:], numbering[:-2, 1:-1], numbering[2:, 1:-1])
        self.neighbours = np.stack(around, axis=-1).reshape(self.columns, 4)

        # Columns are coloured as a chessboard. In an array stored by `place`, each colour is contiguous.
        parity = np.add.outer(np.arange(ny) + partition.y.start, np.arange(nx) + partition.x.start) % 2
        self.red, self.black = np.flatnonzero(parity == 0), np.flatnonzero(parity == 1)
        self.place = np.argsort(np.concatenate([self.red, self.black, ghost]))

    def start(self, own: NDArray[Any], ghosts: NDArray[Any]) -> list[MPI.Request]:
        """Begin to fill `ghosts[ghost, ...]` from the neighbours' `own[column, ...]`; see `finish`."""
        return self.send(lambda side: own[self.edges[side]], ghosts)

    def send(self, edge_of: Callable[[int], NDArray[Any]], ghosts: NDArray[Any]) -> list[MPI.Request]:
        """As `start`, with the rows for the neighbour across each side given by `edge_of`."""
        requests = []
        for side, rank in self.peers.items():
            sent = np.ascontiguousarray(edge_of(side))
            requests.append(self._comm.Irecv([ghosts[self.ghost_ranges[side]], MPI.BYTE], rank, tag=side))
            requests.append(self._comm.Isend([sent, MPI.BYTE], rank, tag=side ^ 1))
        return requests

    @staticmethod
    def finish(requests: list[MPI.Request]) -> None:
        if requests:
            wait_for(requests)

    def update(self, field: NDArray[Any]) -> None:
        """Fill the ghost rows at the end of a `[column + ghost, ...]` array."""
        if self.peers:
            self.finish(self.start(field[: self.columns], field[self.columns :]))

    def ghosts_of(self, array: NDArray[Any]) -> NDArray[Any]:
        """The ghost rows of a `[column or 1, ...]` array."""
        ghosts = np.zeros((self.ghosts, *array.shape[1:]), dtype=array.dtype)
        self.finish(self.start(np.broadcast_to(array, (self.columns, *array.shape[1:])), ghosts))
        return ghosts
