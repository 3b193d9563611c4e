"""Prints how a run ended."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from protocol.errors import InputError
from tieline.cli.console import from_here, open_page, print_json, print_table, say, suggest, warn

if TYPE_CHECKING:
    from tieline.results.run_folder import Result


def show_result(result: Result, as_json: bool, details: bool = False, opening: bool = False) -> NoReturn:
    """Ends the command with the run's exit code."""
    report = result.folder / "report.html"
    if opening:
        open_page(report)
    if as_json:
        print_json({**result.summary, "folder": str(result.folder)})
    elif result.ok:
        _show_costs(result, details)
    if not result.ok:
        _explain(result)
    if not as_json:
        if notice := result.summary.get("notice"):
            say(notice)
        say(f"Run folder: {result.folder}" + (f"  Report: {report}" if report.exists() else ""))
        _name_next(result)
    raise typer.Exit(result.exit_code)


def check_opening(opening: bool, no_report: bool) -> None:
    if opening and no_report:
        raise InputError("--open shows the report, so it does not go with --no-report")


def _name_next(result: Result) -> None:
    from protocol.party_folder import RESUMABLE

    if result.ok and result.scenario_path:
        suggest("verify", _as_typed(result.scenario_path), result.folder)
    elif result.status not in RESUMABLE:
        suggest("report", result.folder, "--open")


def _as_typed(scenario: Path) -> Path | str:
    from scenarios.loading import ALIASES, bundled

    name = next((alias for alias, full in ALIASES.items() if full == scenario.name), scenario.name)
    is_bundled = bundled().get(scenario.name) == scenario
    return name if is_bundled and not Path(name).exists() else from_here(scenario)


def _show_costs(result: Result, details: bool) -> None:
    from tieline.results.changes import read_changes
    from tieline.results.display import cost_table

    header, rows = cost_table(result.costs, result.payments, result.islanded, fold=not details)
    say()
    print_table(header, rows)
    say("--details lists every DISCO.\n" if len(rows) <= len(result.costs) else "")
    if changes := read_changes({name: result.folder / name for name in result.costs}):
        say(f"Revised from {changes.at}. Only the change is settled anew:")
        print_table(*changes.money_table(), fold=not details, most=6)
        if changes.items:
            say()
            print_table(*changes.items_table(), text_columns=3, fold=not details, most=6)
        say("" if changes.items else "No schedule has changed.\n")
    say(f"{result.message} ({result.method}, {result.wall_seconds:.1f} s)")
    if result.extended:
        say(f"With the own constraints and costs of {', '.join(result.extended)}.")
    if not result.converged:
        say("A limit cut the search short: the schedule is valid, but a cheaper one may exist.")
    if result.lower_bound is not None and result.gap is not None:
        say(f"Proven: no schedule costs less than {result.lower_bound:,.2f}, a gap of {result.gap:.4%}.")


def _explain(result: Result) -> None:
    from protocol.party_folder import RESUMABLE
    from tieline.results.run_folder import OPTIONS_FILE

    warn(f"{result.message} (status {result.status})")
    for name, text in result.summary.get("explanations", {}).items():
        warn(f"{name}'s own log says: {text}")
    if result.status in RESUMABLE and (result.folder / OPTIONS_FILE).exists():
        warn(f"To continue: tieline run --resume --out {shlex.quote(str(result.folder))}")
