"""`tieline export`."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.console import ForceFlag, JsonFlag, from_here, print_json, say

commands = typer.Typer()


@commands.command()
def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Instead of RUN.xlsx.")] = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a run's tables as one Excel workbook."""
    from tieline.results.run_folder import read_result

    path = read_result(run).export(out, force=force)
    if as_json:
        print_json({"workbook": str(path)})
    else:
        say(f"Workbook: {from_here(path)}")
