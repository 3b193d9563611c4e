"""Reads a table of values over time, from a CSV file or a workbook."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.files.columns import FACTOR
from grid.files.series.layouts import (
    ABSENT,
    Pick,
    with_series_across,
    with_times_down,
    with_units_in_header,
    without_legend,
)
from grid.files.series.time_columns import read_times
from grid.files.series.timeline import RowTimes, Wanted, timeline_of
from grid.files.series.values import read_values
from grid.files.sheets import MOST_ROWS, Sheet, cells_of, read_sheet
from protocol.clock import in_hours, stamp
from protocol.errors import InputError
from protocol.files.fields import Field, label
from protocol.files.findings import Findings, quoted
from protocol.files.numbers import Notation
from protocol.files.terms_file import STEP_MINUTES
from protocol.files.writing import undo_defuse
from protocol.terms import Array

_MOST_DOWNLOADED_ROWS = 1_000_000  # a year of hours for a hundred regions
_KNOWN_HEADINGS = [Field(name, label, optional=True) for name in ("hour", "step")]


@dataclass(frozen=True, eq=False)
class Series:
    path: Path
    columns: dict[str, Array]  # by heading, in time order
    rows: list[int]  # of each step, as a spreadsheet shows them
    timeline: RowTimes
    time_heading: str = ""
    remarks: str = ""  # its title and legend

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


def read_series(path: Path, wanted: Wanted, pick: Pick = list) -> Series:
    """Raises InputError, and logs warnings."""
    findings = Findings()
    series = None
    with findings.collecting(path):
        series = series_of(series_sheet(path, findings, _MOST_DOWNLOADED_ROWS), findings, wanted, pick=pick)
    if series and not (series.columns and series.rows):
        findings.mistake(path, "it needs a column of values, such as load, and a row for each step")
    elif series and not STEP_MINUTES.least <= series.step_minutes <= 60:
        cause = f"the rows are {series.step_minutes:,} minutes apart, but a step lasts from 5 to 60 minutes"
        findings.mistake(path, cause, row=series.rows[-1 if series.steps < 2 else 1])
    findings.conclude()
    assert series is not None
    return series


def series_sheet(path: Path, findings: Findings, most_rows: int = MOST_ROWS) -> Sheet:
    return read_sheet(path, _KNOWN_HEADINGS, findings, has_others=True, most_rows=most_rows)


def series_of(
    sheet: Sheet, findings: Findings, wanted: Wanted, *, values: Collection[str] = (), pick: Pick = list
) -> Series | None:
    """None after mistakes, and raises some. Columns named in `values` are never taken for times.

    Only the cells of the wanted rows and the picked columns are judged.
    """
    sheet, before = without_legend(with_units_in_header(sheet)), findings.count
    if not sheet.body:
        return Series(sheet.path, {}, [], RowTimes(np.arange(0), None))
    sheet = with_times_down(sheet, values, findings)
    times = read_times(sheet, values)
    timeline = timeline_of(times, len(sheet.body), wanted)
    if timeline.problems and (spread := with_series_across(sheet, times.positions, pick)):
        sheet, times, pick = spread, read_times(spread, values), list
        timeline = timeline_of(times, len(sheet.body), wanted)
    for report, causes in ((findings.mistake, timeline.problems), (findings.warn, timeline.doubts)):
        for at, cause in causes:
            report(sheet.path, cause, row=sheet.body[at][0] if at >= 0 else 0, column=times.heading)
    placed, order = _value_columns(sheet, times.positions, values, pick, findings), timeline.order.tolist()
    _refuse_absent(sheet, order, placed, times.positions)
    numbers = read_values(sheet, order, placed, findings) if placed and order else np.empty((len(order), 0))
    if findings.count > before:
        return None
    columns = dict(
        zip((field.name for field in placed.values()), np.ascontiguousarray(numbers.T), strict=True)
    )
    return Series(
        sheet.path, columns, [sheet.body[at][0] for at in order], timeline, times.heading, sheet.remarks
    )


def _refuse_absent(sheet: Sheet, order: list[int], placed: dict[int, Field], times: Collection[int]) -> None:
    for row, line in (sheet.body[at] for at in order if ABSENT in sheet.body[at][1]):
        cells = cells_of(line)
        for name in (field.name for at, field in placed.items() if cells[at : at + 1] == [ABSENT]):
            cause = f"has no value for {quoted(' '.join(cells[: len(times)]))}, as this row has"
            raise InputError(f"{sheet.path}, row {row}: {quoted(name)} {cause}")


def _value_columns(
    sheet: Sheet, times: Collection[int], mentioned: Collection[str], pick: Pick, findings: Findings
) -> dict[int, Field]:
    row, names = sheet.header
    sample = [cells for _, cells in sheet.sample(24)]

    def is_text(position: int) -> bool:
        cells = [cells[position] for cells in sample if position < len(cells) and cells[position]]
        is_words = all(cell[0].isalpha() and cell.casefold() != "nan" for cell in cells)
        return bool(cells) and is_words and names[position] not in mentioned

    others = [at for at in range(len(names)) if at not in times and not sheet.is_ignored(at)]
    texts = set(filter(is_text, others))
    headings = [names[at] for at in others if at not in texts]
    picked = set(pick(headings) if headings else ())
    for at in sorted(texts) if picked >= set(headings) else ():
        findings.warn(sheet.path, "a column of text; it is ignored", row=row, column=quoted(names[at]))
    placed: dict[int, Field] = {}
    taken = set()
    for position, name in ((at, names[at]) for at in others if at not in texts and names[at] in picked):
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
