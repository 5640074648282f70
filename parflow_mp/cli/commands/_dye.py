"""`parflow-mp dye`: photographs of stained sections, beside a run."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from parflow_mp._errors import InputError


def register(program: typer.Typer) -> None:
    program.command("dye")(_dye)


def _dye(
    listing: Annotated[
        Path, typer.Argument(metavar="LISTING", help="The photographs, as TOML.", readable=False)
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.", readable=False)
    ],
    results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results of a run to compare with.", readable=False)
    ] = None,
    solute: Annotated[
        str | None, typer.Option(metavar="NAME", help="The dye, if the run has several.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the files of an earlier call.")
    ] = False,
) -> None:
    """Find the stain in photographs of sections, and compare its coverage with a run's.

    \b
    LISTING gives the frame, and each photograph with the frame's corners in
    pixels, clockwise from the top left:
      frame = ["100 cm", "70 cm"]
      [[photographs]]
      file = "section01.jpg"
      position = "4 cm"
      corners = [[212, 148], [3790, 171], [3741, 2688], [260, 2655]]
    """
    import mpi4py

    mpi4py.rc.initialize = False  # the readers refer to MPI's types, but this command never communicates
    from parflow_mp.results._dye import Simulated
    from parflow_mp.results._dye_folder import PAGE, analyse_dye
    from parflow_mp.results._dye_page import figures
    from parflow_mp.results._results import Results

    if results is None and solute is not None:
        raise InputError("--solute acts only with --results")
    simulated = None if results is None else Simulated.of(Results(results), solute)
    coverage, notes = analyse_dye(listing, output, simulated, overwrite)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    for label, value in figures(coverage).items():
        print(f"{label}: {value}")
    print(f"Page: {output / PAGE}")
