"""`parflow-mp scaling`: one case on more and more ranks, here or through Slurm."""

import sys
from time import perf_counter
from typing import TYPE_CHECKING, Annotated

import typer

from parflow_mp._errors import InputError
from parflow_mp.cli import _options as shared

if TYPE_CHECKING:
    from pathlib import Path

    from parflow_mp.cluster._variants import Run


def register(program: typer.Typer) -> None:
    program.command()(scaling)


def scaling(
    case: shared.CasePath,
    output: shared.Output,
    ranks: Annotated[str, typer.Option("--ranks", "-n", metavar="N,N,...", help="Such as 1,2,4.")],
    petsc_options: shared.PetscOptions = None,
    weak: Annotated[bool, typer.Option("--weak", help="Widen the block in step with the ranks.")] = False,
    settings: shared.Settings = None,
    launcher: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="Starts ranks on this machine (mpirun).")
    ] = None,
    slurm: Annotated[bool, typer.Option("--slurm", help="Queue a job for each run.")] = False,
    time: shared.TimeLimit = None,
    sbatch: shared.SbatchOptions = None,
    site: shared.SitePath = None,
    dry_run: shared.DryRun = False,
) -> None:
    """Run a case on several numbers of ranks, and tabulate and plot what it costs."""
    loaded = shared.load_without_mpi(case, settings)
    from parflow_mp.cluster import _jobs, _variants

    if slurm and launcher:
        raise InputError("--launcher is for runs on this machine; with --slurm the site file names it")
    if not slurm and (time or sbatch or site or dry_run):
        raise InputError("--time, --sbatch, --site and --dry-run are for jobs, so they need --slurm")
    runs = _variants.scaled(loaded, _variants.whole_numbers(ranks, "-n", "1,2,4"), weak)
    options = ["--checkpoint-every", "never", *shared.petsc_words(petsc_options)]
    if slurm:
        how = _jobs.Queueing(time, sbatch_options=sbatch or [], site=site, dry_run=dry_run)
        _jobs.submit("scaling", runs, output, how, options)
    else:
        _jobs.check_runs(runs, output, options)
        _run_here(runs, output.absolute(), launcher or "mpirun", options)


def _run_here(runs: "list[Run]", folder: "Path", launcher: str, options: list[str]) -> None:
    import shutil
    import subprocess

    from parflow_mp.cluster._frozen import case_path, freeze
    from parflow_mp.cluster._jobs import JOB, job_folder
    from parflow_mp.cluster._launcher import launcher_words
    from parflow_mp.cluster._members import read_members
    from parflow_mp.cluster._scaling import gather_scaling
    from parflow_mp.results._results import Results

    start, job = launcher_words(launcher), folder / JOB
    with job_folder(job):
        freeze(runs, job)
    for run in runs:
        results, log = folder / run.name, job / f"{run.name}.out"
        words = [*start, "-n", str(run.ranks), sys.executable, "-m", "parflow_mp", "run"]
        words += [str(case_path(job, run)), "-o", str(results), *options]
        for again in (False, True):
            began = perf_counter()
            with log.open("wb") as file:
                status = subprocess.run(words, stdin=subprocess.DEVNULL, stdout=file, stderr=file).returncode
            outcome = (
                f"failed with status {status}; see {log}" if status else f"{perf_counter() - began:.1f} s"
            )
            print(f"{run.ranks} rank(s), whole process: {outcome}", flush=True)
            if status or again or not any(Results(results).summary["per_rank"]["compiled_kernels"]):
                break
            print("That run compiled kernels, so it is repeated.", flush=True)
            shutil.rmtree(results)
    members = read_members(folder, [case_path(job, run) for run in runs], ended=True)
    print(gather_scaling(folder, members))
    if any(member.status != "finished" for member in members):
        raise typer.Exit(1)
