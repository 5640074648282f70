"""The stages of a run in their order: structure, flow, transport, and their output."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parflow_mp._arrays import Array
from parflow_mp._errors import SolverError
from parflow_mp.case._problem import Problem
from parflow_mp.flow._field import FlowField
from parflow_mp.flow._richards import Richards
from parflow_mp.flow._steady import FINAL, GridRecord, solve_steady
from parflow_mp.flow._transient import TransientFlow
from parflow_mp.grid._grid import cells_text
from parflow_mp.grid._partition import Partition
from parflow_mp.results._budget import Budget
from parflow_mp.results._flow_file import FlowFile
from parflow_mp.results._progress import Progress, duration_text
from parflow_mp.results._summary import Summary
from parflow_mp.structure._sampling import sample

if TYPE_CHECKING:
    from parflow_mp._transport_stage import TransportStage

_PONDED = 1e-6  # m of head at the surface
_MOST_STEPS_LISTED = 1000


class Stages:
    """Every method is collective."""

    def __init__(
        self, problem: Problem, partition: Partition, folder: Path, summary: Summary, progress: Progress
    ) -> None:
        self._problem, self._partition, self._folder = problem, partition, folder
        self._summary, self._progress = summary, progress
        self._steady = problem.flow.mode == "steady"
        self._budget = Budget(folder, partition.comm, problem.flow, problem.solutes)
        self._file: FlowFile | None = None
        self._transport: TransportStage | None = None
        self._coupling: Any = None  # the macropores of the latest grid
        self._coarser_sweep_seconds = 0.0
        self._ponding = (0.0, 0.0)  # the highest surface head, and when it first was positive

    def run(self) -> None:
        cells = cells_text(self._problem.grid.cells)
        ranks = self._partition.comm.size
        self._progress.say(f"{self._problem.flow.mode.capitalize()} flow on {cells} cells, {ranks} rank(s)")
        with self._summary.timing("flow"):
            if self._steady:
                self._run_steady()
            else:
                self._run_transient()

    def conclude(self) -> None:
        """Put what has been computed into the summary, whether that is all or not."""
        problem, values = self._problem, self._summary.values
        values["mode"], values["grid"] = problem.flow.mode, dataclasses.asdict(problem.grid)
        values["horizons"] = [
            {"soil": name, "bottom": horizon.bottom}
            for name, horizon in zip(problem.soil_names, problem.structure.horizons, strict=True)
        ]
        values["water_balance_error"] = self._budget.water_error()
        errors = self._budget.solutes.errors()
        values["solute_balance_error"] = max(errors.values(), default=0.0)
        values["solute_balance_errors"] = errors
        if self._file is not None:
            self._file.describe()
        sweeps = self._sweep_seconds()
        if self._transport is not None:
            self._transport.conclude()
            sweeps += self._transport.transport.sweep_seconds
        if self._problem.macropores is not None:
            values["macropore_sweep_seconds"] = self._partition.max(sweeps)
        if (head := self._ponding[0]) > _PONDED:
            since = "" if self._steady else f" from t = {self._ponding[1]:.6g} s"
            self.warn(
                f"flow.top.flux forces a positive surface head{since}, up to {head:.3g} m: "
                "a real soil would pond, or shed the excess"
            )

    def warn(self, text: str) -> None:
        self._summary.values["warnings"].append(text)
        self._progress.warn(f"warning: {text}")

    def _sweep_seconds(self) -> float:
        return self._coarser_sweep_seconds + (self._coupling.seconds if self._coupling else 0.0)

    def _equations_on(self, partition: Partition) -> Richards:
        problem = self._problem
        with self._summary.timing("structure"):
            self._soil = soil = sample(problem.structure, partition)
            columns = problem.macropores and problem.macropores.sample(partition, soil.horizon)
        equations = Richards(soil, problem.flow, columns)
        self._coarser_sweep_seconds, self._coupling = self._sweep_seconds(), equations.macropores
        return equations

    def _run_steady(self) -> None:
        records: list[GridRecord] = []
        total = math.prod(self._problem.grid.cells)
        try:
            with self._progress.task("flow") as update:

                def report(record: GridRecord, iteration: int, residual: float) -> None:
                    digits = abs(math.log(min(max(residual, FINAL.cells), 1.0)) / math.log(FINAL.cells))
                    state = f"Newton step {iteration} on {cells_text(record.cells)}"
                    update(digits * math.prod(record.cells) / total, f"{state}, residual {residual:.1e}")

                equations, head = solve_steady(
                    self._partition, self._equations_on, self._problem.flow, records, report
                )
        finally:
            self._summary.values.update(
                newton_iterations=sum(record.newton_iterations for record in records),
                linear_iterations=sum(record.linear_iterations for record in records),
                grids=[dataclasses.asdict(record) for record in records],
            )
        self._report_flow()
        theta = equations.theta(head)
        self._budget.add_flow(0.0, equations, theta)
        self._summary.values["steady_flows_m3_per_s"] = self._budget.steady_rates()
        self._ponding = (equations.surface_head(head, 0.0), 0.0)
        field = equations.field(head, theta)
        self._write_flow(0.0, equations, head, theta, field)
        self._budget.add_row(0.0, None)
        self._start_transport()
        if self._transport is not None:
            self._transport.run_steady(field, self._progress)

    def _run_transient(self) -> None:
        settings, equations = self._problem.flow, self._equations_on(self._partition)
        flow = TransientFlow(equations, settings)
        steps: list[tuple[float, float, int]] = []
        self._budget.add_flow(0.0, equations, flow.theta)
        self._budget.add_row(0.0, None)
        self._write_flow(0.0, equations, flow.head, flow.theta)
        self._start_transport()
        try:
            with self._progress.task("flow" if self._transport is None else "flow and transport") as update:
                for stop in (*settings.output_times, settings.duration):
                    while flow.time < stop:
                        start, before = flow.time, flow.newton_iterations
                        self._take_step(flow, stop)
                        steps.append((start, flow.time - start, flow.newton_iterations - before))
                        update(flow.time / settings.duration, f"t = {duration_text(flow.time)}")
                    if stop == settings.duration:
                        flow.close()  # writing takes memory too
                    self._write_flow(stop, equations, flow.head, flow.theta)
        except SolverError:
            flow.close()
            # The macropores have gone on to the step that failed, so their fluxes are not to be had.
            if self._file is not None and flow.time > self._file.times[-1] and equations.macropores is None:
                equations.set_time(steps[-1][0])
                self._write_flow(flow.time, equations, flow.head, flow.theta)
            raise
        finally:
            flow.close()
            self._summary.values.update(
                newton_iterations=flow.newton_iterations,
                linear_iterations=flow.linear_iterations,
                time_steps=len(steps),
                steps={
                    name: [step[column] for step in steps[:: len(steps) // _MOST_STEPS_LISTED + 1]]
                    for column, name in enumerate(("start", "length", "newton_iterations"))
                },
            )
        self._report_flow()

    def _take_step(self, flow: TransientFlow, stop: float) -> None:
        start, equations, stage = flow.time, flow.equations, self._transport
        theta = flow.theta.copy() if stage is not None and not stage.is_done else None
        flow.advance(stop)
        self._budget.add_flow(flow.time, equations, flow.theta)
        highest, since = self._ponding
        self._ponding = (
            max(highest, equations.surface_head(flow.head, start)),
            since if highest > _PONDED else start,
        )
        if stage is not None and theta is not None:
            stage.follow_step(equations.field(flow.head, theta), flow.time)
        self._budget.add_row(flow.time, None if stage is None else stage.transport)

    def _write_flow(
        self, time: float, equations: Richards, head: Array, theta: Array, field: FlowField | None = None
    ) -> None:
        with self._summary.timing("output"):
            pores = self._coupling
            self._file = self._file or FlowFile(self._folder, self._soil, equations)
            field = field or equations.field(head, theta)
            self._file.append_state(time, head, theta, field, pores and pores.content())
            self._summary.values["burrow_flux_fraction"] = equations.burrow_share(head, field)

    def _start_transport(self) -> None:
        if self._problem.transport is not None:
            from parflow_mp._transport_stage import TransportStage

            self._transport = TransportStage(
                self._problem, self._soil, self._folder, self._budget, self._summary
            )

    def _report_flow(self) -> None:
        values = self._summary.values
        self._progress.say(
            f"Flow solved in {values['newton_iterations']} Newton steps and "
            f"{values['linear_iterations']} linear iterations"
        )
