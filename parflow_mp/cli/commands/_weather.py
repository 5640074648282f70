"""`parflow-mp weather`: a file of forcing, as a case would read it."""

from pathlib import Path
from typing import Annotated

import typer


def register(program: typer.Typer) -> None:
    program.command("weather")(_weather)


def _weather(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, xlsx, or a KNMI, DWD or SWAP file.", readable=False)
    ],
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column", metavar="NAME", help="Repeat for several.  [default: all in mm or the like]"
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key as in a case, such as date_order=day_first."),
    ] = None,
) -> None:
    """Print the columns, units, period, gaps and yearly totals of a weather file, as a case reads them."""
    import mpi4py

    mpi4py.rc.initialize = False  # a case refers to MPI's types, but this command never communicates
    from parflow_mp.case._loading import parse_settings
    from parflow_mp.case._weather_report import describe_weather

    print(describe_weather(file, *(columns or []), **parse_settings(settings or [])))
