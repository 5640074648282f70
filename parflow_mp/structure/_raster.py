"""The cells of a grid that line segments pass through or come near. Triples are (x, y, z), in metres."""

import numpy as np

from parflow_mp._arrays import Array, IndexArray
from parflow_mp.grid._grid import Grid


def cells_along(grid: Grid, start: Array, end: Array) -> tuple[IndexArray, Array]:
    """The `[piece, 3]` cells of each segment in turn, and its length in each.

    Faces are crossed one at a time, so the cells share faces even where a segment goes through a corner.
    """
    first, last = _cell_of(grid, start), _cell_of(grid, end)
    which, crossing = _count_up(np.abs(last - first).ravel())
    segment, axis = np.divmod(which, 3)
    direction = np.sign(last - first)[segment, axis]
    number = first[segment, axis] + direction * crossing + (direction > 0)
    face = np.choose(axis, [grid.faces(each).take(number, mode="clip") for each in range(3)])
    entry = np.clip((face - start[segment, axis]) / (end - start)[segment, axis], 0.0, 1.0)

    # A segment opens with a jump from where the one before it ended.
    jumps = np.concatenate([first[:1], first[1:] - last[:-1]])
    moves = np.concatenate([jumps, direction[:, None] * np.eye(3, dtype=np.intp)[axis]])
    segment, entry = np.r_[np.arange(len(start)), segment], np.r_[np.zeros(len(start)), entry]
    order = np.lexsort((entry, segment))
    share = np.diff((segment + entry)[order], append=len(start))
    return np.cumsum(moves[order], axis=0), share * np.linalg.norm(end - start, axis=1)[segment[order]]


def cells_within(grid: Grid, start: Array, end: Array, radius: float) -> IndexArray:
    """The `[cell, 3]` cells with their centre within `radius` of a segment, once for each such segment."""
    centres = [grid.centres(axis) for axis in range(3)]
    low, high = (
        np.column_stack([np.searchsorted(centres[axis], corner[:, axis]) for axis in range(3)])
        for corner in (np.minimum(start, end) - radius, np.maximum(start, end) + radius)
    )
    box = high - low
    segment, place = _count_up(box.prod(axis=1))
    place, z = np.divmod(place, box[segment, 2])
    cells = low[segment] + np.column_stack([*np.divmod(place, box[segment, 1]), z])
    offset = np.column_stack([centres[axis][cells[:, axis]] for axis in range(3)]) - start[segment]
    line = (end - start)[segment]
    nearest = np.clip(np.sum(offset * line, axis=1) / np.sum(line**2, axis=1), 0.0, 1.0)
    return cells[np.sum((offset - nearest[:, None] * line) ** 2, axis=1) < radius**2]


def _cell_of(grid: Grid, points: Array) -> IndexArray:
    return np.column_stack([grid.cell_at(axis, points[:, axis]) for axis in range(3)])


def _count_up(counts: IndexArray) -> tuple[IndexArray, IndexArray]:
    """All pairs (i, j) with j < counts[i]."""
    owner = np.repeat(np.arange(counts.size), counts)
    return owner, np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]
