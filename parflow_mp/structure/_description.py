"""A soil's structure in metres, independent of any grid. Depths count down from the surface."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from parflow_mp._arrays import Array, IndexArray
from parflow_mp.grid._partition import Partition
from parflow_mp.soil._hydraulics import Soil, SoilColumns
from parflow_mp.structure._voxels import Voxels

# Gives a rank's `[y, x, z]` values, in SI, on the case's grid or any coarser one.
Field = Callable[[Partition], Array]
# Gives the `[y, x]` depths at lists of x and of y.
Surface = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Heterogeneity:
    variance: float  # of ln c
    correlation_length: tuple[float, float, float]
    seed: int


@dataclass(frozen=True)
class Horizon:
    soil: Soil
    bottom: float  # of a surface, the mean
    heterogeneity: Heterogeneity | None = None
    surface: Surface | None = None  # the bottom, if it is not flat


@dataclass(frozen=True)
class Material:
    name: str  # of the soil
    soil: Soil
    heterogeneity: Heterogeneity | None = None


@dataclass(frozen=True)
class MaterialMap:
    voxels: Voxels  # class 0 leaves the soil to the horizons; class i is `materials[i - 1]`
    materials: tuple[Material, ...]


@dataclass(frozen=True)
class PoreMap:
    voxels: Voxels  # class 0 is matrix, and class 1 pore
    soil: Soil  # numbers only


@dataclass(frozen=True)
class Burrows:
    soil: Soil = field(hash=False)  # numbers only
    density: float
    diameter: float
    depths: tuple[float, float]
    seed: int
    kind: Literal["percolation", "straight"] = "percolation"


@dataclass(frozen=True)
class Structure:
    horizons: tuple[Horizon, ...]  # from the surface down
    burrows: Burrows | None = None
    material_map: MaterialMap | None = None
    pore_map: PoreMap | None = None  # never beside `burrows`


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

    soil: Soil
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
    horizon: IndexArray  # [column or 1, z], index into Structure.horizons
    burrows: BurrowNetwork | None = None
    # [column, z], index into the horizons followed by the map's materials; None for flat horizons alone
    material: IndexArray | None = None
