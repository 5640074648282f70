"""The solutes of a case, and the times of their transport."""

import re

from parflow_mp.case._keys import BadKey
from parflow_mp.case._schema import CaseFile
from parflow_mp.case._solute_schema import SoluteSection, TransportSection
from parflow_mp.case._times import note_periods, output_times
from parflow_mp.grid._grid import Grid
from parflow_mp.transport._solute import Solute, TransportSettings


def describe_transport(
    case: CaseFile, grid: Grid, notes: list[str]
) -> tuple[TransportSettings | None, tuple[Solute, ...]]:
    solutes = tuple(_solute(name, section) for name, section in case.solutes.items())
    settings = _settings(case, notes)
    if settings is not None:
        for solute in solutes:
            note_periods(f"solutes.{solute.name}.inflow", solute.inflow, settings.duration, notes)
    return settings, solutes


def _settings(case: CaseFile, notes: list[str]) -> TransportSettings | None:
    if not case.solutes:
        if case.transport is not None:
            notes.append("transport is unused: there is no [solutes.NAME] table")
        return None
    section = case.transport or TransportSection()
    flow_duration = case.flow.duration if case.flow.mode == "transient" else None
    duration = section.duration or flow_duration
    if duration is None:
        raise BadKey("transport.duration", 'is missing; solutes in steady flow need a time such as "2 h"')
    if flow_duration is not None and duration > flow_duration:
        raise BadKey("transport.duration", f"must be at most flow.duration, which is {flow_duration:g} s")
    times = output_times("transport", section, duration, notes)
    return TransportSettings(section.refine, duration, times, section.local_stepping)


def _solute(name: str, section: SoluteSection) -> Solute:
    if not re.fullmatch(r"\w[\w+-]{0,63}", name):
        allowed = "up to 64 letters, digits, _, + and -, and start with neither + nor -"
        raise BadKey(("solutes", name), f"has a name that result files cannot hold; it must be {allowed}")
    capacity, k = (section.sorption.capacity, section.sorption.k) if section.sorption else (0.0, 0.0)
    return Solute(name, section.diffusion, section.inflow, capacity, k, section.visible_above)
