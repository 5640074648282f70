"""What a transport run is asked to do. All values are SI; concentrations are kg/m³ of water."""

from collections.abc import Callable
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Literal

from parflow_mp._arrays import Array
from parflow_mp._schedule import Schedule
from parflow_mp.grid._partition import Partition

InSpace = float | Callable[[Partition], Array]  # the second gives a rank's `[y, x, z]` on the flow grid

CLEAN = Schedule.constant(0.0)


@dataclass(frozen=True)
class Isotherm:
    """Sorbed mass per mass of soil, by `model`:

    linear      coefficient C
    freundlich  coefficient reference (C / reference)^shape
    langmuir    coefficient shape C / (1 + shape C)
    """

    model: Literal["linear", "freundlich", "langmuir"]
    bulk_density: InSpace
    coefficient: InSpace
    shape: InSpace = 1.0
    reference: float = 1.0


@dataclass(frozen=True)
class Decay:
    """First-order decay of each phase, given as a rate or else as a half-life. None does not decay."""

    dissolved: InSpace | None
    sorbed: InSpace | None
    is_half_life: bool = False
    products: tuple[tuple[str, float], ...] = ()  # each with the mass that a unit of decayed mass gives


@dataclass(frozen=True)
class Application:
    time: float
    mass: float  # per area
    depth: float | None = None  # to which it is mixed in; None is the pond, or else the top layer


@dataclass(frozen=True)
class Solute:
    """Without an `isotherm`, the sorbed mass per soil volume is `capacity k θC / (1 + k θC)`."""

    name: str
    diffusion: float  # in free water, m²/s
    inflow: Schedule = CLEAN  # in the water that is supplied to the surface
    sorption_capacity: float = 0.0
    sorption_k: float = 0.0
    visible_above: float | None = None
    isotherm: Isotherm | None = None
    decay: Decay | None = None
    initial: InSpace = 0.0
    groundwater: Schedule = CLEAN  # in the water that enters by the other sides
    applications: tuple[Application, ...] = ()
    root_uptake: float = 1.0  # the share of the concentration that roots take

    @property
    def products(self) -> tuple[tuple[str, float], ...]:
        return () if self.decay is None else self.decay.products

    def next_change(self, time: float) -> float:
        """When, after `time`, what enters next changes."""
        later = (application.time for application in self.applications if application.time > time)
        return min(self.inflow.next_change(time), self.groundwater.next_change(time), *later)


@dataclass(frozen=True)
class TransportSettings:
    refine: int
    duration: float
    output_times: tuple[float, ...] = ()  # rising; besides the start and the end
    local_stepping: bool = True
    dispersivity: tuple[InSpace, InSpace | None] | None = None  # along and across; None across is a tenth
    mixing_depth: float = 0.0


def parents_first(solutes: tuple[Solute, ...]) -> list[str]:
    """The names, each after all that decay into it. Raises `graphlib.CycleError`."""
    order = TopologicalSorter({solute.name: () for solute in solutes})
    for solute in solutes:
        for product, _ in solute.products:
            order.add(product, solute.name)
    return list(order.static_order())
