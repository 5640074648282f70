"""The keys of [[horizons]] and [burrows]."""

from typing import Annotated, Literal

from pydantic import Field

from parflow_mp.case._grid_schema import Lengths
from parflow_mp.case._macropore_schema import HorizonMacropores
from parflow_mp.case._units import (
    LENGTH,
    PER_AREA,
)
from parflow_mp.case._values import Number, Section, Several, Whole

Seed = Annotated[int, Whole(at_least=0)]


class HeterogeneitySection(Section):
    variance: Annotated[float, Number(at_least=0)]
    correlation_length: Lengths
    seed: Seed


class HorizonSection(Section):
    soil: str = Field(description="the name of a table under [soils]")
    bottom: Annotated[float, Number(LENGTH, above=0)]
    heterogeneity: HeterogeneitySection | None = None
    macropores: HorizonMacropores | None = None


class BurrowSection(Section):
    soil: str = Field(description="the name of a table under [soils]")
    density: Annotated[float, Number(PER_AREA, at_least=0)]
    diameter: Annotated[float, Number(LENGTH, above=0)]
    depths: Annotated[tuple[float, float], Several(Number(LENGTH, at_least=0), ("top", "bottom"))]
    seed: Seed
    kind: Literal["percolation", "straight"] = "percolation"
