"""`parflow-mp verify`: the analytic and published cases, on this installation."""

from pathlib import Path
from typing import Annotated

import typer

from parflow_mp._errors import InputError
from parflow_mp.running._ending import BAD_INPUT, SOLVER_FAILED


def register(program: typer.Typer) -> None:
    program.command()(verify)


def verify(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Run only the cases that start with these."),
    ] = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Draw each case, as DIR/NAME.png.")
    ] = None,
    only_list: Annotated[bool, typer.Option("--list", help="Print the names, and run nothing.")] = False,
) -> None:
    """Solve problems with known answers, and print each error against its tolerance.

    The exit status is 3 if one fails. Put `mpirun -n N` in front to check a parallel installation.
    """
    from mpi4py import MPI

    from parflow_mp.verification import _running

    speaks = MPI.COMM_WORLD.rank == 0
    try:
        chosen = _running.select(names or [])
        if only_list:
            if speaks:
                print("\n".join(chosen))
        elif not _running.verify(chosen, plots):
            raise typer.Exit(SOLVER_FAILED)
    except InputError:
        if speaks:
            raise
        raise typer.Exit(BAD_INPUT) from None
