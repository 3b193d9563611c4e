"""`tieline central`."""

import gc
import signal
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.console import DetailsFlag, ForceFlag, JsonFlag, OpenFlag, ScenarioArgument
from tieline.cli.outcome import check_opening, show_result
from tieline.cli.progress import progress_display
from tieline.cli.run_options import NoReportFlag, with_options
from tieline.options.run_options import Options

commands = typer.Typer()


@commands.command()
@with_options
def central(
    options: Options,
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="RUN", help="The run folder. Default a new one under runs/.")
    ] = None,
    force: ForceFlag = False,
    no_report: NoReportFlag = False,
    opening: OpenFlag = False,
    details: DetailsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Schedule it with all data pooled, for comparison."""
    check_opening(opening, no_report)
    gc.disable()  # as in the agents' fork server: imports make little garbage, and collections slow them
    from tieline.running.central import central as solve

    gc.freeze()
    gc.enable()
    # A solver does not return to Python for minutes, so Ctrl-C has to end the process itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with progress_display(as_json, rounds=False) as show:
        given = {"overrides": options.overrides, "force": force, "report": not no_report, **options.given()}
        result = solve(scenario, out, progress=show, **given)
    show_result(result, as_json, details, opening)
