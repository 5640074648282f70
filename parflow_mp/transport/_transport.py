"""Solutes on the transport grid, carried by one flow field after another."""

import math
import time as clock
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parflow_mp._arrays import Array
from parflow_mp._errors import SolverError
from parflow_mp.flow._field import FlowField
from parflow_mp.flow._rt0 import convergence, refined_fluxes
from parflow_mp.grid._partition import Partition
from parflow_mp.macropores._columns import MacroporeFlow
from parflow_mp.soil._solutes import millington_quirk
from parflow_mp.transport import _godunov
from parflow_mp.transport._godunov import CELLS, Chemistry, State, Water
from parflow_mp.transport._levels import MOST_LEVELS, Medium, levels_for, paces, padded
from parflow_mp.transport._macropores import Pores, sweep
from parflow_mp.transport._network import Network
from parflow_mp.transport._rim import exchange
from parflow_mp.transport._solute import Solute, TransportSettings

# In a run, for even the slowest cell. Where minmod clips, the error depends on the step at first order.
_FEWEST_STEPS = 384
_FEWEST_SWEEPS = _FEWEST_STEPS // 2  # of the macropores
_TRACE = 1e-14  # of the highest inflow
_DRIEST = 1e-5  # a cell with less water would need steps without end
_THETA_SLACK = 1e-4  # how far the flow's residuals may take θ from that of the flow, relative
_MOST_EXCHANGED = 0.5  # of a cell's water, between two sweeps of the macropores
_MOST_LENT = 1e-6  # of all water
_ROUND_OFF = 1e-12


@dataclass
class Plume:
    """One solute on this rank. Masses are per soil volume; the sums that follow them are in kg."""

    solute: Solute
    chemistry: Chemistry
    state: State
    in_macropores: Array  # [domain, y, x, z]
    outflow: Array  # [side], from the matrix
    inflow: float = 0.0
    macropore_outflow: float = 0.0


class Transport:
    """Starts clean at time zero. Every method is collective."""

    # Of the flow field that it follows, on the flow grid: when it began, θ then, and dθ/dt.
    _began: float
    _theta: Array
    _drift: Array
    _network: Network

    def __init__(
        self,
        flow_partition: Partition,
        settings: TransportSettings,
        solutes: tuple[Solute, ...],
        porosity: Array,
    ) -> None:
        """`porosity` is `[column or 1, z]` on the flow grid."""
        self.partition = flow_partition.refined(settings.refine)
        self.time = 0.0
        self.cell_steps = 0  # this rank's so far, for one solute
        self.global_cell_steps = 0.0  # the same, had all cells the longest step that all of them allow
        self.sweep_seconds = 0.0
        self.plumes: list[Plume] = []
        self._settings, self._solutes, self._flow_grid = settings, solutes, flow_partition.grid
        self._porosity = porosity.reshape(-1, min(len(porosity), flow_partition.shape[1]), porosity.shape[1])
        self._pores: Pores | None = None
        self._lent: Array | float = 0.0  # still water that cells are given beyond that of the flow

    def follow(self, field: FlowField, end: float, steady: bool) -> None:
        """Take the flow that holds from now until `end`."""
        span, pores = end - self.time, field.macropores
        masses = [plume.state.mass[self._network.position] for plume in self.plumes]
        theta = field.theta
        if self.plumes:
            # Keep the water that the fluxes have really brought, so that a uniform solute stays uniform.
            brought, expected = self._theta + (self.time - self._began) * self._drift, theta + self._lent
            theta = np.clip(brought, expected * (1.0 - _THETA_SLACK), expected * (1.0 + _THETA_SLACK))
        exchanged = np.zeros((0, 0, 0)) if pores is None else pores.exchange.sum(axis=0)
        drift = convergence(field) + (0.0 if pores is None else exchanged)
        least = theta + np.minimum(span * drift, 0.0)
        fewest = _FEWEST_STEPS if pores is None or not self._settings.local_stepping else _FEWEST_SWEEPS
        self._longest_step = span / math.ceil(span / self._settings.duration * fewest * (1.0 - 1e-9))
        needed = _DRIEST if pores is None else np.maximum(self._fit_step_to(pores, least), _DRIEST)
        lent = np.maximum(needed - least, 0.0)
        theta, least, self._lent = theta + lent, least + lent, self._lent + lent
        self._began, self._theta, self._drift = self.time, theta, drift

        diffusivity = millington_quirk(least + 0.5 * span * np.abs(drift), self._porosity)
        if pores is not None:
            self._pores = Pores.of(pores, theta, drift, diffusivity, field.partition.grid.spacing[2])
            least -= self._longest_step * np.maximum(exchanged, 0.0)
        evaporates = field.surface is not None and not field.surface.runoff.any()
        self._build_network(field, diffusivity, least, evaporates)

        network = self._network
        fields = (theta, drift, exchanged)
        self._water = Water(
            *(network.renumbered(self._refined(f)) if f.size else np.zeros(0) for f in fields)
        )
        if not self.plumes:
            domains = 0 if self._pores is None else len(self._pores.content)
            self.plumes = [self._clean(solute, domains, steady) for solute in self._solutes]
        for plume, mass in zip(self.plumes, masses, strict=False):
            plume.state = State.of(network.renumbered(mass, network.entries), network.cells)

    def advance(self, stop: float) -> Iterator[None]:
        """Go on to `stop`, pausing after each of the longest steps. These land on changes of the inflow."""
        while self.time < stop:
            start = self.time
            end = min(stop, *(solute.inflow.next_change(start) for solute in self._solutes))
            count = math.ceil((end - start) / self._longest_step * (1.0 - 1e-9))
            for number in range(1, count + 1):
                for plume in self.plumes:
                    self._take_step(plume, (end - start) / count, plume.solute.inflow.after(start))
                self.time = end if number == count else start + (end - start) * number / count
                self.cell_steps += self._steps_of_all_cells
                self.global_cell_steps += self._network.cells * max(
                    (end - start) / count * self._fastest, 1.0
                )
                yield

    def concentration(self, plume: Plume) -> Array:
        """In the matrix water, as `[y, x, z]`."""
        network = self._network
        _godunov.refresh(
            network.cells, self.time - self._began, 0.0, self._water, plume.chemistry, plume.state
        )
        return _without_round_off(plume.state.concentration[network.position], plume.solute)

    def macropore_concentration(self, plume: Plume) -> Array:
        """The mean over the domains, and zero where they are dry."""
        assert self._pores is not None
        content = self._refined(self._pores.content_at(self.time - self._began).sum(axis=0))
        content[content < 1e-9] = np.inf
        return _without_round_off(plume.in_macropores.sum(axis=0) / content, plume.solute)

    def storage(self, plume: Plume) -> float:
        """Dissolved and sorbed, in the matrix and the macropores of this rank (kg)."""
        total = plume.state.mass[: self._network.cells].sum() + plume.in_macropores.sum()
        return float(total) * self.partition.grid.cell_volume

    def _fit_step_to(self, pores: MacroporeFlow, theta: Array) -> Array:
        """Shorten the longest step for the exchange, and return the water that each cell must then hold.

        A few nearly dry cells, as in an empty burrow, are lent water so as not to set the step of all.
        """
        turnover = np.abs(pores.exchange).sum(axis=0) / _MOST_EXCHANGED
        most = _MOST_LENT * self.partition.sum(np.maximum(theta, _DRIEST).sum())
        while (
            self.partition.sum(np.maximum(self._longest_step * turnover - theta.clip(0.0), 0.0).sum()) > most
        ):
            self._longest_step /= 2.0
        return self._longest_step * turnover

    def _build_network(self, field: FlowField, diffusivity: Array, least: Array, evaporates: bool) -> None:
        partition, (dx, dy, dz) = self.partition, self.partition.grid.spacing
        around = padded(self._refined(diffusivity.astype(np.float32)), partition, 0.0)
        medium = Medium(*refined_fluxes(field, self._settings.refine), around, (1.0 / dx, 1.0 / dy, 1.0 / dz))
        pace = paces(medium, self._refined(least), max(solute.diffusion for solute in self._solutes))
        self._fastest = partition.max(np.nan_to_num(pace.max(), nan=np.inf))
        if self._fastest * self._longest_step >= 2.0**MOST_LEVELS:
            raise SolverError(
                f"The transport needs steps of {1.0 / self._fastest:.3g} s at t = {self.time:.6g} s, "
                "too short ever to finish. Check the units of the solutes' diffusion and of the duration."
            )
        if not self._settings.local_stepping:
            self._longest_step /= max(self._longest_step * self._fastest * (1.0 + 1e-9), 1.0)
        np.maximum(pace, _FEWEST_STEPS / self._settings.duration * (1.0 - 1e-6), out=pace)
        levels = levels_for(pace, self._longest_step)
        del pace
        self._network = network = Network(partition, medium, levels, evaporates)
        self._intake = np.maximum(-medium.flux_z[..., -1], 0.0).reshape(-1) / dz
        counts = network.stencil.counts[CELLS]
        self._steps_of_all_cells = sum(int(n) << level for level, n in enumerate(-np.diff(counts)))
        # Cells at a cut step in time with the other rank; between two of their steps each rank runs alone.
        self._shared_level = max((rim.finest for rim in network.rims), default=-1)

    def _take_step(self, plume: Plume, step: float, inflow: float) -> None:
        network, comm, volume = self._network, self.partition.comm, self.partition.grid.cell_volume
        stencil, chemistry, state = network.stencil, plume.chemistry, plume.state
        time, shared = self.time - self._began, self._shared_level
        finest = max(network.finest, shared)
        state.mass[network.inlets] = entering = self._intake * (step * inflow)
        arguments = (finest, time, step, stencil, self._water, chemistry, state)
        if shared < 0:
            _godunov.run_ticks(0, 1 << finest, *arguments)
        else:
            stride = 1 << (finest - shared)
            for meeting in range(1 << shared):
                level = shared - ((meeting & -meeting).bit_length() - 1) if meeting else 0
                elapsed = step * meeting / (1 << shared)
                cells = stencil.counts[CELLS, level]
                _godunov.refresh(cells, time + elapsed, elapsed, self._water, chemistry, state)
                exchange(comm, network.rims, level, state.concentration, of_slots=False)
                _godunov.send(level, step, stencil, chemistry, state)
                exchange(comm, network.rims, level, state.mass, of_slots=True)
                _godunov.deliver(level, stencil, state.mass)
                if stride > 1:
                    _godunov.run_ticks(meeting * stride + 1, (meeting + 1) * stride, *arguments)
        plume.inflow += float(entering.sum()) * volume
        plume.outflow += state.mass[network.sinks] * volume
        state.mass[network.sinks] = 0.0
        if (pores := self._pores) is not None:
            started = clock.perf_counter()
            left = sweep(
                time, step, inflow, pores, chemistry, network.position, state.mass, plume.in_macropores
            )
            plume.macropore_outflow += left * volume
            plume.inflow += (
                float(pores.downflow[..., -1].sum()) * self._flow_grid.face_area(2) * step * inflow
            )
            self.sweep_seconds += clock.perf_counter() - started

    def _refined(self, field: Array) -> Array:
        along_x, along_y, along_z = self._flow_grid.refinement(self._settings.refine)
        ny, nx, nz = field.shape
        fine = np.empty((ny, along_y, nx, along_x, nz * along_z), dtype=field.dtype)
        fine[:] = np.repeat(field, along_z, axis=2)[:, None, :, None]
        return fine.reshape(self.partition.shape)

    def _clean(self, solute: Solute, domains: int, steady: bool) -> Plume:
        trace = _TRACE * max(solute.inflow.values)
        chemistry = Chemistry(
            solute.diffusion, solute.sorption_capacity, solute.sorption_k, trace, 1.0 - steady
        )
        state = State.of(np.zeros(self._network.entries), self._network.cells)
        return Plume(
            solute,
            Chemistry(*map(float, chemistry)),
            state,
            np.zeros((domains, *self.partition.shape)),
            np.zeros(6),
        )


def _without_round_off(concentration: Array, solute: Solute) -> Array:
    """Inverting the isotherm can land a few bits above the inflow. A real excess stays as it is."""
    highest = max(solute.inflow.values)
    concentration[(concentration > highest) & (concentration < highest * (1.0 + _ROUND_OFF))] = highest
    return concentration
