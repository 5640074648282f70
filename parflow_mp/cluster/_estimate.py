"""What a run will take, in memory and on disk."""

import math
from dataclasses import dataclass

from parflow_mp.case._problem import Problem
from parflow_mp.grid._partition import rank_layout

_PROGRAM = 220e6  # bytes of each rank: Python, the libraries and the kernels
_PROGRAM_SHARED = 110e6  # the part of it that the ranks of a node hold only once


@dataclass(frozen=True)
class Memory:
    """Peak resident bytes."""

    arrays: float  # of all ranks
    largest_share: float  # of the columns, that one rank has
    ranks: int

    @property
    def total(self) -> float:
        """As summary.json counts it, with the shared libraries once for each rank."""
        return self.arrays + self.ranks * _PROGRAM

    @property
    def largest_rank(self) -> float:
        return self.arrays * self.largest_share + _PROGRAM

    def of_node(self, ranks: int) -> float:
        """What `ranks` of them take from one node."""
        return (
            self.arrays * min(ranks * self.largest_share, 1.0)
            + ranks * (_PROGRAM - _PROGRAM_SHARED)
            + _PROGRAM_SHARED
        )


def largest_share(problem: Problem, ranks: int) -> float:
    along = rank_layout(problem.grid, ranks)
    return math.prod(
        -(-cells // parts) / cells for cells, parts in zip(problem.grid.cells, along, strict=False)
    )


def transport_cells(problem: Problem) -> int:
    return math.prod(problem.grid.refined(problem.transport.refine).cells) if problem.transport else 0


def estimate_memory(problem: Problem, ranks: int) -> Memory:
    cells = math.prod(problem.grid.cells)
    arrays = max(140.0 * cells, 60.0 * cells + 160.0 * transport_cells(problem))
    return Memory(arrays, largest_share(problem, ranks), ranks)
