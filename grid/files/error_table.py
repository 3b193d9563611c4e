"""A table of forecast errors: a history to schedule by, or fresh errors to replay."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grid.data.error_model import ErrorUnit, History
from grid.data.operator import Operator
from grid.files.series.placing import clocks_of, placings
from grid.files.series.time_columns import dated_columns, is_total, read_times
from grid.files.sheets import Sheet, read_sheet
from grid.files.tables import table_of
from protocol.errors import InputError
from protocol.files.fields import Field, Number, fold, label
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.time_cells import DAY
from protocol.terms import Array, Terms

Clock = Terms | Operator

_HOUR = Field("hour", Number(least=0, whole=True), "h", "from 0 or from 1", optional=True)
_STEP = replace(_HOUR, name="step")
_DATES = [
    Field(name, label, default="", optional=True)
    for name in ("date", "time", "datetime", "timestamp", "year", "month", "day", "row")
]
_PAIR = ("_forecast", "_actual")
_LARGEST_SHARE = 3.0  # an error beyond this share of capacity is in MW or in percent


def _without(sheet: Sheet, positions: Collection[int]) -> Sheet:
    row, names = sheet.header
    return replace(sheet, header=(row, ["#" if at in positions else name for at, name in enumerate(names)]))


def _counted_minutes(counts: list[Any], length: int) -> NDArray[np.int64] | None:
    if not isinstance(counts[0], int):
        return None
    return (np.array(counts, dtype=np.int64) - min(*counts, 1)) * length


def _minutes_on_clock(sheet: Sheet, dated: Collection[int], timezone: str | None) -> NDArray[np.int64] | None:
    """When each row begins, by the local clock. Rows may have gaps, so nothing else is asked of them."""
    times = read_times(sheet, values={name for at, name in enumerate(sheet.header[1]) if at not in dated})
    if times.minutes is None:
        return None
    minutes = np.array(times.minutes, dtype=np.int64) - times.marks_ends
    if not (times.days and timezone and (times.offsets or times.zones)):
        return minutes
    try:
        clocks = clocks_of(times, timezone)
    except ValueError as error:
        raise InputError(f"{sheet.path}, column {times.heading}: {error}") from None
    midnights = np.array([next(filter(None, days)) for days in times.days]) * DAY
    placing = next(placings(times, midnights, clocks, timezone, 60))
    return np.asarray((placing.moments + np.array(placing.offsets)) % DAY, np.int64)


class ErrorTable:
    """An error is a column NAME, or the pair NAME_forecast and NAME_actual."""

    def __init__(self, path: Path, *, shares: bool, clock: Clock | None = None) -> None:
        """With a `clock`, the hour of the day may also come from a column of times or of steps."""
        findings = Findings()
        counts_steps = clock is not None and clock.step_minutes != 60
        fields = [_HOUR, *_DATES, *[_STEP] * counts_steps]
        sheet = read_sheet(path, fields, findings, has_others=True)
        dated = dated_columns(sheet, values={name for name in sheet.header[1] if fold(name) == "row"})
        table = table_of(_without(sheet, dated), fields, findings, others=Number(percent=shares))
        for position, name in enumerate(sheet.header[1]):
            is_label = position in dated or any(fold(name) == field.name for field in _DATES)
            for (row, _), text in zip(sheet.body, sheet.column(position) if is_label else (), strict=False):
                if is_total(text):
                    table.mistake(row, name, f"{quoted(text)} looks like a summary row; remove it")
        findings.conclude()
        if not table.rows:
            raise InputError(f"{path}: the table has a header but no rows of errors")
        self.path, self._rows = path, table.rows
        minutes = _counted_minutes(table.columns["hour"], 60)
        if minutes is None and (clock or any(fold(sheet.header[1][at]) == "hour" for at in dated)):
            minutes = _minutes_on_clock(sheet, dated, clock.timezone if clock else None)
        if minutes is None and clock and counts_steps:
            minutes = _counted_minutes(table.columns["step"], clock.step_minutes)
        self._hour_of_day = None if minutes is None else minutes // 60 % 24 + 1
        self._columns = {
            name: np.array(values, dtype=float)
            for name, values in table.columns.items()
            if name not in (field.name for field in fields)
        }
        self._spellings: dict[str, list[str]] = {}
        for name in self._columns:
            self._spellings.setdefault(fold(name), []).append(name)

    @property
    def names(self) -> Collection[str]:
        return self._columns.keys()

    def find(self, name: str, rivals: Collection[str] = ()) -> tuple[str, ...]:
        """The column of this error, its pair of columns, or nothing. Names in `rivals` keep their own."""
        single, *pair = (self._spelt(name, ending, rivals) for ending in ("", *_PAIR))
        if single and any(pair):
            raise InputError(f"{self.path}: {quoted(name)} is given as an error and as forecast and actual")
        if any(pair) and not all(pair):
            raise InputError(f"{self.path}: the column {quoted(name + _PAIR[pair.index('')])} is missing")
        return tuple(filter(None, (single, *pair)))

    def _spelt(self, name: str, ending: str, rivals: Collection[str]) -> str:
        if name + ending in self._columns:
            return name + ending
        alike = self._spellings.get(fold(name + ending), [])
        return alike[0] if len(alike) == 1 and alike[0].removesuffix(ending) not in rivals else ""

    def refuse_unused(self, used: Collection[str], known: Collection[str], hint: str) -> None:
        """A misspelt column would otherwise leave its forecast out in silence."""
        unused = [name for name in self._columns if name not in used]
        if unused:
            causes = (
                f"{quoted(name)} is no forecast{suggestion(name, known) or hint}" for name in unused[:20]
            )
            raise InputError(*(f"{self.path}: the column {cause}" for cause in causes))
        if not used:
            raise InputError(f"{self.path}: no column holds errors; name each after its forecast")

    def history(self, names: Mapping[str, str], unit: ErrorUnit) -> History:
        """`names` gives, by forecast, a name that `find` finds."""
        errors = np.column_stack([self._errors(self.find(name), unit) for name in names.values()])
        return History(dict(names), errors, unit, self._hour_of_day)

    def _errors(self, columns: tuple[str, ...], unit: ErrorUnit) -> Array:
        errors: Array = self._columns[columns[-1]]
        if len(columns) == 2:
            forecast = self._columns[columns[0]]
            errors = errors - forecast
            if unit == "forecast":
                cause = 'an error cannot be a share of a forecast of 0; use the unit "mw" or "capacity"'
                self._refuse_any((forecast == 0) & (errors != 0), columns[0], cause)
                errors = errors / np.where(forecast == 0, 1, forecast)
        if unit != "mw":
            too_large = (np.abs(errors) if unit == "capacity" else -errors) > _LARGEST_SHARE
            cause = f'the error is too large for a share of the {unit} (0.05 or 5%); is the unit "mw"?'
            self._refuse_any(too_large, columns[-1], cause)
        return errors

    def _refuse_any(self, wrong: NDArray[np.bool_], column: str, cause: str) -> None:
        if wrong.any():
            raise InputError(f"{self.path}, row {self._rows[wrong.argmax()]}, column {column}: {cause}")
