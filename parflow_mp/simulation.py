"""Running a case: from its folder to its report, however it ends."""

import contextlib
import ctypes
import dataclasses
import os
import shlex
import sys
import tomllib
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from parflow_mp import _signals
from parflow_mp._ending import CRASHED, all_arrive, print_error
from parflow_mp._errors import InputError, SolverError, WriteError
from parflow_mp._opening import Opening, open_folder, remove_checkpoints
from parflow_mp._options import CHECKPOINT_EVERY, Options
from parflow_mp._pacing import Pacer, Stopped
from parflow_mp._source import inner_options
from parflow_mp._stages import Stages
from parflow_mp._steady_stages import SteadyStages
from parflow_mp._transient_stages import TransientStages
from parflow_mp.case._problem import Problem
from parflow_mp.cluster._room import require_room
from parflow_mp.grid import _petsc
from parflow_mp.grid._collective import on_one_rank, rest_until_all_arrive
from parflow_mp.grid._partition import Partition, rank_layout
from parflow_mp.results._folder import REPORT, WITHOUT_MACROPORES
from parflow_mp.results._lock import locked
from parflow_mp.results._progress import Progress, duration_text
from parflow_mp.results._results import Results
from parflow_mp.results._storage import all_or_none
from parflow_mp.results._summary import Summary

if TYPE_CHECKING:
    from parflow_mp.case._case import Case

__all__ = ["run"]

_PATIENCE = 5.0  # s that a rank which cannot write waits to learn whether the others know


def run(
    case: "Case",
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    wall_time: str | float | None = None,
    checkpoint_every: str | float = CHECKPOINT_EVERY,
    start_from: str | os.PathLike[str] | Results | None = None,
    start_time: str | float | None = None,
    flow_from: str | os.PathLike[str] | Results | None = None,
    petsc_options: str | Sequence[str] = (),
    quiet: bool = False,
    report: bool = True,
) -> Results:
    """Run `case` on all ranks, each of which must call this, and write its results to the folder `output`.

    The options are those of the command; a time is text with its unit, or seconds. A `quiet` run prints only
    notes and warnings, and one without `report` draws none. A run that is stopped, by `wall_time`, SIGTERM or
    SIGUSR1, returns results whose `summary["status"]` is "stopped"; `resume` goes on with it.

    `InputError`, `SolverError` and the `OSError` of a full disk are raised on every rank. Any other failure
    of one rank among several ends them all.
    """
    from parflow_mp.case._case import Case

    if not isinstance(case, Case):
        raise TypeError(f"run takes a Case, such as load_case(path) gives, not {type(case).__name__}")
    words = shlex.split(petsc_options) if isinstance(petsc_options, str) else [*map(str, petsc_options)]
    start, flow = (
        None if given is None else given.folder if isinstance(given, Results) else Path(given)
        for given in (start_from, flow_from)
    )
    options = Options(
        overwrite, resume, wall_time, checkpoint_every, start, start_time, flow, words, quiet, report
    )
    try:
        with _signals.caught():
            _run_problem(case._problem, case.to_toml(), Path(output), options)
    except (InputError, SolverError, WriteError):
        raise
    except BaseException:
        if MPI.COMM_WORLD.size > 1:
            traceback.print_exc()
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(CRASHED)
        raise
    return on_one_rank(MPI.COMM_WORLD, lambda: Results(output))


def _run_problem(problem: Problem, case_text: str, folder: Path, options: Options) -> bool:
    """False if the run was stopped."""
    world, words = MPI.COMM_WORLD, options.petsc_options
    _petsc.check_options(words)
    _petsc.petsc(words)  # by all ranks, whether they get columns or not
    _signals.catch()  # again, in case PETSc has put in its own handlers
    require_room(problem, world, words)
    along_x, along_y = rank_layout(problem.grid, world.size)
    if (used := along_x * along_y) < world.size:
        note = f"{world.size - used} of the {world.size} ranks are unused: the grid has too few columns"
        problem = dataclasses.replace(problem, notes=(*problem.notes, note))
    pacer, comm = Pacer(options, world), world.Split(world.rank < used)
    outcome: Exception | None = None
    try:
        if world.rank < used:
            with _petsc.options(words), _shared_write_errors(comm):
                _Run(options, comm, pacer).record(problem, case_text, folder)
    except (InputError, SolverError, WriteError, Stopped) as error:
        outcome = error
    if used < world.size:
        pacer.wait_for_all()
        outcome = world.bcast(outcome)
    comm.Free()
    pacer.close()
    if isinstance(outcome, Stopped):
        _signals.pending.clear()
    elif outcome is not None:
        raise outcome
    return outcome is None


@contextlib.contextmanager
def _shared_write_errors(comm: MPI.Comm) -> Iterator[None]:
    """One rank writes the text files. If it fails, the others wait for it in vain, and must be ended."""
    ending = comm.Dup()
    try:
        yield
    except WriteError as error:
        if not all_arrive(ending, _PATIENCE):
            print_error(str(error))
            MPI.COMM_WORLD.Abort(CRASHED)
        raise
    finally:
        ending.Free()


class _Run:
    """Simulates, and keeps the summary true. It says "finished" only once all else is written."""

    def __init__(self, options: Options, comm: MPI.Comm, pacer: Pacer) -> None:
        self._options, self._comm, self._pacer = options, comm, pacer
        self._progress = Progress(comm.rank == 0, options.quiet)

    def record(self, problem: Problem, case_text: str, folder: Path) -> None:
        comm, progress = self._comm, self._progress
        with contextlib.ExitStack() as stack:
            if not on_one_rank(comm, lambda: stack.enter_context(locked(folder))):
                progress.warn(f"note: {folder} cannot be locked; see that no other run writes to it")
            opening = open_folder(problem, case_text, folder, self._options, comm, progress)
            if opening is None:
                return
            summary = Summary(folder, comm)
            if opening.checkpoint is not None:
                summary.restore(opening.checkpoint.index["summary"])
            try:
                self._simulate(problem, opening, summary)
            except BaseException as error:
                if summary.values["status"] != "stopped" or not isinstance(error, Stopped):
                    with contextlib.suppress(WriteError):  # then it says "running", or is missing
                        summary.write(status="failed", error=str(error) or type(error).__name__)
                raise

    def _simulate(self, problem: Problem, opening: Opening, summary: Summary) -> None:
        comm, progress, folder, source = self._comm, self._progress, opening.folder, opening.source
        date = problem.flow.start and problem.flow.start.isoformat()
        summary.values.update(start_date=date, start=opening.origin["start"], inputs=opening.origin["inputs"])
        notes = list(problem.notes)
        if source is not None and source.is_the_flow:
            notes.append(f"the flow is that of {source.folder}")
        elif source is not None:
            instead = ", and not from flow.initial" if problem.flow.initial else ""
            notes.append(
                f"the run starts from the level at t = {source.time:g} s of {source.folder}{instead}"
            )
        self._write(summary, folder, notes=notes)
        for note in notes:
            progress.warn(f"note: {note}")
        kind = SteadyStages if problem.flow.mode == "steady" else TransientStages
        stages = kind(problem, Partition.split(problem.grid, comm), opening, summary, progress, self._pacer)
        compares = problem.macropores is not None and problem.macropores.compare_without
        may_be_extended = self._pacer.is_on and any(opening.origin["durations"].values())
        try:
            try:
                stages.run()
                if may_be_extended or compares:
                    stages.save()
            except (SolverError, Stopped):
                stages.conclude()
                raise
            stages.conclude()
            # A run that solves nothing, as one that resumes after its steady flow, reads few options.
            if opening.checkpoint is None and (unused := _petsc.unused_options(self._options.petsc_options)):
                stages.warn(f"PETSc did not use {' '.join(unused)}; check the spelling")
            if compares:
                self._compare(problem, opening, stages, summary)
        except SolverError as error:
            self._finish(summary, folder, status="failed", error=str(error))
            raise
        except Stopped as stop:
            summary.measure()
            self._write(summary, folder, status="stopped", error=f"Stopped early: {stop}")
            progress.warn(f"Stopped with a checkpoint in {folder}: {stop}. Go on with --resume.")
            raise
        self._finish(summary, folder, status="finished")
        if comm.rank == 0:
            remove_checkpoints(folder, keep_newest=may_be_extended)
        where = (
            f"Report: {folder.absolute() / REPORT}"
            if self._options.report
            else f"Results: {folder.absolute()}"
        )
        progress.say(f"Finished in {duration_text(summary.seconds['total'])}. {where}")

    def _compare(self, problem: Problem, opening: Opening, stages: Stages, summary: Summary) -> None:
        """Run the same soil without macropores, with checkpoints of its own."""
        import tomli_w

        self._progress.say("The same soil without macropores:")
        tables, inner = tomllib.loads(opening.origin["case"]), opening.folder / WITHOUT_MACROPORES
        for table in (tables, *tables["horizons"]):
            table.pop("macropores", None)
        options = on_one_rank(self._comm, lambda: inner_options(opening.source, self._options))
        options = dataclasses.replace(options, resume=opening.checkpoint is not None, petsc_options=())
        plain = dataclasses.replace(problem, macropores=None, notes=(), source=None)
        with summary.timing("without_macropores"):
            try:
                _Run(options, self._comm, self._pacer).record(plain, tomli_w.dumps(tables), inner)
            except (InputError, SolverError) as error:
                stages.warn(f"the run without macropores failed: {error}")
            else:
                warnings = on_one_rank(self._comm, lambda: Results(inner).summary["warnings"])
                summary.values["warnings"] += [f"without macropores, {text}" for text in warnings]

    def _finish(self, summary: Summary, folder: Path, **outcome: str) -> None:
        comm = self._comm
        if self._options.report:
            summary.measure()
            with summary.timing("report"), all_or_none(comm, folder / REPORT):
                comm.Barrier()
                try:
                    if comm.rank == comm.size - 1:
                        from parflow_mp.results._report import write_report

                        _return_free_memory()
                        write_report(folder, summary.values | outcome)
                except OSError:
                    rest_until_all_arrive(comm)
                    raise
                rest_until_all_arrive(comm)
        summary.measure()
        self._write(summary, folder, **outcome)

    def _write(self, summary: Summary, folder: Path, **changes: object) -> None:
        with all_or_none(self._comm, folder):
            summary.write(**changes)


def _return_free_memory() -> None:
    """Under MPI, glibc keeps what the solvers have freed, and the report would come on top of their peak."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
