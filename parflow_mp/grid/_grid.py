"""A box of cells in flat layers. Triples are (x, y, z), in metres, and z counts up from the bottom."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parflow_mp._arrays import Array, IndexArray


@dataclass(frozen=True)
class Grid:
    size: tuple[float, float, float]
    cells: tuple[int, int, int]
    layers: tuple[float, ...] | None = None  # their thicknesses, bottom first; None if all are equal

    @classmethod
    def from_faces(cls, x: Array, y: Array, z: Array) -> "Grid":
        thickness = np.diff(z)
        layers = None if np.ptp(thickness) <= 1e-12 * z[-1] else tuple(thickness.tolist())
        return cls((float(x[-1]), float(y[-1]), float(z[-1])), (x.size - 1, y.size - 1, z.size - 1), layers)

    @property
    def spacing(self) -> tuple[float, float, float]:
        """Along z this is the mean; a layer's own is in `thickness`."""
        return (self.size[0] / self.cells[0], self.size[1] / self.cells[1], self.size[2] / self.cells[2])

    @property
    def thickness(self) -> Array:
        return np.full(self.cells[2], self.spacing[2]) if self.layers is None else np.array(self.layers)

    @property
    def gaps(self) -> Array:
        """The distance from each layer's centre to that of the next one up."""
        thickness = self.thickness
        return 0.5 * (thickness[1:] + thickness[:-1])

    @property
    def cell_volume(self) -> float:
        """The mean; a layer's own is in `volumes`."""
        return math.prod(self.spacing)

    @property
    def weights(self) -> Array:
        """Each layer's thickness over the mean."""
        return self.thickness / self.spacing[2]

    @property
    def volumes(self) -> Array:
        """Of one cell in each layer."""
        return self.cell_volume * self.weights

    @property
    def depths(self) -> Array:
        """Depth of each layer's centre below the surface, bottom layer first."""
        return self.size[2] - self.centres(2)

    def face_area(self, axis: int) -> float:
        """Of an upright face this is the mean; multiply by `weights` for a layer's own."""
        return self.cell_volume / self.spacing[axis]

    def centres(self, axis: int) -> Array:
        if axis == 2 and self.layers is not None:
            return self.faces(2)[:-1] + 0.5 * self.thickness
        return (np.arange(self.cells[axis]) + 0.5) * self.spacing[axis]

    def faces(self, axis: int) -> Array:
        if axis == 2 and self.layers is not None:
            return np.concatenate([[0.0], np.cumsum(self.layers[:-1]), [self.size[2]]])
        return np.linspace(0.0, self.size[axis], self.cells[axis] + 1)

    def share_above(self, depth: float) -> Array:
        """Of each layer's thickness."""
        return np.clip((depth - self.depths) / self.thickness + 0.5, 0.0, 1.0)

    def cell_at(self, axis: int, position: float | Array) -> IndexArray:
        """The cell that holds a position, or the nearest. A face belongs to the cell above it."""
        return np.searchsorted(self.faces(axis)[1:-1], np.asarray(position), side="right")

    def refinement(self, ratio: int) -> tuple[int, int, int]:
        """The ratio along each axis. A column or a slice stays one cell wide."""
        nx, ny, _ = self.cells
        return (ratio if nx > 1 else 1, ratio if ny > 1 else 1, ratio)

    def refined(self, ratio: int) -> "Grid":
        along_x, along_y, along_z = self.refinement(ratio)
        cells = (self.cells[0] * along_x, self.cells[1] * along_y, self.cells[2] * along_z)
        return Grid(
            self.size, cells, self.layers and tuple(np.repeat(self.thickness / ratio, ratio).tolist())
        )


def cells_text(cells: Sequence[int]) -> str:
    return " × ".join(map(str, cells))
