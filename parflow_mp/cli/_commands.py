"""The commands and their options. Nothing here imports NumPy or starts MPI before a command needs it."""

import importlib
import pkgutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from parflow_mp import __version__
from parflow_mp._errors import InputError
from parflow_mp.cli import commands
from parflow_mp.cli._examples import example_text
from parflow_mp.cli._run import BAD_INPUT, Request, print_error


def dispatch(arguments: list[str]) -> Request | int:
    """The run that `arguments` ask for. Any other command is carried out here, and gives its exit status."""
    is_run = arguments[:1] == ["run"]
    cut = arguments.index("--") if is_run and "--" in arguments else len(arguments)
    parsed: list[tuple[Path, Path, list[str], bool]] = []
    try:
        _application(is_run)(arguments[:cut], prog_name="parflow-mp", obj=parsed)
    except InputError as error:
        print_error(str(error))
        return BAD_INPUT
    except SystemExit as stop:  # typer always ends so
        if not parsed:
            return int(stop.code or 0)
    return Request(*parsed[0], petsc_options=arguments[cut + 1 :])


def _application(is_run: bool) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program)
    app.command("run")(_run)
    app.command("example")(_example)
    if not is_run:
        for module in pkgutil.iter_modules(commands.__path__):
            importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"parflow-mp {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Water and solute movement in structured 3-D soil.

    Exit status: 0 finished, 2 bad input, 3 a solver failed, 1 anything else.
    """


def _run(
    context: typer.Context,
    case: Annotated[Path, typer.Argument(metavar="CASE", help="The case file.", readable=False)],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for results.", readable=False)
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in 'grid.cells=[32,32,32]'."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace results that DIR holds.")] = False,
    resume: Annotated[bool, typer.Option("--resume", hidden=True)] = False,
) -> None:
    """Run a case, and write its results and report to DIR.

    Put `mpirun -n N` in front to run on N ranks. Arguments after `--` go to PETSc, as in `-- -snes_monitor`.
    """
    if resume:
        raise InputError("--resume: this version writes no checkpoints; run the case again with --overwrite")
    context.obj.append((case, output, settings or [], overwrite))


def _example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Leave it out for a list.")] = None,
) -> None:
    """Print a case file to start from: parflow-mp example beauce > my.toml"""
    # As bytes, since a TOML file is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(example_text(name))
