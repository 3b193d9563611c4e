"""`tieline alone`."""

import signal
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
from tieline.cli.outcome import check_opening
from tieline.cli.run_options import with_options
from tieline.options.run_options import Options

commands = typer.Typer()


@commands.command()
@with_options
def alone(
    options: Options,
    scenario: Annotated[str, scenario_argument("It needs only scenario.toml and this DISCO's folder.")],
    name: Annotated[str, typer.Argument(metavar="NAME", help="The DISCO.")],
    tariff: Annotated[str, typer.Option(metavar="PRICE", help="Per MWh: a number, or a file of prices.")],
    out: Annotated[
        Path | None, typer.Option(metavar="RUN", help="The run folder. Default a new one under runs/.")
    ] = None,
    force: ForceFlag = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no offer.html.")] = False,
    opening: OpenFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Schedule one DISCO against a tariff, and show what it could offer."""
    from tieline.studies.alone import alone as solve
    from tieline.studies.offer_page import OFFER_PAGE

    check_opening(opening, no_report)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a solver may not return to Python for minutes
    chosen = {"force": force, "overrides": options.overrides, "report": not no_report, **options.given()}
    result = solve(scenario, name, out, tariff=tariff, **chosen)
    page = result.folder / name / OFFER_PAGE
    if not result.ok:
        warn(f"{result.message} (status {result.status})")
    elif opening:
        open_page(page)
    if as_json:
        print_json({**vars(result), "folder": str(result.folder)})
    elif result.total_cost is not None and result.payment is not None:
        amounts = result.total_cost, result.payment, result.total_cost + result.payment
        print_table(("operator", "cost", "payment", "net"), [(name, *(f"{x:z,.2f}" for x in amounts))])
        say(f"\n{result.message}\nResults: {page.parent}" + f"  Offer: {page}" * (not no_report))
        suggest("verify", scenario, result.folder, "--as", name)
    raise typer.Exit(result.status.exit_code)
