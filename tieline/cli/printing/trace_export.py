"""Entries as JSON objects and as tidy rows. Numbers keep every digit."""

import csv
import json
from collections.abc import Iterable
from typing import Any, TextIO

from protocol.files.writing import defuse
from tieline.audit.traces.entries import Entry
from tieline.audit.traces.fields import HEAD, NUMBERS, arrays, cells, details, head, scalars
from tieline.audit.traces.selection import Selection
from tieline.cli.console import plain


def as_json(entry: Entry, selection: Selection) -> dict[str, Any]:
    ties, hours, found = arrays(entry, selection)
    whole = head(entry) | scalars(entry)
    if entry.fault:
        whole["wire"] = entry.wire.hex()
    if found:
        whole |= {"ties": ties, "hours": hours}
        whole |= {
            name: [[v if v == v else None for v in row] for row in a.tolist()] for name, a in found.items()
        }
    return whole


def write_json_lines(stream: Iterable[Entry], selection: Selection, out: TextIO) -> None:
    for entry in stream:
        out.write(json.dumps(as_json(entry, selection)) + "\n")
        out.flush()


def write_json_array(stream: Iterable[Entry], selection: Selection, out: TextIO) -> None:
    out.write("[")
    for position, entry in enumerate(stream):
        out.write(("," if position else "") + "\n" + json.dumps(as_json(entry, selection)))
    out.write("\n]\n")


def write_csv(stream: Iterable[Entry], selection: Selection, out: TextIO) -> None:
    """A row per tie and hour of each message, or one for a message without numbers."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow((*HEAD, "details", "tie", "hour", *NUMBERS))
    for entry in stream:
        start = [_text(value) if isinstance(value, str) else value for value in head(entry).values()]
        start.append(_text(details(entry)))
        rows = [
            [*start, _text(tie), hour, *map(numbers.get, NUMBERS)]
            for tie, hour, numbers in cells(entry, selection)
        ]
        writer.writerows(rows or [start + [None] * (2 + len(NUMBERS))])
        out.flush()


def _text(text: str) -> str:
    return defuse(plain(text))
