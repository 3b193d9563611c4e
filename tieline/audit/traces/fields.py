"""An entry's fields as plain values, for exports and tables. Numbers keep every digit."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from protocol.terms import Array
from protocol.wire.messages import Task
from protocol.wire.trace import Event
from tieline.audit.traces.entries import Entry
from tieline.audit.traces.rounds import PRICED
from tieline.audit.traces.selection import Selection

ARRAY_FIELDS = ("target", "alpha", "beta", "flows")  # those with a number for each tie and step
NUMBERS = (*ARRAY_FIELDS, "price", "total")
HEAD = (
    "record",
    "time",
    "seconds",
    "sender",
    "receiver",
    "type",
    "round",
    "stage",
    "task",
    "bytes",
    "rejected",
    "unmasked",
)
Cell = tuple[str, int, dict[str, float]]  # tie, hour, and the number of each array field


def head(entry: Entry) -> dict[str, Any]:
    try:
        time = datetime.fromtimestamp(entry.record.time, UTC).isoformat(timespec="microseconds")
    except (ValueError, OverflowError, OSError):
        time = None
    route = entry.sender or None, entry.receiver or None
    place = entry.round, entry.stage, entry.task
    seconds = round(entry.seconds, 6) if time else None
    values = (
        entry.number,
        time,
        seconds,
        *route,
        entry.type,
        *place,
        entry.size,
        entry.rejected,
        entry.unmasked,
    )
    return dict(zip(HEAD, values, strict=True))


def scalars(entry: Entry) -> dict[str, Any]:
    """The fields that are neither arrays nor in the head. Bytes are in hexadecimal."""
    if isinstance(entry.record, Event):
        return {"kind": entry.record.kind, "party": entry.record.party, "status": entry.record.status}
    if entry.message is None:
        return {"fault": entry.fault}
    shown_elsewhere = (*ARRAY_FIELDS, *HEAD, "ties")
    return {name: _plain(v) for name, v in vars(entry.message).items() if name not in shown_elsewhere}


def details(entry: Entry, without: tuple[str, ...] = ()) -> str:
    """The scalars that are set, in short."""
    words = []
    for name, value in scalars(entry).items():
        if name in without:
            continue
        if value is True:
            words.append(name)
        elif isinstance(value, dict):
            words += [name, *(f"{name}.{part}={_short(v)}" for part, v in value.items() if v)]
        elif value:
            words.append(f"{name}={_short(value)}")
    return " ".join(words)


def _short(value: object) -> str:
    if isinstance(value, dict):
        return ":".join(map(_short, value.values()))
    return " ".join(map(_short, value)) if isinstance(value, list) else str(value)


def _plain(value: object) -> object:
    if is_dataclass(value):
        return {name: _plain(part) for name, part in vars(value).items()}
    if isinstance(value, np.ndarray):
        return (value[0] if len(value) == 1 else value).tolist()
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.hex() if isinstance(value, bytes) else value


def arrays(entry: Entry, selection: Selection) -> tuple[list[str], list[int], dict[str, Array]]:
    """(ties, hours, arrays) as selected. Misshapen arrays are padded with NaN, so that nothing is hidden."""
    found = {name: v for name in ARRAY_FIELDS if (v := getattr(entry.message, name, None)) is not None}
    if entry.total is not None:
        found["total"] = np.tile(entry.total, (len(entry.ties), 1))
    found = {name: array for name, array in found.items() if array.size}
    if not found:
        return [], [], {}
    rows, columns = np.max([array.shape for array in found.values()], axis=0).tolist()
    if "alpha" in found and entry.task in (*PRICED, Task.OFFER, Task.ADVANCE, None) and found["alpha"].any():
        found["price"] = -found["alpha"]
    names = [*entry.ties, *[""] * rows][:rows]
    kept = [row for row, name in enumerate(names) if not selection.ties or name in selection.ties]
    covered = range(entry.first_step + 1, entry.first_step + columns + 1)
    hours = [hour for hour in selection.hours or covered if hour in covered]
    for name, array in found.items():
        if array.shape != (rows, columns):
            missing = (0, rows - array.shape[0]), (0, columns - array.shape[1])
            array = np.pad(array, missing, constant_values=np.nan)
        found[name] = array[kept][:, np.array(hours, dtype=int) - covered.start]
    return [names[row] for row in kept], hours, found


def cells(entry: Entry, selection: Selection) -> Iterator[Cell]:
    ties, hours, found = arrays(entry, selection)
    lists = {name: array.tolist() for name, array in found.items()}
    for row, tie in enumerate(ties):
        for column, hour in enumerate(hours):
            yield tie, hour, {name: v for name, rows in lists.items() if (v := rows[row][column]) == v}
