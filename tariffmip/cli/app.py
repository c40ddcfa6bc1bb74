"""The `tariffmip` command. Each subcommand is the function `command` of its own module."""

import atexit
import gc
import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from tariffmip import __version__
from tariffmip.cli import output
from tariffmip.cli.flags import with_flag_groups
from tariffmip.errors import InputError, SolverError

COMMANDS = (
    *("solve", "evaluate", "compare", "calibrate", "generate"),
    *("validate", "batch", "study", "export", "solvers"),
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name in COMMANDS:
    app.command(_name)(with_flag_groups(import_module(f"tariffmip.cli.{_name}").command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tariffmip {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the most profitable menu of two-part tariffs, and prove how good it is."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with its code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Not every console can print every id.
    output.show_notes()
    if arguments is None:
        # Importing Numba or Pyomo makes a million lasting objects, which need no collecting.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="tariffmip")
    except (InputError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(output.BAD_INPUT if isinstance(error, InputError) else output.FAILED)
