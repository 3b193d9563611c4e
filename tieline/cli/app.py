"""The list of commands, and the one place where failures become messages and exit codes."""

import importlib
import importlib.util
import os
import sys
from typing import Annotated

import typer

from protocol.errors import TielineError
from tieline.cli.console import say, warn

# Each has a `commands = typer.Typer()`.
COMMAND_MODULES = (
    "run",
    "central",
    "data",
    "verify",
    "generate",
    "convert",
    "trace",
    "privacy",
    "report",
    "parties",
    "keys",
    "deploy",
    "studies",
    "benchmark",
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"tieline {version('tieline')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Day-ahead scheduling of a power system by operators who keep their data to themselves."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMAND_MODULES:
        if importlib.util.find_spec(f"tieline.cli.{name}"):
            app.add_typer(importlib.import_module(f"tieline.cli.{name}").commands)
    return app


def main() -> None:
    # Parallelism comes from processes; BLAS threads on top of them only compete.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        build_app()(prog_name="tieline")
    except TielineError as error:
        warn(f"error: {error}")
        sys.exit(error.exit_code)
    except OSError as error:
        warn(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
