"""`tieline compare`."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.console import (
    DetailsFlag,
    ForceFlag,
    JsonFlag,
    OpenFlag,
    open_page,
    print_json,
    print_table,
    say,
    suggest,
)

commands = typer.Typer()

_ROWS_ON_A_SCREEN = 6  # of differences, shared between the runs


@commands.command()
def compare(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="Two or more run folders. Changes are from the first."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page.")] = Path("comparison.html"),
    operator: Annotated[
        str | None,
        typer.Option("--as", metavar="NAME", help="Only this operator's gain, from its own subfolders."),
    ] = None,
    details: DetailsFlag = False,
    opening: OpenFlag = False,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Put runs side by side: cost, who gains what, effort and schedules."""
    from tieline.studies import comparison
    from tieline.studies.comparison_page import write_comparison_page

    found = comparison.compare(*runs, operator=operator)
    write_comparison_page(out, found, force)
    if opening:
        open_page(out)
    if as_json:
        print_json(found.as_json() | {"page": str(out)})
        return
    if found.runs:
        print_table(*found.overview(), text_columns=3)
    first, others = found.reference, found.others
    for run in others:
        say(f"\n{found.verdict(run)}")
        if run.differences:
            most = max(_ROWS_ON_A_SCREEN // len(others), 1)
            print_table(*comparison.differences_table(run), fold=not details, most=most)
    for gains in found.settled:
        say(f"\nGains from {gains.baseline} to {gains.name}, with only the change paid at the new prices:")
        print_table(*gains.table(None if details else _ROWS_ON_A_SCREEN))
        say(gains.verdict())
    say(f"\nPage: {out}")
    if len(traced := [run.result.folder for run in found.runs if run.mismatch]) > 1:
        suggest("trace", traced[0], "--diff", traced[1])
    elif first:
        suggest("report", first.result.folder, "--open")
