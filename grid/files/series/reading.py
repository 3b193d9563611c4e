"""Reads a table of values over time, from a CSV file or a workbook."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from grid.files.columns import FACTOR
from grid.files.series.headings import split_unit
from grid.files.series.layouts import with_series_across, with_times_down
from grid.files.series.time_columns import read_times
from grid.files.series.timeline import Timeline, timeline_of
from grid.files.series.values import read_values
from grid.files.sheets import Sheet, cells_of, is_row_of_power_units, read_sheet
from protocol.clock import in_hours, stamp, zone_of
from protocol.errors import InputError
from protocol.files.fields import Field, label
from protocol.files.findings import Findings, quoted
from protocol.files.numbers import Notation
from protocol.files.terms_file import STEP_MINUTES
from protocol.files.writing import undo_defuse
from protocol.terms import Array

_KNOWN_HEADINGS = [Field(name, label, optional=True) for name in ("hour", "step")]


@dataclass(frozen=True, eq=False)
class Series:
    path: Path
    columns: dict[str, Array]  # by heading, in time order
    rows: list[int]  # of each step, as a spreadsheet shows them
    timeline: Timeline
    time_heading: str = ""

    @property
    def steps(self) -> int:
        return len(self.rows)

    @property
    def step_minutes(self) -> int:
        """An hour, if the rows are only counted."""
        return self.timeline.step_minutes or 60

    @property
    def hours(self) -> float:
        return in_hours(self.steps * self.step_minutes)

    @property
    def start(self) -> str | None:
        """When the first step begins, in ISO 8601; None without dates."""
        moment = self.timeline.time_of(0)
        return stamp(moment) if moment else None

    @property
    def timezone(self) -> str | None:
        return self.timeline.timezone


def read_series(path: Path, timezone: str | None = None) -> Series:
    """Times without an offset are local to `timezone`. Raises InputError, and logs warnings."""
    try:
        if timezone is not None:
            zone_of(timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    findings = Findings()
    series = None
    with findings.collecting(path):
        series = series_of(series_sheet(path, findings), findings, timezone=timezone)
    if series and not (series.columns and series.rows):
        findings.mistake(path, "it needs a column of values, such as load, and a row for each step")
    elif series and not STEP_MINUTES.least <= series.step_minutes <= 60:
        cause = f"the rows are {series.step_minutes:,} minutes apart, but a step lasts from 5 to 60 minutes"
        findings.mistake(path, cause, row=series.rows[-1 if series.steps < 2 else 1])
    findings.conclude()
    assert series is not None
    return series


def series_sheet(path: Path, findings: Findings) -> Sheet:
    return read_sheet(path, _KNOWN_HEADINGS, findings, has_others=True)


def series_of(
    sheet: Sheet,
    findings: Findings,
    *,
    timezone: str | None = None,
    step_minutes: int = 60,
    near: datetime | None = None,
    values: Collection[str] = (),
) -> Series | None:
    """None after mistakes, and raises some. Columns named in `values` are never taken for times.

    `step_minutes` and `near` are what is expected, and settle only what the table leaves open.
    """
    sheet, before = _with_units_in_header(sheet), findings.count
    if not sheet.body:
        return Series(sheet.path, {}, [], Timeline(np.arange(0), None))
    sheet = with_times_down(sheet, values, findings)
    times = read_times(sheet, values)
    timeline = timeline_of(times, len(sheet.body), timezone, step_minutes, near)
    if timeline.problems and (spread := with_series_across(sheet, times.positions)):
        sheet, times = spread, read_times(spread, values)
        timeline = timeline_of(times, len(sheet.body), timezone, step_minutes, near)
    for report, causes in ((findings.mistake, timeline.problems), (findings.warn, timeline.doubts)):
        for at, cause in causes:
            report(sheet.path, cause, row=sheet.body[at][0] if at >= 0 else 0, column=times.heading)
    placed = _value_columns(sheet, times.positions, values, findings)
    numbers = read_values(sheet, placed, findings) if placed else np.empty((len(sheet.body), 0))
    if findings.count > before:
        return None
    by_column = np.ascontiguousarray(numbers[timeline.order].T)
    columns = {field.name: column for field, column in zip(placed.values(), by_column, strict=True)}
    rows = [sheet.body[at][0] for at in timeline.order.tolist()]
    return Series(sheet.path, columns, rows, timeline, times.heading)


def _with_units_in_header(sheet: Sheet) -> Sheet:
    units = cells_of(sheet.body[0][1]) if sheet.body else []
    row, names = sheet.header
    if not is_row_of_power_units(units) or len(units) != len(names):
        return sheet
    joined = (f"{name} [{unit.strip('[]()')}]" for name, unit in zip(names, units, strict=True))
    names = [both if split_unit(both)[1] else name for name, both in zip(names, joined, strict=True)]
    return replace(sheet, header=(row, names), body=sheet.body[1:])


def _value_columns(
    sheet: Sheet, times: Collection[int], wanted: Collection[str], findings: Findings
) -> dict[int, Field]:
    row, names = sheet.header
    sample = [cells for _, cells in sheet.sample(24)]
    placed: dict[int, Field] = {}
    taken = set()
    for position, name in enumerate(names):
        if position in times or sheet.is_ignored(position):
            continue
        cells = [cells[position] for cells in sample if position < len(cells) and cells[position]]
        if (
            cells
            and name not in wanted
            and all(cell[0].isalpha() and cell.casefold() != "nan" for cell in cells)
        ):
            findings.warn(sheet.path, "a column of text; it is ignored", row=row, column=quoted(name))
            continue
        try:
            if not name or name in taken:
                raise ValueError(
                    "the column appears twice" if name else f"column {position + 1} has values but no name"
                )
            placed[position] = Field(label(undo_defuse(name), Notation()), FACTOR)
            taken.add(name)
        except ValueError as error:
            findings.mistake(sheet.path, str(error), row=row, column=name and quoted(name))
    return placed
