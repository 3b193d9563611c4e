"""`tieline scenarios`, `new` and `check`: list, copy and examine scenarios."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from protocol.errors import InputError
from tieline.cli.console import DetailsFlag, JsonFlag, ScenarioArgument, print_json, print_table, say, warn

if TYPE_CHECKING:
    from scenarios.scenario import Scenario

commands = typer.Typer()


@commands.command()
def scenarios(as_json: JsonFlag = False) -> None:
    """List the bundled scenarios."""
    from protocol.files.terms_file import TERMS_FILE, read_terms
    from scenarios.loading import ALIASES, DESCRIPTIONS, bundled

    cases = {name: read_terms(folder / TERMS_FILE) for name, folder in bundled().items()}
    listed = [
        {
            "name": name,
            "description": DESCRIPTIONS.get(name, ""),
            "hours": terms.hours,
            "discos": len(terms.discos),
        }
        for name, terms in cases.items()
    ]
    if as_json:
        print_json(listed)
    elif not listed:
        say("This installation holds no bundled scenarios.")
    else:
        rows = ([str(value) for value in case.values()] for case in listed)
        print_table(("name", "description", "hours", "DISCOs"), rows, text_columns=2)
        for alias, name in ALIASES.items():
            say(f"\n{alias} is short for {name}.")


@commands.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to make.")],
    template: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="SCENARIO", help="The folder or bundled name to copy [default: six-bus]."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a scenario in that folder.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Start a scenario of your own as a copy of another."""
    from scenarios.loading import ALIASES, bundled, locate
    from scenarios.writing import copy_scenario

    if template is None:
        # A copy of six-bus in a folder called ieee118 would pass for that case from then on.
        if str(folder) in (*bundled(), *ALIASES):
            raise InputError(f"{folder} is a bundled case; to copy it: tieline new my-grid --from {folder}")
        template = "six-bus"
    copy_scenario(locate(template), folder, force=force)
    if as_json:
        print_json({"folder": str(folder), "template": template})
    else:
        say(f"Copied {template} to {folder}, where you can edit its files.")


@commands.command()
def check(
    scenario: ScenarioArgument,
    operator: Annotated[
        str | None, typer.Option("--as", metavar="NAME", help="Check the public file and this folder only.")
    ] = None,
    details: DetailsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Read and check a scenario without solving it."""
    from protocol.files.findings import Findings
    from protocol.phrases import counted
    from scenarios.advice import advise
    from scenarios.loading import examine_scenario, locate

    findings = Findings()
    read = None
    with findings.collecting(Path(scenario)):
        folder = locate(scenario)
        if read := examine_scenario(folder, findings, only=operator):
            advise(read, folder, findings)
    if as_json:
        outcome = {"passed": not findings.count, "mistakes": findings.mistakes, "warnings": findings.warnings}
        outcome["notes"] = findings.notes
        print_json(outcome | (_describe(read) if read else {}))
        raise typer.Exit(InputError.exit_code if findings.count else 0)
    for warning in findings.warnings:
        warn(f"warning: {warning}")
    for note in findings.notes:
        warn(f"note: {note}")
    for mistake in findings.mistakes:
        warn(f"error: {mistake}")
    if read is None or findings.count:
        warn(f"{counted(findings.count, 'mistake')} found.")
        raise typer.Exit(InputError.exit_code)
    _print_contents(read, details)
    say(
        f"No mistakes found; {counted(len(findings.warnings), 'warning')}."
        if findings.warnings
        else "No mistakes found."
    )


def _describe(scenario: Scenario) -> dict[str, Any]:
    from scenarios.overview import sizes_of

    terms = scenario.terms
    operators = {name: sizes_of(operator) for name, operator in scenario.operators.items()}
    return {
        "name": terms.name,
        "hours": terms.hours,
        "steps": terms.steps,
        "step_minutes": terms.step_minutes,
        "start": terms.timestamp(0),
        "operators": operators,
    }


def _print_contents(scenario: Scenario, details: bool) -> None:
    from scenarios.overview import headline, size_table

    say(f"{headline(scenario.terms)}\n")
    header, *shown = size_table(scenario.operators, len(scenario.operators))
    print_table(header, shown, fold=not details)
    say()
