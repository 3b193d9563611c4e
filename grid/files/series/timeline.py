"""Puts the wanted rows of a table in time order, and proves that they have no gap and no repeat.

Of the ways to read the times, the one with the fewest breaks in the whole table is taken. If that leaves
open which number of a date is the day, the wanted start decides, or the table is refused.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from grid.files.series.placing import (
    Clock,
    Mask,
    Minutes,
    Placing,
    as_datetime,
    clocks_of,
    commonest,
    placings,
    usual_step,
)
from grid.files.series.time_columns import Times
from protocol.files.findings import quoted
from protocol.files.time_cells import DAY, ORDERS
from protocol.files.zone_names import minutes_ahead

Problem = tuple[int, str]  # the position of a row, or -1, and the cause

# One zone for each common rule of clock changes.
_USUAL_ZONES = ("Europe/Berlin", "America/New_York", "Europe/London", "Europe/Helsinki", "Australia/Sydney")
_MOST_PROBLEMS = 20
_SHORTEST_STEP = 5
_HOUR_25 = (
    "hour 25 may be the day's last or the repeated one; see which fits the values, "
    "and head the column 'period' for the last or 'hour ending' for the repeated one"
)


@dataclass(frozen=True)
class Wanted:
    """The part of a series that is asked for. It also settles what a table leaves open."""

    timezone: str | None = None
    start: datetime | None = None
    end: datetime | None = None
    minutes: int | None = None  # in place of an end
    step_minutes: int = 60
    is_stored: bool = False  # in a scenario, whose times stay readable where they are in doubt


@dataclass(frozen=True)
class RowTimes:
    order: NDArray[np.intp]  # the table's rows from the first step to the last
    step_minutes: int | None  # None if the rows are only counted
    moments: Minutes | None = None  # in that order, since the year 1: in UTC if `offsets` are known
    offsets: Minutes | None = None
    timezone: str | None = None
    problems: list[Problem] = field(default_factory=list)
    doubts: list[Problem] = field(default_factory=list)

    def time_of(self, step: int) -> datetime | None:
        if self.moments is None:
            return None
        return as_datetime(self.moments[step], None if self.offsets is None else self.offsets[step])

    def step_at(self, moment: datetime) -> int | None:
        """The step that begins then."""
        if self.moments is None:
            return None
        found = np.flatnonzero(self.moments == _minute_of(moment, self.moments, self.offsets))
        return int(found[0]) if len(found) else None


def _minute_of(moment: datetime, moments: Minutes, offsets: Minutes | None) -> int:
    """On the scale of `moments`. Unless both sides know their offset, clocks are compared."""
    clock = moment.toordinal() * DAY + moment.hour * 60 + moment.minute
    if offsets is None:
        return clock
    nearest = np.abs(moments + offsets - clock).argmin()
    return clock - (minutes_ahead(moment) if moment.tzinfo else int(offsets[nearest]))


def _refused(at: int, cause: str) -> RowTimes:
    return RowTimes(np.arange(0), None, problems=[(at, cause)])


def timeline_of(times: Times, rows: int, wanted: Wanted) -> RowTimes:
    if times.days is None:
        if times.minutes is None:
            return _counted(times, rows)
        minutes = np.array(times.minutes)
        minutes[1:] += DAY * np.cumsum(np.diff(minutes) < -DAY / 2)
        return _judged(Placing(minutes), times, Wanted(step_minutes=wanted.step_minutes))
    if times.minutes is None and times.counts is None:
        times = _with_rows_counted(times)
    try:
        clocks = clocks_of(times, wanted.timezone)
    except ValueError as error:
        if wanted.timezone or not wanted.is_stored:
            return _refused(0, str(error))
        clocks = [None]
    best = _best_reading(times, clocks, wanted)
    if times.counts and not best.problems and 1 < min(times.counts) <= max(times.counts) < 24:
        best.doubts.append((0, "with no hour 0 or 24 to tell, the day's first hour is taken to be hour 1"))
    is_long_day = times.counts_hours and times.counts and max(times.counts) == 25 and not wanted.is_stored
    if clocks[0] is None and (best.problems or is_long_day):
        return _with_clock_change(times, best, wanted)
    return best


def _counted(times: Times, rows: int) -> RowTimes:
    if times.counts is None:
        cause = "no column tells the time, so the rows are taken as steps in the order in which they stand"
        return RowTimes(np.arange(rows), None, doubts=[(-1, cause)])
    counts = np.array(times.counts, dtype=np.int64)
    first, noun = min(counts.min(), 1), "hour" if times.counts_hours else "step"
    if rows > 25 and np.array_equal(counts, np.arange(rows) % 24 + first):  # the hour of the day
        return RowTimes(np.arange(rows), 60)
    order = np.argsort(counts, kind="stable")
    before, ranked = np.append(first - 1, counts[order][:-1]), counts[order]
    problems = []
    for at in np.flatnonzero(ranked - before != 1)[:_MOST_PROBLEMS]:
        missing = f"{before[at] + 1}" + (f" to {ranked[at] - 1}" if ranked[at] - before[at] > 2 else "")
        repeat = f"duplicate: {noun} {ranked[at]} is in an earlier row too"
        problems.append(
            (int(order[at]), repeat if ranked[at] == before[at] else f"no row for {noun} {missing}")
        )
    return RowTimes(order, None, problems=problems)


def _with_rows_counted(times: Times) -> Times:
    """Dates alone: each stands once for every step of its day."""
    seen: Counter[str] = Counter()
    counts: list[float] = []
    for text in times.texts:
        counts.append(seen[text])
        seen[text] += 1
    return replace(times, counts=counts)


def _best_reading(times: Times, clocks: list[Clock], wanted: Wanted) -> RowTimes:
    assert times.days is not None
    by_order = {
        days: name for name, days in zip(ORDERS[::-1], [*zip(*times.days, strict=True)][::-1], strict=True)
    }
    possible = [np.array(days) * DAY for days in by_order if None not in days]
    if not possible:
        days, name = min(by_order.items(), key=lambda item: item[0].count(None))
        at = days.index(None)
        return _refused(
            at, f"{quoted(times.texts[at])} is not a date with the {name}, as the other rows have it"
        )
    found = [
        _least_broken(placings(times, midnights, clocks, wanted.timezone, wanted.step_minutes), times)
        for midnights in possible
    ]
    fewest = min(breaks for breaks, _ in found)
    likely = [placing for breaks, placing in found if breaks == fewest]
    likely = [placing for placing in likely if _holds(placing, wanted.start)] or likely
    best = _judged(min(likely, key=lambda placing: int(np.ptp(placing.moments))), times, wanted)
    if likely[1:] and not best.problems:
        dates = " or ".join(sorted(f"{as_datetime(midnights[0]):%Y-%m-%d}" for midnights in possible))
        remedy = "write dates in that form, or give the start"
        return _refused(0, f"{quoted(times.texts[0])} is ambiguous: it can be read as {dates}; {remedy}")
    return best


def _least_broken(readings: Iterable[Placing], times: Times) -> tuple[int, Placing]:
    broken = []
    for placing in readings:
        rises = np.diff(np.sort(np.delete(placing.moments, placing.skipped)))
        step = placing.step or commonest(rises[rises > 0], 0)
        broken.append((int((rises != step).sum()) + sum(map(times.has_values, placing.skipped)), placing))
        if not broken[-1][0]:
            break
    return min(broken, key=lambda pair: pair[0])


def _holds(placing: Placing, start: datetime | None) -> bool:
    if start is None:
        return False
    return bool(np.abs(placing.moments - _minute_of(start, placing.moments, placing.offsets)).min() < 60)


def _judged(placing: Placing, times: Times, wanted: Wanted) -> RowTimes:
    # Wherever it stands, a value for a skipped time shows that the table follows another clock.
    for at in filter(times.has_values, placing.skipped):
        hint = "for times without clock changes, give a zone such as UTC, or Etc/GMT-1 for UTC+1"
        return _refused(at, f"the clocks of {placing.timezone} skip the time of this row; {hint}")
    order = np.argsort(placing.moments, kind="stable")
    order = order[~np.isin(order, placing.skipped)]
    if not len(order):
        return _refused(0, "no row has a value")
    late = _lateness(placing, wanted) if times.days else 0
    moments = placing.moments - late
    order, step = _wanted_part(replace(placing, moments=moments), order, wanted)
    is_extra = _extra_rows(moments[order], np.isin(order, times.loose), step)
    extra, order = order[is_extra].tolist(), order[~is_extra]
    moments, offsets = moments[order], None if placing.offsets is None else placing.offsets[order]
    timeline = RowTimes(order, step, moments if times.days else None, offsets, placing.timezone)
    timeline.problems.extend(_breaks(timeline, moments, step))
    if late:
        timeline.doubts.append(
            (0, f"the times lie {late} minutes into their steps, and stand for those steps")
        )
    if extra:
        more = f", as are {len(extra) - 1:,} more" if extra[1:] else ""
        timeline.doubts.append((extra[0], f"this time lies between two steps, so the row is left out{more}"))
    for at in placing.unsure:
        if (np.abs(moments - placing.moments[at]) < DAY - 120).any():
            (timeline.doubts if wanted.is_stored else timeline.problems).append((at, _HOUR_25))
    return timeline


def _lateness(placing: Placing, wanted: Wanted) -> int:
    """By how much all times miss the clock's own steps, as 09:10 does, unless steps are meant to begin so."""
    moments, offsets = placing.moments, placing.offsets
    step = placing.step or usual_step(moments, wanted.step_minutes)
    late = int(moments[0]) % step
    if (
        60 % step
        or (moments % step != late).any()
        or (offsets is not None and not (late + offsets[0]) % step)
    ):
        return 0
    if wanted.start is None:
        return late if late % 15 else 0
    return late if (_minute_of(wanted.start, moments, offsets) - late) % step else 0


def _wanted_part(placing: Placing, order: NDArray[np.intp], wanted: Wanted) -> tuple[NDArray[np.intp], int]:
    """Its rows and their step. All rows if the start lies outside, for a refusal to say what is there."""
    moments = placing.moments[order]
    start, end = (
        at and _minute_of(at, placing.moments, placing.offsets) for at in (wanted.start, wanted.end)
    )
    start = start or int(moments[0])
    end = end or (start + wanted.minutes if wanted.minutes else int(moments[-1]) + 1)
    if not moments[0] <= start < min(end, moments[-1] + 60):
        start, end = int(moments[0]), int(moments[-1]) + 1
    first, last = np.searchsorted(moments, [moments[moments <= start][-1], end])
    step = placing.step or usual_step(moments[max(first - 1, 0) : last + 1], wanted.step_minutes)
    ends_in_gap = moments[last - 1] + step < end
    return order[first : last + ends_in_gap], step


def _extra_rows(moments: Minutes, is_loose: Mask, step: int) -> Mask:
    """Those within a step that has a row of its own. Rows that divide a step evenly are a finer series."""
    into = (moments - commonest(moments % step, 0)) % step
    rises = np.diff(moments, prepend=0, append=0)
    is_even = (rises[:-1] == rises[1:]) & (rises[1:] >= _SHORTEST_STEP)
    is_off = (into > 0) | is_loose
    extra: Mask = is_off & ~is_even & np.isin(moments - into, moments[~is_off])
    return extra


def _breaks(timeline: RowTimes, moments: Minutes, step: int) -> Iterable[Problem]:
    def shown(at: int, shift: int = 0) -> str:
        if timeline.moments is None:
            return "{:02}:{:02}".format(*divmod((moments[at] + shift) % DAY, 60))
        offset = None if timeline.offsets is None else timeline.offsets[at]
        return as_datetime(moments[at] + shift, offset).isoformat(" ", "minutes")

    rises = np.diff(moments)
    for at in np.flatnonzero(rises != step)[:_MOST_PROBLEMS].tolist():
        if rises[at] == 0:
            cause = f"a repeat: {shown(at)} is in an earlier row too"
        elif rises[at] % step:
            cause = (
                f"{shown(at + 1)} comes {rises[at]} minutes after the time before it, but a step is {step}"
            )
        else:
            more = f" and the {rises[at] // step - 2:,} after it" if rises[at] > 2 * step else ""
            cause = f"a gap before {shown(at + 1)}: there is no row for {shown(at, step)}{more}"
        yield int(timeline.order[at + 1]), cause


def _with_clock_change(times: Times, plain: RowTimes, wanted: Wanted) -> RowTimes:
    """Without a zone, a gap or a repeat passes only if it is exactly a known clock change, and aloud."""
    at, cause = plain.problems[0] if plain.problems else (0, "a day has 25 hours")
    for zone in _USUAL_ZONES:
        reading = _best_reading(times, [zone], wanted)
        changes = reading.offsets is not None and np.ptp(reading.offsets)
        if changes and all(problem == _HOUR_25 for _, problem in reading.problems):
            doubt = f"{cause}; this is read as the clock change of {zone}, since no timezone is given"
            return replace(reading, doubts=[(at, doubt), *reading.doubts])
    return plain
