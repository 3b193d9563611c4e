"""The list of commands."""

import importlib
from typing import Annotated

import typer

from tieline.cli.console import say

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
        app.add_typer(importlib.import_module(f"tieline.cli.{name}").commands)
    return app
