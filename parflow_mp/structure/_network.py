"""All burrows on one rank's cells.

A rank builds each burrow that comes near its cells, whole and by itself, so nothing depends on the others.
"""

import numpy as np

from parflow_mp._arrays import Array, IndexArray
from parflow_mp.grid._grid import Grid
from parflow_mp.grid._partition import Partition
from parflow_mp.structure._conduit import conduit, indices, strides
from parflow_mp.structure._description import BurrowNetwork, Burrows, Faces, Horizon
from parflow_mp.structure._horizons import ROUNDING, horizon_at
from parflow_mp.structure._plots import burrow_count, plots
from parflow_mp.structure._skeleton import Skeleton, skeleton
from parflow_mp.structure._walls import wall_factor

_YXZ = [1, 0, 2]


def burrow_network(burrows: Burrows, horizons: tuple[Horizon, ...], partition: Partition) -> BurrowNetwork:
    grid = partition.grid
    top, bottom = burrows.depths
    heights = (_end_height(bottom, 1, horizons, grid), _end_height(top, -1, horizons, grid))
    opens = (bottom >= grid.size[2] * (1.0 - ROUNDING), top <= grid.size[2] * ROUNDING)
    conduits = [conduit(nearby, grid, heights, opens) for nearby in _skeletons_near(burrows, partition)]
    cells, fraction = _summed([(each.cells, each.fraction) for each in conduits])
    links, section = _summed([(each.faces, each.section) for each in conduits])
    walls = _walls(grid, cells)
    position = indices(grid, cells)
    own = _owns(partition, position)
    return BurrowNetwork(
        burrows.soil,
        position[own][:, _YXZ],
        np.minimum(fraction[own], 1.0),
        _own_faces(partition, links, section),
        _own_faces(partition, walls, np.full(walls.size, wall_factor(grid, burrows.diameter / 2))),
        0.5 * (top + bottom),
    )


def _end_height(depth: float, outward: int, horizons: tuple[Horizon, ...], grid: Grid) -> float:
    """The height at which to end the burrows on this grid. `outward` is the sign of depths beyond that end.

    An end at a flat horizon boundary must touch the horizon beyond, wherever the cell centres happen to fall.
    """
    nudge = outward * ROUNDING * grid.size[2]
    height = grid.size[2] - (depth - nudge)
    layer = int(grid.cell_at(2, height))
    if 0 <= layer - outward < grid.cells[2]:
        depths = np.r_[depth + nudge, grid.depths[[layer, layer - outward]]]
        flat = [horizon for horizon in horizons if not horizon.surface or horizon is horizons[-1]]
        beyond, last, following = horizon_at(flat, grid.centres(0), grid.centres(1), depths)[0]
        if last != beyond and following == beyond:
            return float(grid.centres(2)[layer - outward])
    return height


def _skeletons_near(burrows: Burrows, partition: Partition) -> list[Skeleton]:
    """The burrows that may touch the rank's cells or their neighbours."""
    grid, x, y = partition.grid, partition.x, partition.y
    corners = plots(burrow_count(burrows, grid.size), grid.size)
    low = np.array([x.start - 1, y.start - 1]) * grid.spacing[:2] - burrows.diameter
    high = np.array([x.stop + 1, y.stop + 1]) * grid.spacing[:2] + burrows.diameter
    near = np.flatnonzero(np.all((corners[:, 1] > low) & (corners[:, 0] < high), axis=1))
    return [skeleton(burrows, int(number), *map(tuple, corners[number])) for number in near]


def _summed(parts: list[tuple[IndexArray, Array]]) -> tuple[IndexArray, Array]:
    """Each key once, with the sum of its values."""
    keys, place = np.unique(np.concatenate([keys for keys, _ in parts]), return_inverse=True)
    return keys, np.bincount(place, np.concatenate([values for _, values in parts])).astype(np.float64)


def _walls(grid: Grid, cells: IndexArray) -> IndexArray:
    walls = []
    for axis, stride in enumerate(strides(grid)[:2]):
        low = np.setxor1d(cells, cells - stride, assume_unique=True)
        along = indices(grid, low)[:, axis]
        walls.append(3 * low[(along >= 0) & (along < grid.cells[axis] - 1)] + axis)
    return np.concatenate(walls)


def _owns(partition: Partition, position: IndexArray) -> IndexArray:
    x, y = position[:, 0], position[:, 1]
    return (
        (x >= partition.x.start) & (x < partition.x.stop) & (y >= partition.y.start) & (y < partition.y.stop)
    )


def _own_faces(partition: Partition, faces: IndexArray, value: Array) -> Faces:
    cells, axis = np.divmod(faces, 3)
    low = indices(partition.grid, cells)
    own = _owns(partition, low) | _owns(partition, low + np.eye(3, dtype=np.intp)[axis])
    return Faces(low[own][:, _YXZ], axis[own], value[own])
