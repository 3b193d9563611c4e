"""A run's tables as arrays, without the scenario that would say which rows to expect."""

import csv
import io
import json
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from grid.files.schedule_tables import COSTS_FILE, HourlyFile
from grid.files.sheets import MOST_BYTES, MOST_ROWS
from grid.files.tables import read_table
from protocol.errors import InputError
from protocol.files.fields import label
from protocol.files.findings import Findings
from protocol.files.step_columns import STEP, TIME
from protocol.files.writing import undo_defuse
from protocol.terms import Array

_LARGEST = 1e30
_FURTHER_COSTS = ("shedding", "reserve_shortfall", "own")


@dataclass(frozen=True)
class Hourly:
    """Every column by item and step. A blank number is NaN, and an optional column may be absent."""

    names: list[str]
    values: dict[str, Array]
    texts: dict[str, list[list[str]]]
    steps: int
    times: tuple[datetime, ...] = ()  # when each step begins, if the table says so
    step_minutes: int = 60  # as far as the table shows it

    def __getitem__(self, column: str) -> Array:
        return self.values[column]

    def with_values(self, values: dict[str, Array]) -> "Hourly":
        return replace(self, values=values)


@dataclass(frozen=True)
class StatedCosts:
    total: float
    running: float
    startup: float
    shutdown: float
    shedding: float
    reserve_shortfall: float
    own: float
    gain_from_deviating: float | None = None


def read_costs(folder: Path) -> StatedCosts:
    path = folder / COSTS_FILE
    try:
        entry = json.loads(path.read_bytes())
        amounts = [float(entry[key]) for key in ("total", "running", "startup", "shutdown")]
        amounts += [float(entry.get(key, 0)) for key in _FURTHER_COSTS]
        amounts += [float(entry["gain_from_deviating"])] if "gain_from_deviating" in entry else []
    except FileNotFoundError:
        raise InputError(f"{path} is missing; --as NAME makes a report of one party alone") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: not as tieline wrote it") from None
    if not all(map(math.isfinite, amounts)):
        raise InputError(f"{path}: a cost is not a number")
    return StatedCosts(*amounts)


def read_file(folder: Path, file: HourlyFile, steps: int | None = None) -> Hourly:
    """Without `steps`, the horizon is the file's own."""
    path = folder / file.name
    with suppress(ValueError, IndexError, OSError, csv.Error):
        return _shaped(file, _as_written(path, file), steps)
    try:
        return _shaped(file, _as_edited(path, file), steps)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _as_written(path: Path, file: HourlyFile) -> dict[str, list[Any]]:
    """Far quicker than the general reader, which is left for files that someone has touched."""
    text = path.read_text("utf-8")
    header = text[: text.index("\n")].split(",")
    if '"' in text:
        cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
    else:
        cells = text.replace("\n", ",").split(",")[:-1]
    fields = [field for field in (*file.fields, STEP, TIME) if field.name in header or not field.optional]
    width = len(header)
    if len(fields) != width or len(cells) % width or text[-1] != "\n":
        raise ValueError
    columns = {}
    for field in fields:
        column = cells[width + header.index(field.name) :: width]
        if "" in column:
            if field.default is not math.nan:
                raise ValueError
            column = [cell or "nan" for cell in column]
        if field.kind is label and "'" in text:
            column = list(map(undo_defuse, column))
        columns[field.name] = column
    return columns


def _as_edited(path: Path, file: HourlyFile) -> dict[str, list[Any]]:
    findings = Findings()
    fields = (*file.fields, STEP, TIME)
    table = read_table(path, fields, findings, most_rows=20 * MOST_ROWS, most_bytes=20 * MOST_BYTES)
    findings.conclude()
    file.fill_labels(table.columns)
    columns = {name: column for name, column in table.columns.items() if None not in column}
    first_seen: dict[tuple[str, ...], int] = {}
    places = [
        (first_seen.setdefault(tuple(item), len(first_seen)), step)
        for _, *item, step in table.select(*file.labels, "step" if "step" in columns else "hour")
    ]
    order = sorted(range(len(places)), key=places.__getitem__)
    return {name: [column[row] for row in order] for name, column in columns.items()}


def _shaped(file: HourlyFile, columns: dict[str, list[Any]], steps: int | None) -> Hourly:
    file.fill_labels(columns)
    counter = "step" if "step" in columns else "hour"
    count = len(columns[counter])
    steps = steps or max(count // len(set(columns[file.labels[0]]) or [""]) if file.labels else count, 1)
    items = columns[file.labels[0]] if file.labels else [""] * count
    names = items[::steps]
    complete = np.array_equal(np.array(columns[counter], float), np.tile(np.arange(steps) + 1, len(names)))
    if not complete or items != [name for name in names for _ in range(steps)] or not (names or file.labels):
        each = f" for each {file.labels[0]}" if file.labels else ""
        raise ValueError(f"expected one row{each} for each of the {counter}s 1 to {steps}")
    values, texts = {}, {}
    for field in (each for each in file.fields if each.name not in (*file.labels[:1], "hour")):
        column = columns.get(field.name, [])
        if field.kind is label:
            texts[field.name] = [column[start : start + steps] for start in range(0, count, steps)]
            continue
        array = np.array(column, float).reshape(-1, steps)
        if (np.abs(array) > _LARGEST).any() or (field.default is not math.nan and np.isnan(array).any()):
            raise ValueError(f"{field.name} holds something that is not a number")
        if not (field.optional and np.isnan(array).all()):
            values[field.name] = array
    times = tuple(map(datetime.fromisoformat, columns.get("time", [])[:steps]))
    minutes = _step_minutes(columns["hour"][:steps], times) if counter == "step" else 60
    return Hourly(names, values, texts, steps, times, minutes)


def _step_minutes(hours: list[Any], times: tuple[datetime, ...]) -> int:
    if len(times) > 1:
        return max(round((times[1] - times[0]).total_seconds() / 60), 1)
    # The shortest step with which each begins in the hour that it does.
    least = [math.ceil(60 * (int(hour) - 1) / step) for step, hour in enumerate(hours) if step]
    return max(least, default=0) or max(60 // max(len(hours), 1), 1)
