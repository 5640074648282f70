"""The boundaries and times of a case, checked against its mode."""

import math

from parflow_mp.case._flow_schema import FlowSection, InitialRule
from parflow_mp.case._keys import BadKey
from parflow_mp.case._times import note_periods, output_times
from parflow_mp.flow._settings import Boundary, FlowSettings
from parflow_mp.grid._grid import Grid
from parflow_mp.grid._partition import BOTTOM, SIDES, TOP

_MOST_STEPS = 10**8
_VALUE_KEYS = {"flux": "flux", "head": "head", "hydrostatic": "water_table"}


def flow_settings(flow: FlowSection, grid: Grid, notes: list[str]) -> FlowSettings:
    boundaries: tuple[Boundary, ...] = tuple(getattr(flow, side) for side in SIDES)
    for side, boundary in zip(SIDES[:BOTTOM], boundaries, strict=False):
        if boundary.kind == "free_drainage":
            notes.append(f"flow.{side} acts as closed: free drainage is by gravity, and the side is vertical")
    valued = {
        f"flow.{side}.{_VALUE_KEYS[boundary.kind]}": boundary
        for side, boundary in zip(SIDES, boundaries, strict=True)
        if boundary.kind in _VALUE_KEYS
    }
    if flow.mode == "steady":
        for key, boundary in valued.items():
            if boundary.value.ends != (math.inf,):
                raise BadKey(key, 'must be a constant in steady mode; periods need flow.mode = "transient"')
        _require_steady_state(boundaries, grid)
        for name in ("duration", "fixed_step", "max_step", "output_times", "output_interval"):
            if name in flow.model_fields_set:
                notes.append(f"flow.{name} is unused in steady mode")
        return FlowSettings("steady", boundaries, flow.initial, max_iterations=flow.max_iterations)

    if flow.duration is None:
        raise BadKey("flow.duration", 'is missing; transient mode needs a time such as "2 h"')
    if flow.initial is None:
        raise BadKey("flow.initial", f"is missing; transient mode needs {InitialRule.allowed}")
    _check_steps(flow, flow.duration, notes)
    for key, boundary in valued.items():
        note_periods(key, boundary.value, flow.duration, notes)
        if boundary.kind != "flux" and (end := boundary.value.ends[-1]) < flow.duration:
            notes.append(f"{key} is zero after its last period ends at {end:g} s, which saturates that side")
    return FlowSettings(
        "transient",
        boundaries,
        flow.initial,
        flow.duration,
        flow.fixed_step,
        flow.max_step,
        output_times("flow", flow, flow.duration, notes),
        flow.max_iterations,
    )


def _require_steady_state(boundaries: tuple[Boundary, ...], grid: Grid) -> None:
    if any(boundary.kind in ("head", "hydrostatic") for boundary in boundaries):
        return
    if boundaries[BOTTOM].kind != "free_drainage" or boundaries[TOP].kind == "free_drainage":
        needs = 'a head or a water_table on one side, or inflow by flux and flow.bottom = "free_drainage"'
        raise BadKey("flow.mode", f"has no single solution with these boundaries; it needs {needs}")
    inflow = sum(
        boundary.value.after(0.0) / grid.size[side >> 1]
        for side, boundary in enumerate(boundaries)
        if boundary.kind == "flux"
    )
    if inflow <= 0.0:
        ways = 'give flow.top a positive flux, set a head on one side, or use flow.mode = "transient"'
        raise BadKey(
            "flow.bottom", f"has no steady state without net inflow, as the soil drains forever; {ways}"
        )


def _check_steps(flow: FlowSection, duration: float, notes: list[str]) -> None:
    for name, step in (("fixed_step", flow.fixed_step), ("max_step", flow.max_step)):
        if step is not None and step * _MOST_STEPS < duration:
            shortest = f"{duration / _MOST_STEPS:g} s, or the run takes over {_MOST_STEPS:,} steps"
            raise BadKey(f"flow.{name}", f"must be at least {shortest}")
    if flow.fixed_step is not None and flow.max_step is not None:
        if flow.max_step < flow.fixed_step:
            raise BadKey("flow.max_step", f"must be at least flow.fixed_step, which is {flow.fixed_step:g} s")
        notes.append("flow.max_step is unused, as flow.fixed_step sets the step")
