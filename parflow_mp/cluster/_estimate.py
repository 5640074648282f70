"""What a run will take, in memory and on disk."""

import math
from dataclasses import dataclass, replace

from parflow_mp.case._problem import Problem
from parflow_mp.grid._grid import Grid
from parflow_mp.grid._partition import rank_layout
from parflow_mp.results._folder import FLOW, TRANSPORT, WITHOUT_MACROPORES

_PROGRAM = 220e6  # bytes of each rank: Python, the libraries and the kernels
_PROGRAM_SHARED = 110e6  # the part of it that the ranks of a node hold only once
_CHECKPOINTS = 3  # that exist while one is written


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


@dataclass(frozen=True)
class Output:
    files: dict[str, float]  # bytes, by name
    checkpoints: float


def largest_block(grid: Grid, ranks: int) -> tuple[int, ...]:
    return tuple(
        -(-cells // parts) for cells, parts in zip(grid.cells, (*rank_layout(grid, ranks), 1), strict=True)
    )


def largest_share(problem: Problem, ranks: int) -> float:
    return math.prod(largest_block(problem.grid, ranks)) / math.prod(problem.grid.cells)


def transport_cells(problem: Problem) -> int:
    return math.prod(problem.grid.refined(problem.transport.refine).cells) if problem.transport else 0


def estimate_memory(problem: Problem, ranks: int) -> Memory:
    cells = math.prod(problem.grid.cells)
    arrays = max(140.0 * cells, 60.0 * cells + 160.0 * transport_cells(problem))
    return Memory(arrays, largest_share(problem, ranks), ranks)


def estimate_output(problem: Problem) -> Output:
    flow, structure, (nx, ny, nz) = problem.flow, problem.structure, problem.grid.cells
    cells, has_pores, is_steady = nx * ny * nz, problem.macropores is not None, flow.mode == "steady"
    fields = 5 + 3 * has_pores + (flow.roots is not None)
    level = 8 * (fields * cells + nz * (nx + ny) + nx * ny * (1 + has_pores + flow.has_weather))
    constants = 4 + 4 * bool(structure.burrows or structure.pore_map) + 2 * bool(structure.material_map)
    files = {FLOW: level * (1.0 if is_steady else len(flow.output_times) + 2) + constants * cells}
    state = 8.0 * transport_cells(problem) * len(problem.solutes) * (1 + has_pores)
    if problem.transport is not None:
        files[TRANSPORT] = state * (len(problem.transport.output_times) + 2)
    if problem.macropores is not None and problem.macropores.compare_without:
        files[WITHOUT_MACROPORES] = sum(estimate_output(replace(problem, macropores=None)).files.values())
    return Output(files, _CHECKPOINTS * (state + 24.0 * cells * (1 + has_pores)))
