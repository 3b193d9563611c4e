"""The horizon of an import, and how a file's series are fitted to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from grid.files.series import Wanted
from protocol.clock import first_moment, in_hours, later, stamp, zone_of
from protocol.errors import InputError
from protocol.files.findings import quoted
from protocol.files.terms_file import MOST_HOURS, MOST_STEPS
from protocol.terms import Array
from scenarios.importers.common.notes import Notes

_DAY = 24 * 60


@dataclass(frozen=True)
class Timeline:
    steps: int
    step_minutes: int = 60
    start: str | None = None
    timezone: str | None = None

    @property
    def minutes(self) -> int:
        return self.steps * self.step_minutes

    @property
    def hours(self) -> float:
        return in_hours(self.minutes)

    @property
    def first(self) -> datetime | None:
        return first_moment(self.start, self.timezone) if self.start else None

    def __str__(self) -> str:
        since = f" from {self.first:%Y-%m-%d %H:%M}" if self.start else ""
        return f"{self.hours:,g} hours{since}"


@dataclass(frozen=True)
class Period:
    """What the user says about time. None leaves it to the files."""

    first: str | None = None
    last: str | None = None  # a date counts in full; a time is the end
    step_minutes: int | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        try:
            if self.timezone is not None:
                zone_of(self.timezone)
        except ValueError as error:
            raise InputError(f"--timezone: {error}") from None


def wanted_part(period: Period, first: datetime | None, minutes: int | None) -> Wanted:
    """Of a profile, for a horizon that begins at `first` unless the period says otherwise."""
    zone = period.timezone
    start = _moment("--from", period.first, zone) if period.first else first
    return Wanted(zone, start, _end(period.last, zone) if period.last else None, minutes)


def horizon(source: Timeline | None, period: Period, hours: float | None) -> Timeline:
    """Of a new scenario, whose data have the timeline `source`."""
    source = source or Timeline(0)
    step, zone = period.step_minutes or source.step_minutes, period.timezone or source.timezone
    first = _moment("--from", period.first, zone) if period.first else source.first
    if period.last:
        if first is None or hours is not None:
            raise InputError("--to needs --from, or a file with dates, and does not go with --hours")
        minutes = _minutes_between(first, _end(period.last, zone))
        if minutes <= 0:
            raise InputError(f"--to {period.last} is not after the start, {first:%Y-%m-%d %H:%M}")
    elif hours is not None:
        minutes = round(hours * 60)
    elif first and source.first:
        minutes = max(source.minutes - _minutes_between(source.first, first), step)
    else:
        minutes = source.minutes or 60
    if not 0 < minutes <= MOST_HOURS * 60 or minutes // step > MOST_STEPS:
        raise InputError(f"a scenario has from 1 to {MOST_HOURS:,} hours, not {minutes / 60:,g}")
    if minutes % step:
        raise InputError(f"{minutes / 60:g} hours are not a whole number of {step}-minute steps; see --step")
    return Timeline(minutes // step, step, stamp(first) if first else None, zone)


def fitting(
    source: Timeline, target: Timeline, period: Period, origin: str, notes: Notes
) -> Callable[[Array], Array]:
    """A function from a series of `source` to one of `target`. What it changes is listed."""
    if source.first is None and source.minutes == _DAY != target.minutes and target.minutes > _DAY - 120:
        notes.assume(f"The one day of {origin} is repeated for the scenario's {target}")
        minutes = _time_of_day(target)
    else:
        minutes = _offset(source, target, period, origin, notes) + np.arange(target.minutes)
    if source.step_minutes != target.step_minutes:
        how = "held for" if source.step_minutes % target.step_minutes == 0 else "averaged over"
        notes.assume(
            f"The {source.step_minutes}-minute values of {origin} are {how} "
            f"the scenario's {target.step_minutes}-minute steps"
        )
    rows = (minutes // source.step_minutes).reshape(target.steps, -1)
    if (rows == rows[:, :1]).all():
        return lambda series: series[rows[:, 0]]
    grain = math.gcd(source.step_minutes, target.step_minutes, int(minutes[0]))
    return lambda series: series[rows[:, ::grain]].mean(axis=1).round(12)


def _offset(source: Timeline, target: Timeline, period: Period, origin: str, notes: Notes) -> int:
    """The minute of the source at which the scenario begins."""
    first = _moment("--from", period.first, source.timezone) if period.first else target.first
    if source.first is None or first is None:
        if source.minutes != target.minutes:
            pick = "; --from picks the scenario's part of it" if source.start else ""
            raise InputError(f"{origin} has {source}, but the scenario has {target}{pick}")
        if source.start:
            notes.assume(f"The scenario has no dates, so those of {origin} ({source}) are not kept")
        return 0
    offset = _minutes_between(source.first, first)
    if not 0 <= offset <= source.minutes - target.minutes:
        raise InputError(
            f"{origin} has {source}, which do not hold the {target.hours:,g} hours from "
            f"{first:%Y-%m-%d %H:%M} that the scenario needs; --from picks other dates"
        )
    if target.first is None or _minutes_between(target.first, first):
        notes.assume(f"The values of {origin} from {first:%Y-%m-%d %H:%M} stand for the scenario's {target}")
    elif source.minutes != target.minutes:
        notes.assume(f"Of the {source} in {origin}, {target} are used")
    if target.first and (source.first.tzinfo is None) != (target.first.tzinfo is None):
        notes.assume(
            f"Only one of {origin} and the scenario has a time zone, so their clocks are taken as one"
        )
    return offset


def _time_of_day(timeline: Timeline) -> NDArray[np.int64]:
    """By minute of the horizon, on the local clock."""
    first, step = timeline.first, timeline.step_minutes
    if first is None:
        return np.arange(timeline.minutes) % _DAY
    moments = (later(first, minute) for minute in range(0, timeline.minutes, step))
    begins = np.array([60 * moment.hour + moment.minute for moment in moments])
    return np.asarray((begins[:, None] + np.arange(step)).ravel() % _DAY, np.int64)


def _moment(option: str, text: str, timezone: str | None) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = datetime.min
    if not 1900 <= moment.year <= 9000 or moment.second or moment.microsecond:
        raise InputError(
            f"{option} must be a date such as 2016-06-30 or 2016-06-30T12:00, not {quoted(text)}"
        )
    try:
        return first_moment(text, timezone)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _end(text: str, timezone: str | None) -> datetime:
    moment = _moment("--to", text, timezone)
    try:
        date.fromisoformat(text)
    except ValueError:
        return moment
    return moment + timedelta(days=1)  # on the wall clock, so a day may have 23 or 25 hours


def _minutes_between(early: datetime, late: datetime) -> int:
    if early.tzinfo is None or late.tzinfo is None:
        early, late = (
            early.replace(tzinfo=early.tzinfo or late.tzinfo),
            late.replace(tzinfo=late.tzinfo or early.tzinfo),
        )
    seconds = late.timestamp() - early.timestamp() if early.tzinfo else (late - early).total_seconds()
    return round(seconds / 60)
