"""series.csv, and the balances that it closes."""

import csv
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parflow_mp._arrays import Array
from parflow_mp.flow._richards import Richards
from parflow_mp.flow._settings import FlowSettings
from parflow_mp.grid._partition import BOTTOM, TOP
from parflow_mp.results._folder import SERIES
from parflow_mp.results._solute_budget import SoluteBudget
from parflow_mp.transport._solute import Solute
from parflow_mp.transport._transport import Transport

WATER_FLOWS = ("top_inflow", "bottom_outflow", "macropore_outflow", "side_inflow", "macropore_inflow")
# In a soil at rest the flows are round-off, and no measure for an error. These shares of its water are.
_LEAST_TURNOVER = 1e-6
_LEAST_TURNOVER_RATE = 1e-10  # 1/s


class Budget:
    """Sums over all ranks. Every method is collective."""

    def __init__(self, folder: Path, comm: MPI.Comm, flow: FlowSettings, solutes: tuple[Solute, ...]) -> None:
        self._comm, self._steady = comm, flow.mode == "steady"
        self._rates = np.zeros(len(WATER_FLOWS) + 2)  # then all that enters, and all that leaves
        self._totals = np.zeros_like(self._rates)  # until `_since`
        self._since = self._until = 0.0
        self._storage = self._final_storage = np.zeros(2)  # all water, and that in macropores
        self._first_storage: float | None = None
        self.solutes = SoluteBudget(comm, flow, solutes)
        self._path = folder / SERIES
        water = [f"{name}_m3" for name in (*WATER_FLOWS, "storage", "macropore_storage")]
        self._write(["time_s", *water, *self.solutes.columns])

    def add_flow(self, until: float, equations: Richards, theta: Array) -> None:
        """Book the flows of the last solve, up to the time at which the soil holds `theta`."""
        entering, leaving = equations.side_rates.T
        net, pores = entering - leaving, equations.macropores
        taken, drained, held = (0.0, 0.0, 0.0) if pores is None else (*pores.rates(), pores.storage())
        # A flux at the top includes what the macropores take of it.
        besides = 0.0 if equations.boundaries[TOP].kind == "flux" else taken
        flows = (net[TOP] + besides, -net[BOTTOM], drained, net[:BOTTOM].sum(), taken)
        stored = theta.sum() * equations.partition.grid.cell_volume + held
        sums = np.array([*flows, entering.sum() + besides, leaving.sum() + drained, stored, held])
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        self._totals += (self._until - self._since) * self._rates
        self._since, self._until = self._until, until
        self._rates, self._storage, self._final_storage = sums[:-2], self._final_storage, sums[-2:]
        if self._first_storage is None:
            self._storage, self._first_storage = self._final_storage, sums[-2]

    def add_row(self, time: float, transport: Transport | None) -> None:
        """A row at a time within the last flow step."""
        remaining = (self._until - time) / (self._until - self._since) if time < self._until else 0.0
        storage = self._final_storage - remaining * (self._final_storage - self._storage)
        flows = self._totals + (time - self._since) * self._rates
        self._write(
            [float(value) + 0.0 for value in (time, *flows[:-2], *storage, *self.solutes.row(transport))]
        )

    def steady_rates(self) -> dict[str, float]:
        return {name: float(rate) + 0.0 for name, rate in zip(WATER_FLOWS, self._rates, strict=False)}

    def water_error(self) -> float | None:
        if self._first_storage is None:
            return None
        if self._steady:
            entered, left = self._rates[-2:]
            return float(abs(entered - left) / max(entered, left, _LEAST_TURNOVER_RATE * self._first_storage))
        entered, left = (self._totals + (self._until - self._since) * self._rates)[-2:]
        missing = entered - left - (self._final_storage[0] - self._first_storage)
        return float(abs(missing) / max(entered, left, _LEAST_TURNOVER * self._first_storage))

    def _write(self, row: list[str] | list[float]) -> None:
        if self._comm.rank == 0:
            with self._path.open("a", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerow(row)
