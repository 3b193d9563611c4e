"""`tieline trace`: look at a run's messages, and audit them."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from protocol.errors import InputError
from tieline.cli.console import DetailsFlag, ForceFlag, JsonFlag, warn
from tieline.cli.pipes import until_pipe_closes

commands = typer.Typer()

RunArgument = Annotated[
    Path, typer.Argument(metavar="RUN", help="A run folder, a party's subfolder or a trace file.")
]
OwnerOption = Annotated[
    str | None,
    typer.Option("--as", metavar="NAME", help="Use only this party's own record."),
]
_Words = list[str] | None


class ExportFormat(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"


def _filter(name: str, metavar: str, text: str) -> Any:
    return typer.Option(f"--{name}", metavar=metavar, help=text)


def _flag(name: str, text: str) -> Any:
    return typer.Option(f"--{name}", help=text)


@commands.command()
def trace(
    run: RunArgument,
    owner: OwnerOption = None,
    party: Annotated[_Words, _filter("party", "NAME", "Only messages from or to this party.")] = None,
    rounds: Annotated[_Words, _filter("round", "N", "Only these rounds: 3, 3-7, 10- or 1,5.")] = None,
    stage: Annotated[_Words, _filter("stage", "STAGE", "Only this stage, such as price or settle.")] = None,
    task: Annotated[_Words, _filter("task", "TASK", "Only this task, such as relax or commit.")] = None,
    types: Annotated[_Words, _filter("type", "TYPE", "Only this type, such as request or response.")] = None,
    hour: Annotated[_Words, _filter("hour", "N", "Show the numbers of these hours.")] = None,
    tie: Annotated[_Words, _filter("tie", "DISCO", "Show the numbers of this tie, from both sides.")] = None,
    listing: Annotated[bool, _flag("list", "List the messages; the default with a filter.")] = False,
    summary: Annotated[bool, _flag("summary", "Count messages and bytes; the default otherwise.")] = False,
    message: Annotated[int | None, _filter("message", "RECORD", "Decode this record in full.")] = None,
    raw: Annotated[bool, _flag("raw", "With --message, also show its bytes.")] = False,
    follow: Annotated[bool, _flag("follow", "List messages as they pass, until the run ends.")] = False,
    export: Annotated[
        ExportFormat | None, typer.Option(case_sensitive=False, help="Write the messages so.")
    ] = None,
    out: Annotated[Path | None, _filter("out", "FILE", "Export to this file, not standard output.")] = None,
    force: ForceFlag = False,
    replay: Annotated[bool, _flag("replay", "Recompute the coordinator's work, and cross-check.")] = False,
    method: Annotated[
        str | None, _filter("method", "FILE.py:FUNCTION", "With --replay, the run's own method.")
    ] = None,
    cross_check: Annotated[
        bool, _flag("cross-check", "Check agents' records against the coordinator's.")
    ] = False,
    record: Annotated[
        list[Path] | None, _filter("record", "PATH", "An agent's record kept elsewhere.")
    ] = None,
    diff: Annotated[
        Path | None, _filter("diff", "OTHER", "Find where this other run first diverges.")
    ] = None,
    tolerance: Annotated[float, typer.Option(help="Relative, for --replay and --diff.")] = 1e-9,
    details: DetailsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Summarise, list, decode, follow, export, replay or compare the messages of a run.

    Filters may be repeated. --replay, --cross-check and --diff exit 1 on a difference.
    """
    from tieline.audit.traces.entries import find_trace, open_trace
    from tieline.audit.traces.following import await_trace
    from tieline.audit.traces.selection import select
    from tieline.cli import trace_actions as actions

    words = {
        "party": party,
        "round": rounds,
        "stage": stage,
        "task": task,
        "type": types,
        "hour": hour,
        "tie": tie,
    }
    flags = {"list": listing, "summary": summary, "raw": raw, "follow": follow, "replay": replay}
    values = {"message": message, "export": export, "out": out, "record": record, "diff": diff}
    given = [name for name, value in (flags | words | {"cross-check": cross_check}).items() if value]
    _refuse_clashes(given + [name for name, value in values.items() if value is not None])
    if method is not None and not replay:
        raise InputError("--method goes with --replay")
    InputError.unless([("--tolerance", tolerance, 0 <= tolerance < 1, "at least 0 and below 1")])

    if replay or cross_check:
        passed = actions.audit(run, owner, record or (), tolerance if replay else None, as_json, method)
        raise typer.Exit(0 if passed else 1)
    if follow:
        await_trace(run, owner, warn)
    path = find_trace(run, owner)
    with open_trace(path) as reader:
        selection = select(reader.header.terms, **words)
    if diff is not None:
        raise typer.Exit(
            0 if actions.diff(path, find_trace(diff, owner), selection, tolerance, as_json) else 1
        )
    with until_pipe_closes():
        if message is not None:
            actions.show_message(path, message, selection, raw, as_json)
        elif summary or not (listing or follow or export or out or selection):
            actions.summarize(path, selection, as_json, details)
        else:
            form = export or (
                _format_of(out) if out else ("jsonl" if follow else "json") if as_json else None
            )
            with actions.destination(out, force) as file:
                actions.write_entries(path, selection, form, follow, file, None if owner else run)


_FILTERS = {"party", "round", "stage", "task", "type"}
_COMPANIONS = {  # of each mode; all other options make a list
    "replay": {"cross-check", "record"},
    "cross-check": {"record"},
    "diff": _FILTERS,
    "message": {"raw", "hour", "tie"},
    "summary": {*_FILTERS, "hour", "tie"},
}


def _refuse_clashes(given: list[str]) -> None:
    """An option that would be ignored is a mistake."""
    if mode := next((mode for mode in _COMPANIONS if mode in given), None):
        if others := [name for name in given if name not in (mode, *_COMPANIONS[mode])]:
            raise InputError(f"--{mode} cannot be combined with --{others[0]}")
    elif "raw" in given or "record" in given:
        raise InputError(
            "--raw goes with --message" if "raw" in given else "--record goes with --replay or --cross-check"
        )
    elif "follow" in given and "out" in given:
        raise InputError("--follow writes to standard output; redirect that in place of --out")


def _format_of(out: Path) -> ExportFormat:
    try:
        return ExportFormat(out.suffix.lower().lstrip("."))
    except ValueError:
        raise InputError(f"{out}: name the format with --export csv or --export jsonl") from None
