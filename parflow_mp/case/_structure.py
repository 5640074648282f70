"""The horizons and burrows of a case."""

import math
from collections.abc import Mapping

from parflow_mp.case._array_file import ArrayFile
from parflow_mp.case._keys import BadKey, Key, join_key, suggest
from parflow_mp.case._schema import CaseFile
from parflow_mp.case._soil_schema import SoilSection
from parflow_mp.case._structure_schema import BurrowSection
from parflow_mp.grid._grid import Grid
from parflow_mp.structure._description import Burrows, Heterogeneity, Horizon, Structure
from parflow_mp.structure._notes import structure_notes


def describe_structure(case: CaseFile, grid: Grid, notes: list[str]) -> tuple[Structure, tuple[str, ...]]:
    """The structure, and the name of the soil of each horizon."""
    horizons = _horizons(case, grid)
    burrows = _burrows(case.burrows, case.soils, grid, notes) if case.burrows else None
    soil_names = tuple(horizon.soil for horizon in case.horizons)
    for name in case.soils:
        if name not in soil_names and not (case.burrows and case.burrows.soil == name):
            notes.append(f"{join_key(('soils', name))} is unused: no horizon or burrow names it")
    structure = Structure(horizons, burrows)
    notes += structure_notes(structure, grid)
    return structure, soil_names


def _soil(soils: Mapping[str, SoilSection], name: str, key: Key) -> SoilSection:
    if name not in soils:
        raise BadKey(key, f"is not a table under [soils]. {suggest(name, soils)}")
    return soils[name]


def _horizons(case: CaseFile, grid: Grid) -> tuple[Horizon, ...]:
    if not case.horizons:
        raise BadKey("horizons", "must hold at least one horizon")
    horizons = []
    top, base = 0.0, grid.size[2]
    for index, section in enumerate(case.horizons):
        soil = _soil(case.soils, section.soil, ("horizons", index, "soil"))
        if section.bottom <= top:
            order = "horizons are listed from the surface down"
            raise BadKey(
                ("horizons", index, "bottom"), f"must be deeper than the {top:g} m before it: {order}"
            )
        heterogeneity = Heterogeneity(**dict(section.heterogeneity)) if section.heterogeneity else None
        horizons.append(Horizon(soil.parameters(), section.bottom, heterogeneity))
        top = section.bottom
    if top < base * (1.0 - 1e-12):
        key = ("horizons", len(horizons) - 1, "bottom")
        raise BadKey(key, f"must reach the base of the grid, {base:g} m deep, as this is the last horizon")
    return tuple(horizons)


def _burrows(
    section: BurrowSection, soils: Mapping[str, SoilSection], grid: Grid, notes: list[str]
) -> Burrows | None:
    parameters = _soil(soils, section.soil, ("burrows", "soil")).parameters()
    for name, value in parameters.items():
        if isinstance(value, ArrayFile):
            raise BadKey(("soils", section.soil, name), "must be a single value, as burrows use this soil")
    if not section.depths[0] < section.depths[1] <= grid.size[2]:
        limits = f"the top above the bottom, and the bottom within the grid's depth of {grid.size[2]:g} m"
        raise BadKey("burrows.depths", f"must be [top, bottom], with {limits}")
    if section.diameter >= (width := min(grid.size[:2])):
        raise BadKey("burrows.diameter", f"must be less than the width of the grid, {width:g} m")
    if (cover := section.density * math.pi * section.diameter**2 / 4.0) >= 1.0:
        raise BadKey(
            "burrows.density", f"makes burrows cover {cover:.3g} times the area; it must be less than 1"
        )
    if section.density == 0.0:
        notes.append("burrows is unused: its density is zero")
        return None
    return Burrows(parameters, **section.model_dump(exclude={"soil"}))
