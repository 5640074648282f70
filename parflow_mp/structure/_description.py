"""A soil's structure in metres, independent of any grid. Depths count down from the surface."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from parflow_mp._arrays import Array, IndexArray
from parflow_mp.grid._partition import Partition
from parflow_mp.soil._hydraulics import SoilColumns, VanGenuchten

# Gives a rank's `[y, x, z]` values, in SI, on the case's grid or any coarser one.
Field = Callable[[Partition], Array]


@dataclass(frozen=True)
class Heterogeneity:
    variance: float  # of ln c
    correlation_length: tuple[float, float, float]
    seed: int


@dataclass(frozen=True)
class Horizon:
    soil: Mapping[str, float | Field]  # by the field names of VanGenuchten
    bottom: float
    heterogeneity: Heterogeneity | None = None


@dataclass(frozen=True)
class Burrows:
    soil: VanGenuchten  # numbers only
    density: float
    diameter: float
    depths: tuple[float, float]
    seed: int
    kind: Literal["percolation", "straight"] = "percolation"


@dataclass(frozen=True)
class Structure:
    horizons: tuple[Horizon, ...]  # from the surface down
    burrows: Burrows | None = None


@dataclass(frozen=True)
class Faces:
    """Faces that touch at least one of a rank's cells, each listed once, with a value.

    A face is named by the global (y, x, z) index of the cell on its low side. That is -1 along the axis
    for a face in the low boundary of the domain.
    """

    low_cell: IndexArray  # [face, 3]
    axis: IndexArray  # [face]: 0, 1, 2 for x, y, z
    value: Array  # [face]


@dataclass(frozen=True)
class BurrowNetwork:
    """Burrows on one rank's cells: conduits in parallel with the matrix, at the head of their cell."""

    soil: VanGenuchten
    cells: IndexArray  # [cell, 3], global (y, x, z) of the rank's own burrow cells
    fraction: Array  # [cell], burrow volume over the cell's own volume, in (0, 1]
    links: Faces  # value: cross-section (m²); the conductance is K_s × value / distance between the centres
    walls: (
        Faces  # inner faces between a burrow cell and a matrix cell; value: factor on the matrix conductance
    )
    middle_depth: float


@dataclass(frozen=True)
class SampledSoil:
    """A structure on one rank's cells."""

    partition: Partition
    matrix: SoilColumns
    horizon: IndexArray  # [z], index into Structure.horizons
    burrows: BurrowNetwork | None = None
