"""Which columns of a table tell the time, and what they say of each row."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeVar

from grid.files.sheets import Sheet, cells_of
from protocol.errors import InputError
from protocol.files.fields import fold
from protocol.files.findings import quoted
from protocol.files.time_cells import DAY, ORDERS, Days, When, ordinal, read_number_as_when, read_when
from protocol.files.zone_names import offset_of, zone_in

# Dates and times of day are known by their content. Plain numbers need a heading, or must count the rows.
_HEADINGS = {
    "year": "year yr jahr année annee año ano anno jaar",
    "month": "month monat mois mes mês mese maand",
    "day": "day tag jour día dia giorno dag",
    "hour": "hour hours hr h he hourending hourbeginning hourofday hournumber oprhr "
    "stunde heure hora ora uur",
    "minute": "minute minutes min minuto minuut",
    "step": "step steps timestep period interval quarter settlementperiod periode période periodo",
    "time": "time t date datetime timestamp unixtime epoch snapshot zeit datum uhrzeit fecha data temps tijd",
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
_ENDS = re.compile(
    r"(?i)(?<![a-z])(end|ending|ende|bis|to|until|fin|he)(?![a-z])|(hour|interval|period)end|end(time|date)"
    r"|^settlementdate$"
)
_DATE_HEADING = re.compile(r"[ _](?i:date|dt)$|[a-z](Date|Day)$")  # OPR_DT, OperDay
_ZONE_HEADINGS = ("timezone", "tz", "zeitzone")
_COUNT = re.compile(
    r"(?:[A-Za-z]{1,6} ?)?(\d{1,9}(?:[.,]\d+)?(?:[eE][+-]0\d)?) ?[A-Za-z*]?"
)  # 3, H03, 3A, 0.25
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|summe?|somme|gesamt|mean|average|min|max|std):?", re.IGNORECASE)
_VALUE = re.compile(r"\W*\d")
_SAMPLE = 24
_LARGEST_COUNT = 5 * 10**6  # of hours or minutes; more would run off the calendar
_Value = TypeVar("_Value")


@dataclass
class Times:
    """By row. What the table does not say is None."""

    positions: set[int] = field(default_factory=set)  # of all columns that are about time
    heading: str = ""  # of the column that takes the blame
    date_heading: str = ""
    texts: list[str] = field(default_factory=list)  # the dates as they are written
    days: list[Days] | None = None
    minutes: list[int] | None = None  # of the day
    offsets: list[int] | None = None
    zones: list[str] | None = None  # their names, where the offsets are not spelt out
    counts: list[float] | None = None  # hours or steps, from 0 or from 1
    counts_hours: bool = False
    marks_ends: bool = False
    loose: list[int] = field(default_factory=list)  # the rows whose times are no whole minutes
    has_values: Callable[[int], bool] = bool


def is_time_heading(name: str) -> bool:
    return _role(name) is not None


def is_total(text: str) -> bool:
    return _TOTAL.fullmatch(text) is not None


def _role(name: str) -> str | None:
    return _ROLES.get(fold(re.sub(r"[(\[].*", "", name)))


def dated_columns(sheet: Sheet, values: Collection[str] = ()) -> dict[int, list[When]]:
    """Some times from each column that mostly holds them. Columns named in `values` are never such."""
    sample, names = [cells for _, cells in sheet.sample(_SAMPLE)], sheet.header[1]
    found = {}
    for position, name in enumerate(names):
        cells = [row[position] for row in sample if position < len(row) and row[position]]
        if name in values or (position and name.startswith("#")) or not cells:
            continue
        whens = [when for when in map(_reader_for(name, position, cells), cells) if when]
        if len(whens) * 2 >= len(cells):
            found[position] = whens
    return found


def _reader_for(name: str, position: int, cells: list[str]) -> Callable[[str], When | None]:
    if not re.fullmatch(r"[+-]?\d*[.,]?\d*(e.*)?", cells[0]):
        return read_when
    if _role(name) in ("time", "day") or _DATE_HEADING.search(name):
        return read_number_as_when
    # Under any other heading, numbers are times only if they come first and rise by a step, or are dates.
    whens = [when for when in map(read_number_as_when, cells[:3] if position == 0 else ()) if when]
    moments = [(when.days[0] or 0) * DAY + (when.minute or 0) for when in whens if when.days]
    rises = {later - earlier for earlier, later in pairwise(moments)}
    is_regular = len(moments) == 3 and len(rises) == 1 and 0 < min(rises) <= 60
    return read_number_as_when if is_regular or (whens and whens[0].minute is None) else lambda _: None


def read_times(sheet: Sheet, values: Collection[str] = ()) -> Times:
    """Raises InputError for cells that are no times."""
    names = sheet.header[1]
    dated = dated_columns(sheet, values)
    roles: dict[str, int] = {}
    for position, name in enumerate(names):
        is_off = position > 0 and name.startswith("#")
        if (role := _role(name)) and position not in dated and name not in values and not is_off:
            roles.setdefault(role, position)
            roles[role] = position if fold(name) == role else roles[role]
    times = Times(positions=set(dated))
    whens = _read_dated(sheet, dated, times)
    if times.days is None and {"year", "month", "day"} <= roles.keys():
        _read_date_parts(sheet, [roles[part] for part in ("year", "month", "day")], times)
    if times.minutes is None:
        _read_counts(sheet, roles, values, times)
    if times.days or times.minutes:
        times.positions.update(roles.values())
    if times.days:
        _read_zones(sheet, whens, times)

    def has_values(row: int) -> bool:
        cells = (cell for at, cell in enumerate(cells_of(sheet.body[row][1])) if at not in times.positions)
        return any(_VALUE.match(cell) for cell in cells)

    times.has_values = has_values
    return times


def _read_dated(sheet: Sheet, dated: dict[int, list[When]], times: Times) -> list[When]:
    names, whens = sheet.header[1], []

    def merit(position: int) -> tuple[bool, ...]:
        whens = dated[position]
        has_clock = any(when.minute for when in whens) or (len(dated) == 1 and len(names) == 2)
        is_exact = whens[0].offset is not None or offset_of(_zone_over(sheet, names[position])) is not None
        is_local = "local" in names[position].casefold()
        return has_clock, not _ENDS.search(names[position]), is_exact, is_local, bool(whens[0].days)

    dates = [position for position, whens in dated.items() if whens[0].days]
    clocks = [position for position, whens in dated.items() if any(when.minute is not None for when in whens)]
    clock = max(clocks, key=merit, default=None)
    if clock in dates and not merit(clock)[0] and len(sheet.body) > 1:
        # A workbook gives every date a time of midnight.
        clock = max(set(clocks).difference(dates), key=merit, default=None)
    date = clock if clock in dates else max(dates, key=merit, default=None)
    if date is not None:
        times.heading, times.date_heading, times.texts = names[date], names[date], sheet.column(date)
        whens = _read_whens(sheet, date, "a date", lambda when: when.days)
        times.days = [when.days or () for when in whens]
    if clock is not None:
        if clock != date:
            whens = _read_whens(sheet, clock, "a time of day", lambda when: when.minute is not None)
        times.heading = names[clock]
        times.minutes = [when.minute or 0 for when in whens]  # some tools write midnight as the date alone
        times.minutes = _with_midnight_last(times.minutes, times.days)
        times.loose = [at for at, when in enumerate(whens) if when.is_loose]
        ends_at_24 = DAY in times.minutes and 0 not in times.minutes
        times.marks_ends = ends_at_24 or bool(_ENDS.search(names[clock]))
    return whens


def _with_midnight_last(minutes: list[int], days: list[Days] | None) -> list[int]:
    """00:00 in a date's last row, after its last hour, ends that day and is not its start."""
    late = [at for at, minute in enumerate(minutes) if at and not minute and minutes[at - 1] >= DAY - 60]
    ends = {at for at in late if days and days[at] == days[at - 1] and days[at] not in days[at + 1 : at + 2]}
    return [DAY if at in ends else minute for at, minute in enumerate(minutes)] if ends else minutes


def _read_whens(sheet: Sheet, position: int, what: str, holds: Callable[[When], object]) -> list[When]:
    def read(text: str) -> When | None:
        when = (None if text.isdigit() else read_when(text)) or read_number_as_when(text, sheet.day_zero)
        return when if when and holds(when) else None

    return _read_cells(sheet, position, what, read)


def _read_cells(sheet: Sheet, position: int, what: str, read: Callable[[str], _Value | None]) -> list[_Value]:
    cells = sheet.column(position)
    known = {text: value for text in set(cells) if (value := read(text)) is not None}
    for (row, _), text in zip(sheet.body, cells, strict=True):
        if text not in known:
            cause = f"{quoted(text)} is not {what}" if text else f"the cell is blank, but needs {what}"
            cause = "this looks like a row of totals; remove it" if is_total(text) else cause
            raise InputError(
                f"{sheet.path}, row {row}, column {sheet.header[1][position] or position + 1}: {cause}"
            )
    return [known[text] for text in cells]


def _zone_over(sheet: Sheet, heading: str) -> str:
    """As the heading names it, or a remark such as "time in UTC" or "Time zone: CET"."""
    subject = (
        re.escape(heading) if "local" in heading.casefold() else f"{re.escape(heading)}|times?|timestamps"
    )
    remark = rf"(?i)(?<!\w)(?:(?:{subject})(?: are| is)? in|time ?zone|zeitzone)[\s:=,;\"]+([^,;\n]+)"
    found = re.search(remark, sheet.remarks)
    return zone_in(heading) or zone_in(found[1] if found else "")


def _read_zones(sheet: Sheet, whens: list[When], times: Times) -> None:
    """From the cells of the times, a column of zones, or else the headings."""
    names, rows = sheet.header[1], len(sheet.body)
    offsets, zones = [when.offset for when in whens], [when.zone for when in whens]
    if (given := set(offsets)) - {None} and (whens[0].days is None or len(given) > 1):
        # 00:00-00:15 is a span, though it reads as a time with an offset.
        is_span = all((-(when.offset or 0) - (when.minute or 0)) % DAY <= 120 for when in whens)
        given = set() if is_span else given
    if not given - {None}:
        for at in (at for at, name in enumerate(names) if fold(name) in _ZONE_HEADINGS):
            times.positions.add(at)
            zones = _read_cells(sheet, at, "a time zone", lambda text: zone_in(f"({text})") or text)
        headed = _zone_over(sheet, times.heading) or zone_in(times.date_heading)
        zones = [zone or headed for zone in zones] if zones else [headed] * rows
        spelt = {zone: offset_of(zone) for zone in set(zones)}
        if None in spelt.values():
            times.zones = zones if any(spelt) else None
            return
        offsets = [spelt[zone] for zone in zones]
    elif None in given and {*zones} <= {"", "BST"} and 0 in given:  # GMT in winter, BST in summer
        offsets = [60 if when.zone else when.offset for when in whens]
    times.offsets = [offset or 0 for offset in offsets]
    for at in (at for at, offset in enumerate(offsets) if offset is None or abs(offset) > 14 * 60):
        cause = "the time needs an offset from UTC, as the others have"
        raise InputError(f"{sheet.path}, row {sheet.body[at][0]}, column {times.heading}: {cause}")


def _read_date_parts(sheet: Sheet, positions: list[int], times: Times) -> None:
    parts = zip(*(_read_cells(sheet, position, "a number", _count) for position in positions), strict=True)
    times.days, times.heading = [], sheet.header[1][positions[-1]]
    for (row, _), (year, month, day) in zip(sheet.body, parts, strict=True):
        times.texts.append(f"{year:g}-{month:02g}-{day:02g}")
        if (found := ordinal(int(year), int(month), int(day))) is None:
            raise InputError(f"{sheet.path}, row {row}: {times.texts[-1]} is not a date")
        times.days.append((found,) * len(ORDERS))


def _count(text: str) -> float | None:
    found = _COUNT.fullmatch(text)
    return float(found[1].replace(",", ".")) if found else None


def _read_counts(sheet: Sheet, roles: dict[str, int], values: Collection[str], times: Times) -> None:
    def read(position: int) -> list[float]:
        times.positions.add(position)
        return _read_cells(sheet, position, "a number from 0 or 1 on", _count)

    names = sheet.header[1]
    role = next((role for role in ("hour", "step", "time", "minute") if role in roles), None)
    position = roles[role] if role else _counting_column(sheet, values, times)
    if position is None:
        return
    counts = read(position)
    times.heading, times.counts_hours = names[position], role == "hour"
    repeats = len(set(counts)) < len(counts)
    if role == "minute":
        times.minutes = [round(count) for count in counts]
    elif max(counts) >= 100 and all(map(_is_clock_without_colon, counts)):
        times.minutes = [round(count // 100 * 60 + count % 100) for count in counts]
        times.marks_ends = DAY in times.minutes and 0 not in times.minutes
    elif not all(count.is_integer() for count in counts):
        scale = DAY if role == "time" and max(counts) <= 1 and len(counts) > 12 else 60  # parts of a day
        times.minutes = [round(count * scale) for count in counts]
    elif role == "hour" and "minute" in roles and (repeats or times.days):
        times.minutes = [round(h * 60 + m) for h, m in zip(counts, read(roles["minute"]), strict=True)]
    elif role == "hour" and "step" in roles and repeats:
        steps, first = read(roles["step"]), min(counts)
        within = max(steps) + 1 - min(steps)
        is_quarter = within <= 12 and len(set(steps)) < len(steps)
        quarters = [(hour - first) * within + step for hour, step in zip(counts, steps, strict=True)]
        times.counts, times.counts_hours = quarters if is_quarter else steps, False
    elif times.days is None and "day" in roles and repeats:
        days, per_day = read(roles["day"]), max(counts) + 1 - min(counts)
        first = min(days)
        times.counts = [(day - first) * per_day + count for day, count in zip(days, counts, strict=True)]
    else:
        times.counts = counts
    counted: Sequence[float] = times.minutes or times.counts or [0]
    if max(counted) > _LARGEST_COUNT:
        row = sheet.body[counted.index(max(counted))][0]
        raise InputError(f"{sheet.path}, row {row}, column {times.heading}: this is far beyond any horizon")


def _is_clock_without_colon(count: float) -> bool:
    """As 0030 or 1415. A count of steps goes up by one, and a count of minutes passes 60."""
    return count <= 2400 and count % 100 < 60 and count % 5 == 0


def _counting_column(sheet: Sheet, values: Collection[str], times: Times) -> int | None:
    """One of the first columns, whatever its heading, if it counts up from 0 or 1 or within the dates."""
    names = sheet.header[1]
    others = [position for position in range(len(names)) if position not in times.positions]
    # A data frame's index counts too, but is the last resort.
    for position in sorted(others[:2], key=sheet.is_ignored):
        is_first = all(sheet.is_ignored(before) for before in others if before < position)
        if names[position] in values or position == others[-1] or not (is_first or times.days):
            continue
        counts = [count for count in map(_count, sheet.column(position)) if count is not None]
        if len(counts) * 2 < len(sheet.body) or not all(count.is_integer() for count in counts):
            continue
        by_one = sum(abs(later - earlier) == 1 for earlier, later in pairwise(counts))
        if counts and (times.days or min(counts) <= 1) and by_one * 2 >= len(counts) - 1:
            return position
    return None
