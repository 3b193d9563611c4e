"""Where in time a table's rows may lie.

Hours may count from midnight or read a clock, and a zone's name may mean an offset or a region's clock.
Each reading gives a `Placing`, the likeliest first.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grid.files.series.time_columns import Times
from protocol.clock import zone_of
from protocol.files.time_cells import DAY
from protocol.files.zone_names import meaning_of, minutes_ahead

Minutes = NDArray[np.int64]
Mask = NDArray[np.bool_]
Clock = str | Minutes | None  # a region's, each row's offset from UTC, or unknown

_STEPS = (60, 30, 15, 5, 10, 20, 12, 6)
_CLOCK_HOURS = re.compile(r"(?i)\b(he|hb)\b|opr|ending|beginning")


@dataclass(frozen=True)
class Placing:
    """By row."""

    moments: Minutes  # since the year 1: in UTC if `offsets` are known
    offsets: Minutes | None = None
    timezone: str | None = None
    step: int | None = None  # if the rows count steps
    skipped: tuple[int, ...] = ()  # the rows at times that the clocks skip
    unsure: tuple[int, ...] = ()  # the rows of an hour 25 that may or may not be the repeated one


def as_datetime(minute: int, offset: int | None = None) -> datetime:
    clock = datetime(1, 1, 1) + timedelta(minutes=int(minute) + int(offset or 0) - DAY)
    return clock if offset is None else clock.replace(tzinfo=timezone(timedelta(minutes=int(offset))))


def commonest(values: ArrayLike, default: int) -> int:
    sizes, counts = np.unique(values, return_counts=True)
    return int(sizes[counts.argmax()]) if len(sizes) else default


def usual_step(moments: Minutes, expected: int) -> int:
    return commonest(np.diff(np.unique(moments)), expected)


def clocks_of(times: Times, zone: str | None) -> list[Clock]:
    """Those that the table's times may be told by. Raises ValueError."""
    if times.offsets is not None:
        return [np.array(times.offsets)]
    if times.zones is None:
        return [zone]
    meaning = meaning_of(names := set(times.zones), zone)
    if not names <= meaning.offsets.keys():
        return [meaning.region]
    fixed = np.array([meaning.offsets[name] for name in times.zones])
    return [meaning.region, fixed] if meaning.follows_clock else [fixed, meaning.region]


def placings(
    times: Times, midnights: Minutes, clocks: list[Clock], zone: str | None, step: int
) -> Iterator[Placing]:
    """With the offsets of `zone`, if that is given."""
    read = _counted if times.minutes is None else _stamped
    for placing in (each for clock in clocks for each in read(times, midnights, clock, step)):
        if zone and placing.timezone != zone:
            placing = replace(placing, offsets=_offsets_at(placing.moments, zone), timezone=zone)
        yield placing


def _stamped(times: Times, midnights: Minutes, clock: Clock, step: int) -> Iterator[Placing]:
    stamps = midnights + np.array(times.minutes)
    lengths = _lengths(stamps, step) if times.marks_ends else 0
    yield _on_the_clock(stamps - lengths, clock)
    if times.marks_ends and isinstance(clock, str):  # an end is told by the clock as it then stands
        ends = _on_the_clock(stamps, clock)
        yield replace(
            ends, moments=ends.moments - lengths, offsets=_offsets_at(ends.moments - lengths, clock)
        )


def _lengths(ends: Minutes, expected: int) -> Minutes:
    """Of the steps with these ends. A file may change its step; a lone longer one is a gap."""
    ranked, place = np.unique(ends, return_inverse=True)
    rises = np.diff(ranked, prepend=0)
    is_steady = (rises <= 60) & ((rises == np.roll(rises, 1)) | (rises == np.roll(rises, -1)))
    return np.where(is_steady, rises, usual_step(ranked, expected))[place]


def _counted(times: Times, midnights: Minutes, clock: Clock, step: int) -> Iterator[Placing]:
    counts = np.array(times.counts, dtype=np.int64)
    counts -= min(counts.min(), 1)
    if midnights[0] != midnights[-1] and (np.diff(counts) == 1).all():  # they count on over the dates
        _, firsts, day = np.unique(midnights, return_index=True, return_inverse=True)
        counts -= counts[firsts][day]
    most = int(counts.max()) + 1
    if times.counts_hours and most <= 25:
        step = 60
    elif step == 60 or midnights[0] != midnights[-1]:  # by the highest count in a day of 23 to 25 hours
        step = next((each for each in _STEPS if most * each in (DAY - 60, DAY, DAY + 60)), step)
    # America's markets call the repeated hour 25, wherever its row stands. Others count straight on.
    late = (counts == 24) & (step == 60) & (most == 25)
    is_in_place = late[:-1] & (counts[1:] < 4) & (np.diff(midnights) == 0)
    is_american = times.counts_hours and isinstance(clock, str) and clock.startswith(("America/", "US/"))
    if is_american and late.any() and _CLOCK_HOURS.search(times.heading):
        yield replace(_on_the_clock(midnights + np.where(late, 1, counts) * step, clock, late), step=step)
    counts[:-1][is_in_place] = counts[np.flatnonzero(is_in_place) - 1]
    if isinstance(clock, str):
        moments = _on_the_clock(midnights, clock, np.zeros_like(late)).moments + counts * step
        unsure = np.flatnonzero(late & (counts == 24) & is_american).tolist()
        yield Placing(moments, _offsets_at(moments, clock), clock, step, unsure=tuple(unsure))
    yield replace(_on_the_clock(midnights + counts * step, clock), step=step)


def _on_the_clock(stamps: Minutes, clock: Clock, is_repeat: Mask | None = None) -> Placing:
    """Unless `is_repeat` says which rows lie in a repeated hour, their order does."""
    if not isinstance(clock, str):
        return Placing(stamps if clock is None else stamps - clock, clock)
    place = zone_of(clock)

    def ahead(fold: int) -> Minutes:
        return _by_day(stamps, lambda at: minutes_ahead(as_datetime(at).replace(tzinfo=place, fold=fold)))

    before, after = ahead(0), ahead(1)  # they differ only for times that a change skips or repeats
    if is_repeat is None:
        twice = np.flatnonzero(before > after)[:: 1 if stamps[0] <= stamps[-1] else -1]
        is_repeat = before > after
        is_repeat[twice[np.unique(stamps[twice], return_index=True)[1]]] = False
    offsets = np.where(is_repeat, after, before)
    return Placing(stamps - offsets, offsets, clock, skipped=tuple(np.flatnonzero(before < after).tolist()))


def _offsets_at(moments: Minutes, zone: str) -> Minutes:
    place = zone_of(zone)
    return _by_day(moments, lambda at: minutes_ahead(as_datetime(at).replace(tzinfo=UTC).astimezone(place)))


def _by_day(minutes: Minutes, offset_of: Callable[[int], int]) -> Minutes:
    """Only the days around a clock change are looked up row by row."""
    days, day = np.unique(minutes // DAY * DAY, return_inverse=True)
    before, after = (
        np.array([offset_of(start + shift) for start in days.tolist()]) for shift in (-120, DAY + 120)
    )
    offsets: Minutes = before[day]
    changing = np.flatnonzero((before != after)[day])
    offsets[changing] = [offset_of(minute) for minute in minutes[changing].tolist()]
    return offsets
