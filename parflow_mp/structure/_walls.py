"""The exchange between a burrow and the matrix around it."""

import math

import numpy as np

from parflow_mp._arrays import Array
from parflow_mp.grid._grid import Grid


def wall_factor(grid: Grid, radius: float | Array) -> Array:
    """The factor on the lateral faces of a burrow cell that puts the cell's head at the burrow's wall.

    Unaltered, the head is that of radial flow at r_e = 0.14 √(Δx² + Δy²) (Peaceman), so the faces take on
    the resistance ln(r_e / r) / 2π as well. At 2 the wall lies in the faces, and can come no closer.
    """
    dx, dy, _ = grid.spacing
    faces = 2.0 * (dy / dx * (grid.cells[0] > 1) + dx / dy * (grid.cells[1] > 1))
    return 1.0 / np.maximum(1.0 + faces * np.log(0.14 * math.hypot(dx, dy) / radius) / math.tau, 0.5)
