"""`tieline privacy`: what a run's messages hold, and what they give away all the same."""

from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import InputError
from tieline.cli.console import DetailsFlag, JsonFlag, print_json
from tieline.cli.pipes import until_pipe_closes
from tieline.cli.trace import OwnerOption, RunArgument

commands = typer.Typer()


@commands.command()
def privacy(
    run: RunArgument,
    scenario: Annotated[
        str | None,
        typer.Option(
            "--scenario",
            metavar="SCENARIO",
            help="The run's scenario: search the bytes for its private data, and score the inferences.",
        ),
    ] = None,
    party: Annotated[str | None, typer.Option(metavar="NAME", help="Show this party in detail.")] = None,
    beside: Annotated[
        Path | None,
        typer.Option(
            metavar="RUN", help="Score this run too: the same day open if RUN is sealed, or sealed."
        ),
    ] = None,
    allies: Annotated[
        list[str] | None,
        typer.Option(
            "--with",
            metavar="NAME",
            help="DISCOs that side with the observer of a sealed run. Default every third.",
        ),
    ] = None,
    owner: OwnerOption = None,
    details: DetailsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what a run's messages give away, and search them for leaks.

    With --scenario, each inference is scored against the truth, beside what the agreed result alone gives.
    Exits 1 if a message is outside the schema or holds a private name or value.
    """
    from protocol.phrases import some
    from tieline.audit.privacy.audit import audit
    from tieline.cli.printing.privacy import show

    named = allies and [name.strip() for names in allies for name in names.split(",")]
    result = audit(run, scenario, owner, beside=beside, allies=named or None)
    if party is not None and party not in result.names:
        raise InputError(f"this trace speaks for no party {party!r}; --party takes {some(result.names)}")
    with until_pipe_closes():
        if as_json:
            print_json(result.as_json())
        else:
            show(result, party, details)
    raise typer.Exit(0 if result.scan.passed else 1)
