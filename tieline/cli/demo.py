"""`tieline demo`."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.console import (
    ForceFlag,
    JsonFlag,
    OpenFlag,
    open_page,
    print_json,
    print_table,
    say,
    scenario_argument,
    suggest,
    warn,
)

commands = typer.Typer()


@commands.command()
def demo(
    scenario: Annotated[
        str, scenario_argument("A folder or a bundled name, with at least two DISCOs.")
    ] = "ieee118",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For both runs and the page. Default a new one under runs/."),
    ] = None,
    disco: Annotated[
        str | None, typer.Option(metavar="NAME", help="The DISCO to show. Default the most exposed.")
    ] = None,
    opening: OpenFlag = False,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a day open and sealed, and show what an onlooker learns of a DISCO each way."""
    from itertools import count

    from tieline.cli.printing.privacy import paragraph
    from tieline.studies import demo as study
    from tieline.studies.demo_page import write_demo_page

    out = out or next(path for number in count(1) if not (path := Path("runs", f"demo-{number}")).exists())
    shown, page = study.demo(scenario, out, disco, force=force, tell=warn), out / "demo.html"
    write_demo_page(page, shown)
    if opening:
        open_page(page)
    if as_json:
        print_json(shown.as_json() | {"page": str(page)})
        return
    say("What the coordinator can infer from the messages, and anyone from the agreed result:\n")
    print_table(*shown.learned())
    paragraph(shown.overall())
    say()
    print_table(*shown.paid())
    say(f"\nPage: {page}")
    suggest("privacy", shown.sealed.folder, "--beside", shown.opened.folder, "--scenario", scenario)
