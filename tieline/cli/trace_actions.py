"""What `tieline trace` does, one function per mode. Those that check something return whether it held."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TextIO

from protocol.errors import InputError
from protocol.terms import COORDINATOR
from protocol.wire.trace import Event, EventKind, Record
from tieline.audit.traces.cross_check import cross_check
from tieline.audit.traces.diff import diff_traces
from tieline.audit.traces.entries import Entry, entries, find_trace, open_trace, traces_in
from tieline.audit.traces.following import is_being_written
from tieline.audit.traces.own_records import unmasked
from tieline.audit.traces.replay import replay_trace
from tieline.audit.traces.selection import Selection
from tieline.audit.traces.traffic import Traffic
from tieline.cli.console import print_json, say, warn
from tieline.cli.pipes import until_pipe_closes
from tieline.cli.printing import trace_export as export
from tieline.cli.printing import trace_verdicts as verdicts
from tieline.cli.printing import traces as display
from tieline.options.own_code import OwnFunction

_WRITERS = {"jsonl": export.write_json_lines, "csv": export.write_csv, "json": export.write_json_array}


def summarize(path: Path, selection: Selection, as_json: bool, details: bool) -> None:
    traffic, last, damage = Traffic(), None, None
    with open_trace(path) as reader:
        try:
            for entry in entries(reader.header, reader):
                last = entry.record
                if selection.admits(entry):
                    traffic.count(entry)
        except InputError as error:  # what came before is still worth seeing
            damage = error
        ending = "damaged" if damage else _ending(path, last, reader.cut_short)
    if as_json:
        print_json(display.summary_json(reader.header, traffic, ending))
    else:
        display.show_summary(reader.header, traffic, ending, details)
    if damage:
        raise damage


def _ending(path: Path, last: Record | None, cut_short: bool) -> str:
    if isinstance(last, Event) and last.kind is EventKind.END and not cut_short:
        return str(last.status)
    return "running" if is_being_written(path) else "cut_short"


def write_entries(
    path: Path, selection: Selection, form: str | None, follow: bool, out: TextIO, run: Path | None
) -> None:
    """As a list for people unless `form` names an export format. `run` may hold DISCOs' own records."""
    last: Record | None = None

    def noting_last(records: Iterable[Record]) -> Iterator[Record]:
        nonlocal last
        for record in records:
            last = record
            yield record

    with open_trace(path) as reader:
        records = reader.follow(lambda: is_being_written(path)) if follow else reader
        stream: Iterable[Entry] = filter(selection.admits, entries(reader.header, noting_last(records)))
        if not follow:
            stream = unmasked(stream, path, reader.header, run)
        if form:
            _WRITERS[form](stream, selection, out)
        elif not display.show_list(reader.header, stream, selection):
            warn("No message matches.")
        if _ending(path, last, reader.cut_short) == "cut_short":
            warn(f"note: {path} is cut short after record {reader.count:,}")


@contextmanager
def destination(out: Path | None, force: bool) -> Iterator[TextIO]:
    """Standard output, or a file that is whole or absent."""
    if out is None:
        yield sys.stdout
        return
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{out}: --out takes a file in a folder that exists")
    if out.exists() and not (force and out.is_file() and out.suffix != ".msgpack"):
        raise InputError(
            f"{out} exists; " + ("choose another --out" if force else "use --force to replace it")
        )
    partial = out.with_name(f".{out.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        os.replace(partial, out)
    finally:
        partial.unlink(missing_ok=True)


def show_message(path: Path, number: int, selection: Selection, raw: bool, as_json: bool) -> None:
    with open_trace(path) as reader:
        entry = next((entry for entry in entries(reader.header, reader) if entry.number == number), None)
    if entry is None:
        raise InputError(f"--message {number}: {path} has records 1 to {reader.count:,}")
    if as_json:
        print_json(export.as_json(entry, selection) | ({"wire": entry.wire.hex()} if raw else {}))
    else:
        display.show_message(entry, selection, raw)


def audit(
    run: Path,
    owner: str | None,
    records: Sequence[Path],
    tolerance: float | None,
    as_json: bool,
    method: str | None = None,
) -> bool:
    """Cross-checks the agents' records, after a replay unless `tolerance` is None."""
    path = find_trace(run, COORDINATOR)
    if owner not in (None, COORDINATOR):
        agents = [find_trace(run, owner)]
    else:
        agents = [] if owner or records else [p for p in traces_in(run).values() if p != path]
    agents += [find_trace(record) for record in records]
    if tolerance is None and not agents:
        raise InputError(f"{run} holds no agent's record; name one with --record")
    own = None if method is None else OwnFunction.of(method, "--method").load_generator()
    replayed = None if tolerance is None else replay_trace(path, tolerance, own)
    checks = cross_check(path, agents) if agents else []
    with open_trace(path) as reader:
        checked = {check.party for check in checks}
        absent = [name for name in reader.header.terms.operators if name not in checked]
    passed = not (replayed and replayed.difference) and not any(check.difference for check in checks)
    with until_pipe_closes():
        if as_json:
            parts = {"replay": replayed and asdict(replayed), "records": [asdict(check) for check in checks]}
            print_json({"passed": passed, **parts, "not_checked": absent})
            return passed
        if replayed:
            verdicts.show_replay(replayed)
        verdicts.show_cross_checks(checks, absent)
        say("PASSED: no difference." if passed else "FAILED: see the difference above.")
    return passed


def diff(first: Path, second: Path, selection: Selection, tolerance: float, as_json: bool) -> bool:
    result = diff_traces(first, second, selection, tolerance)
    with until_pipe_closes():
        if as_json:
            print_json({"same": result.difference is None, **asdict(result)})
        else:
            verdicts.show_diff(result)
    return result.difference is None
