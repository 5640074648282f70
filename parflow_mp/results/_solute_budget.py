"""The solutes' columns of series.csv, and the balances that they close."""

import numpy as np
from mpi4py import MPI

from parflow_mp.flow._settings import FlowSettings
from parflow_mp.grid._partition import BOTTOM, TOP
from parflow_mp.transport._solute import Solute
from parflow_mp.transport._transport import Transport

_COLUMNS = ("inflow", "bottom_outflow", "macropore_outflow", "other_outflow", "storage")


class SoluteBudget:
    """Sums over all ranks."""

    def __init__(self, comm: MPI.Comm, flow: FlowSettings, solutes: tuple[Solute, ...]) -> None:
        self._comm, self._names = comm, [solute.name for solute in solutes]
        self.columns = [f"{name}.{column}_kg" for name in self._names for column in _COLUMNS]
        self._sums = np.zeros((len(solutes), len(_COLUMNS)))

    def row(self, transport: Transport | None) -> list[float]:
        """The values of `columns`; those of the last row if there is no `transport`. Collective."""
        if transport is not None and transport.plumes:
            self._sums[:] = [
                (
                    plume.inflow,
                    plume.outflow[BOTTOM],
                    plume.macropore_outflow,
                    plume.outflow[:BOTTOM].sum() + plume.outflow[TOP],
                    transport.storage(plume),
                )
                for plume in transport.plumes
            ]
            self._comm.Allreduce(MPI.IN_PLACE, self._sums)
        return [float(value) for value in self._sums.flat]

    def errors(self) -> dict[str, float]:
        errors = [abs(row[0] - row[1:].sum()) / (max(row[0], row[1:].sum()) or 1.0) for row in self._sums]
        return dict(zip(self._names, map(float, errors), strict=True))
