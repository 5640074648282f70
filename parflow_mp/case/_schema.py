"""The tables of a case file. The text below a key describes it in the manual."""

from typing import Annotated

from pydantic import Field

from parflow_mp.case._flow_schema import FlowSection
from parflow_mp.case._grid_schema import GridSection
from parflow_mp.case._macropore_schema import MacroporeSection
from parflow_mp.case._map_schema import MaterialMapSection, PoreMapSection
from parflow_mp.case._observation_schema import ObservationSection, PathlineSection
from parflow_mp.case._soil_schema import SoilSection
from parflow_mp.case._solute_schema import SoluteSection, TransportSection
from parflow_mp.case._structure_schema import BurrowSection, HorizonSection
from parflow_mp.case._values import Section, Whole

FORMAT = 1


class CaseFile(Section):
    format: Annotated[int, Whole(at_least=1)] = FORMAT
    grid: GridSection
    soils: dict[str, SoilSection] = Field(description="one [soils.NAME] table for each soil")
    horizons: list[HorizonSection] = Field(description="one [[horizons]] table for each horizon")
    burrows: BurrowSection | None = None
    material_map: MaterialMapSection | None = None
    """Soils from labelled sections or a labelled volume, which replace those of the horizons."""
    pore_map: PoreMapSection | None = None
    """Macropores from a segmented CT image, in place of [burrows]."""
    macropores: MacroporeSection | None = None
    flow: FlowSection
    transport: TransportSection | None = None
    solutes: dict[str, SoluteSection] = Field(default={})
    observations: ObservationSection | None = None
    """Points and planes at which the run is recorded at every step, in observations.csv."""
    pathlines: PathlineSection | None = None
    """Particles of water that are tracked through the flow, for their paths and travel times."""
