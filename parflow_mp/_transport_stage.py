"""The transport stage of a run, which stops at the output times to write."""

from collections.abc import Iterator
from pathlib import Path

from parflow_mp.case._problem import Problem
from parflow_mp.flow._field import FlowField
from parflow_mp.grid._grid import cells_text
from parflow_mp.results._budget import Budget
from parflow_mp.results._progress import Progress, duration_text
from parflow_mp.results._summary import Summary
from parflow_mp.results._transport_file import TransportFile
from parflow_mp.structure._description import SampledSoil
from parflow_mp.transport._transport import Transport

_MOST_ROWS = 200  # of series.csv in steady flow, besides those at output times


class TransportStage:
    """Every method is collective."""

    def __init__(
        self, problem: Problem, soil: SampledSoil, folder: Path, budget: Budget, summary: Summary
    ) -> None:
        assert problem.transport is not None
        self.transport = Transport(soil.partition, problem.transport, problem.solutes, soil.matrix.theta_s)
        self._file = TransportFile(folder, self.transport, problem.solutes, problem.macropores is not None)
        self._duration, self._budget, self._summary = problem.transport.duration, budget, summary
        self._outputs = [0.0, *problem.transport.output_times, self._duration]

    @property
    def is_done(self) -> bool:
        return not self._outputs

    def run_steady(self, field: FlowField, progress: Progress) -> None:
        transport, last_row = self.transport, 0.0
        progress.say(f"Transport on {cells_text(transport.partition.grid.cells)} cells")
        with self._summary.timing("transport"), progress.task("transport") as update:
            transport.follow(field, self._duration, steady=True)
            for _ in self._steps(self._duration):
                if (
                    transport.time == self._outputs[0]
                    or transport.time > last_row + self._duration / _MOST_ROWS
                ):
                    last_row = transport.time
                    self._budget.add_row(last_row, transport)
                update(transport.time / self._duration, f"t = {duration_text(transport.time)}")

    def follow_step(self, field: FlowField, end: float) -> None:
        """Carry the solutes through a step of the flow, whose row of the series is for the caller to add."""
        transport = self.transport
        with self._summary.timing("transport"):
            transport.follow(field, min(end, self._duration), steady=False)
            for _ in self._steps(end):
                if transport.time == self._outputs[0] < end:
                    self._budget.add_row(transport.time, transport)

    def conclude(self) -> None:
        transport, partition = self.transport, self.transport.partition
        self._file.describe()
        self._summary.values["transport"] = {
            "cells": partition.grid.cells,
            "cell_steps": int(partition.sum(transport.cell_steps)),
            "cell_steps_with_one_global_step": int(partition.sum(transport.global_cell_steps)),
            "visible_above": {plume.solute.name: plume.solute.stained_above for plume in transport.plumes},
        }

    def _steps(self, end: float) -> Iterator[None]:
        while self._outputs and self._outputs[0] <= end:
            yield from self.transport.advance(self._outputs[0])
            with self._summary.timing("output"):
                self._file.append_state()
            del self._outputs[0]
        yield from self.transport.advance(min(end, self._duration))
