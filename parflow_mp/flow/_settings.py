"""What a flow run is asked to do. All values are SI, and depths count down from the surface."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from parflow_mp._arrays import Array
from parflow_mp._schedule import Schedule
from parflow_mp.grid._grid import Grid
from parflow_mp.grid._partition import BOTTOM, SIDES, Partition

_ZERO = Schedule.constant(0.0)


@dataclass(frozen=True)
class Weather:
    """What the atmosphere does besides raining."""

    evaporation: Schedule = _ZERO  # potential
    min_head: float = -1e3  # the driest that the surface gets
    max_ponding: float = 0.0  # water above this depth runs off


@dataclass(frozen=True)
class Boundary:
    """The condition on some faces. `value` is a flux into the soil (m/s), or a pressure head (m).

    Free drainage is flow by gravity alone: out at the bottom, in at the top, none through a vertical side.
    A hydrostatic side holds the heads of a water table at depth `value`. A seepage face is closed until its
    head reaches `value`. Under the atmosphere, `value` is the rain.
    """

    kind: Literal["closed", "flux", "head", "hydrostatic", "free_drainage", "seepage", "atmosphere"] = (
        "closed"
    )
    value: Schedule = _ZERO
    pattern: Callable[[Partition, int], Array] | None = None  # a factor on `value` for each face of a side
    weather: Weather = Weather()


@dataclass(frozen=True)
class Patch:
    """A rectangle in one side with a condition of its own. It holds the faces whose centres lie in it."""

    name: str
    side: int
    boundary: Boundary
    ranges: tuple[tuple[float, float], tuple[float, float], tuple[float, float]]  # of x, y and depth

    def covers(self, grid: Grid) -> list[NDArray[np.bool_]]:
        """Which cells along x, y and z it spans. A centre on the line between two is in the second."""
        centres = (grid.centres(0), grid.centres(1), grid.depths)
        return [
            (low <= along * (1.0 + 1e-9)) & (along * (1.0 + 1e-9) < high)
            for along, (low, high) in zip(centres, self.ranges, strict=True)
        ]


@dataclass(frozen=True)
class Drain:
    """A level pipe through the whole block, which runs partly empty."""

    name: str
    axis: int  # along which it runs
    position: float  # along the other level axis
    depth: float
    diameter: float  # effective: that of a pipe whose wall has no resistance


@dataclass(frozen=True)
class Roots:
    """Uptake after Feddes: none above `heads[0]` or below `heads[4]`, and all from `heads[1]` to h3.

    h3 is `heads[2]` at a transpiration of `rates[0]` or more, and `heads[3]` at `rates[1]` or less.
    """

    transpiration: Schedule  # potential
    density: Callable[[Partition], Array] | None  # `[y, x, z]`, in any unit; None is the same everywhere
    depth: Schedule | None  # there are no roots below it
    heads: tuple[float, float, float, float, float]
    rates: tuple[float, float]
    critical_stress: float = 1.0  # ω_c: uptake is compensated in full while the stress index is above it


@dataclass(frozen=True)
class Initial:
    kind: Literal["head", "water_table"]
    value: float | Callable[[Partition], Array]  # a pressure head, or the depth of the water table


@dataclass(frozen=True)
class FlowSettings:
    mode: Literal["steady", "transient"]
    boundaries: tuple[Boundary, ...]  # in the order of SIDES
    initial: Initial | None = None  # needed if transient; if steady, it replaces the gravity-flow start
    duration: float = 0.0
    fixed_step: float | None = None
    max_step: float | None = None
    output_times: tuple[float, ...] = ()  # besides the start and the end
    max_iterations: int | None = None  # Newton steps in one solve; None takes the mode's default
    step_tolerance: float = 1e-3  # the error in θ that a step aims at in the worst cell
    patches: tuple[Patch, ...] = ()
    drains: tuple[Drain, ...] = ()
    roots: Roots | None = None
    conductivity_mean: Literal["upwind", "arithmetic", "integrated"] = "upwind"
    start: datetime | None = None  # the date at time zero

    @property
    def conditions(self) -> tuple[Boundary, ...]:
        return (*self.boundaries, *(patch.boundary for patch in self.patches))

    @property
    def sides(self) -> tuple[int, ...]:
        """The side of each of `conditions`."""
        return (*range(len(self.boundaries)), *(patch.side for patch in self.patches))

    @property
    def open_lateral_sides(self) -> list[str]:
        """The names of those that are not closed, or that have a patch."""
        patched = {patch.side for patch in self.patches}
        lateral = enumerate(self.boundaries[:BOTTOM])
        return [SIDES[side] for side, boundary in lateral if boundary.kind != "closed" or side in patched]

    @property
    def has_weather(self) -> bool:
        return any(boundary.kind == "atmosphere" for boundary in self.conditions)

    def schedules(self) -> Iterator[Schedule]:
        for boundary in self.conditions:
            yield from (boundary.value, boundary.weather.evaporation)
        if self.roots is not None:
            yield from (self.roots.transpiration, self.roots.depth or _ZERO)
